"""Parallel concatenated (turbo) codes."""
