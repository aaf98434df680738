"""Codes, decoders and interleavers. Nothing here knows a channel."""
