"""Soft detectors for MIMO channels and for intersymbol interference, and channel estimation.

A detector is a class that is built from a problem (`problems.py`), which holds what the receiver
knows. Called with the prior LLRs of the sent bits, it returns their extrinsic LLRs. A user's
detector has the same form. docs/detectors.md describes them.
"""
