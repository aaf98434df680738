"""Constellations, bit streams and channels."""
