"""Convolutional codes and their trellis decoders."""
