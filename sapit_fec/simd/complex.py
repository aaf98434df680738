"""Complex arithmetic on SIMD vectors. A complex vector is a pair: real parts and imaginary parts.

In a buffer, complex vector i takes the two vectors 2 i and 2 i + 1. These functions are helpers,
which numba inlines into compiled loops (`jit.py`).
"""

from typing import TypeAlias

from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import fma
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

Complex: TypeAlias = tuple[Vec, Vec]


@helper
def get(buffer: Singles, index: int) -> Complex:
    """Load complex vector number `index`."""
    return load(buffer, 2 * index * LANES), load(buffer, (2 * index + 1) * LANES)


@helper
def put(buffer: Singles, index: int, value: Complex) -> None:
    """Store complex vector number `index`."""
    store(buffer, 2 * index * LANES, value[0])
    store(buffer, (2 * index + 1) * LANES, value[1])


@helper
def conj(a: Complex) -> Complex:
    return a[0], -a[1]


@helper
def scaled(a: Complex, factor: Vec) -> Complex:
    """a times a real factor."""
    return a[0] * factor, a[1] * factor


@helper
def inner(a: Complex, b: Complex) -> Vec:
    """Re(conj(a) b)."""
    return fma(a[0], b[0], a[1] * b[1])


@helper
def add_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total + a b. The parts of b may be scalars."""
    return fma(a[0], b[0], fma(-a[1], b[1], total[0])), fma(a[0], b[1], fma(a[1], b[0], total[1]))


@helper
def subtract_product(total: Complex, a: Complex, b: Complex) -> Complex:
    """total - a b. The parts of b may be scalars."""
    return add_product(total, (-a[0], -a[1]), b)
