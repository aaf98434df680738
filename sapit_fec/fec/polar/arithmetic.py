"""Arithmetic on probabilities in the log domain. A metric is -ln of a probability.

A `Vec` is a SIMD vector, and `@helper` compiles a function with numba, to be inlined into the
decoders' loops (`simd/jit.py`).
"""

from sapit_fec.simd.functions import log1p_exp_neg
from sapit_fec.simd.jit import helper
from sapit_fec.simd.ops import flip_sign, maximum, minimum
from sapit_fec.simd.vector import Vec

INFINITE_METRIC = 1e30
"""The metric of an impossible event. Adding an ordinary metric does not change it."""


@helper
def min_star(a: Vec, b: Vec) -> Vec:
    """-ln(e^-a + e^-b), the metric of the union of two exclusive events."""
    return minimum(a, b) - log1p_exp_neg(abs(a - b))


@helper
def box_plus(a: Vec, b: Vec) -> Vec:
    """2 atanh(tanh(a/2) tanh(b/2)), the LLR of the sum of two bits with the LLRs a and b.

    A floor on the magnitude keeps the sign of a result that would round to 0.
    """
    first, second = abs(a), abs(b)
    smaller = minimum(first, second)
    magnitude = smaller + (log1p_exp_neg(first + second) - log1p_exp_neg(abs(first - second)))
    # `a ^ b` XORs the bit patterns of the floats, so it has the sign of the product a b.
    return flip_sign(maximum(magnitude, minimum(smaller, 1e-20)), a ^ b)
