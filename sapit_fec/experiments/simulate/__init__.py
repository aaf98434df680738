"""Simulating numbered blocks, here or on a worker."""
