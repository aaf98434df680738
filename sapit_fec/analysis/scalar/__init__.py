"""Numerics of scalar channels."""
