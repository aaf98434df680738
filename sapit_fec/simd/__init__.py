"""Explicit vectors for numba kernels. This is the only part of the package that touches LLVM.

A vector is 64 bytes of one element type. The operations emit generic LLVM IR, which the compiler
maps to one AVX-512 register, two AVX2 registers or four SSE or NEON registers. `tables.py` has an
operation of AVX-512 alone, and a way for kernels to ask for it first.
"""
