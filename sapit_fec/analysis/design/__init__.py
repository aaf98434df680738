"""Designing codes for a link."""
