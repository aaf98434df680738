"""Sums of probabilities in the log domain. A cost is minus the logarithm of a probability."""

from sapit_fec.simd.jit import helper
from sapit_fec.simd.ops import flip_sign, fma, maximum, minimum
from sapit_fec.simd.vector import Vec

NEVER = 1e30
"""The cost of what cannot happen. Adding an ordinary cost does not change it."""


@helper
def doubt(size: Vec) -> Vec:
    """ln(1 + e^-size), the cost of the likelier value of a bit whose LLR has this size.

    Its eighth root is smooth enough for a polynomial, fitted for the least greatest error of the
    result: under 3e-6, at half the price of an exponential and a logarithm.
    """
    x = minimum(size, 14.0)
    x2 = x * x
    x4 = x2 * x2
    low = fma(fma(x, 1.22268217e-3, -5.61831903e-3), x2, fma(x, -8.61315908e-2, 0.955219266))
    middle = fma(fma(x, -3.14174663e-6, 3.31560586e-5), x2, fma(x, -1.87289146e-4, 4.09558979e-4))
    root = fma(fma(fma(x, -3.19225546e-9, 1.56182631e-7), x4, middle), x4, low)
    root *= root
    root *= root
    return root * root


@helper
def either(a: Vec, b: Vec) -> Vec:
    """The cost of one of two exclusive events."""
    return minimum(a, b) - doubt(abs(a - b))


@helper
def box_plus(a: Vec, b: Vec) -> Vec:
    """The LLR of the sum of two bits. However weak it is, it keeps its sign."""
    first, second = abs(a), abs(b)
    least = minimum(first, second)
    size = least + (doubt(first + second) - doubt(abs(first - second)))
    return flip_sign(maximum(size, minimum(least, 1e-20)), a ^ b)
