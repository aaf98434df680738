"""Polar and Reed-Muller codes, and their decoders."""
