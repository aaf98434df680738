"""Arithmetic on probabilities in the log domain. A metric is -ln of a probability.

A `Vec` is a SIMD vector, and `@helper` compiles a function with numba, to be inlined into the
decoders' loops (`simd/jit.py`).
"""

from sapit_fec.simd.jit import helper
from sapit_fec.simd.ops import flip_sign, fma, maximum, minimum
from sapit_fec.simd.vector import Vec

INFINITE_METRIC = 1e30
"""The metric of an impossible event. Adding an ordinary metric does not change it."""


@helper
def log1p_exp_neg(magnitude: Vec) -> Vec:
    """ln(1 + e^-|L|), which is the metric of the likelier value of a bit with the LLR L.

    It is computed as the eighth power of a minimax polynomial, since its eighth root is smooth. The
    error is under 3e-6, and it takes half the time of an exponential and a logarithm.
    """
    x = minimum(magnitude, 14.0)  # The polynomial holds up to 14, where the result is below 1e-6.
    x2 = x * x
    x4 = x2 * x2
    low = fma(fma(x, 1.22268217e-3, -5.61831903e-3), x2, fma(x, -8.61315908e-2, 0.955219266))
    middle = fma(fma(x, -3.14174663e-6, 3.31560586e-5), x2, fma(x, -1.87289146e-4, 4.09558979e-4))
    root = fma(fma(fma(x, -3.19225546e-9, 1.56182631e-7), x4, middle), x4, low)
    root *= root
    root *= root
    return root * root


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
