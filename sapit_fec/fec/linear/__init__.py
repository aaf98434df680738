"""Decoders for any short linear code: ordered statistics and exact MAP."""
