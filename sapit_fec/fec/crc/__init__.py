"""Cyclic redundancy checks, alone and as parts of other codes."""
