"""Elementary functions on SIMD vectors of float32.

`exp` is accurate to a few units in the last place. The logarithms also have an absolute error of
about 1e-7, which matters only where their result is near 0.

A `@helper` (see jit.py) is compiled by numba and inlined into the kernels that call it.
`fma(a, b, c)` is a * b + c, and `splat(x, c)` is a vector of the type of x with c in each lane.
"""

import math

import numpy as np

from sapit_fec.simd.jit import helper
from sapit_fec.simd.ops import convert, fma, maximum, minimum, reinterpret, splat
from sapit_fec.simd.vector import Vec

EXP_FLOOR = -80.0
"""`exp` clips its argument at this value, so its result is never a slow denormal number."""

ROUNDER = 1.5 * 2**23
"""Adding this rounds a float32 to an integer and leaves that integer in the low bits."""

_LN2 = math.log(2)
# ln 2 as a sum. The first term has so few bits that its product with a binary exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = _LN2 - _LN2_HIGH


@helper
def clip(x: Vec, limit: float) -> Vec:
    """x limited to the range from -limit to limit."""
    return minimum(maximum(x, -limit), limit)


@helper
def exp(x: Vec) -> Vec:
    """e^x for x up to 88, as 2^n e^r with |r| <= ln(2)/2 and a Taylor series for e^r."""
    x = maximum(x, EXP_FLOOR)
    shifted = fma(x, 1 / _LN2, ROUNDER)
    n = shifted - ROUNDER
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    square = r * r
    high = fma(square, 1 / 720, fma(r, 1 / 120, 1 / 24))
    series = fma(fma(high, square, fma(r, 1 / 6, 0.5)), square, r + 1.0)
    # The exponent of a float32 starts at bit 23, so adding n there multiplies it by 2^n.
    scaled = reinterpret(series, np.int32) + (reinterpret(shifted, np.int32) << 23)
    return reinterpret(scaled, np.float32)


@helper
def log_ratio(a: Vec, b: Vec) -> Vec:
    """ln(a/b) for positive a and b up to 1e38 that are not denormal, even if a/b would overflow.

    A float's bits are nearly its binary logarithm, so their difference gives an n with a close to
    2^n b. Then ln(a/b) = n ln 2 + 2 atanh(s) with s = (a - 2^n b)/(a + 2^n b), and |s| <= 0.2.
    """
    bits = reinterpret(b, np.int32)
    # The exponent starts at bit 23, and adding 2^22 rounds to the nearest n.
    n = (reinterpret(a, np.int32) - bits + (1 << 22)) >> 23
    near = reinterpret(bits + (n << 23), np.float32)
    s = (a - near) / (a + near)
    square = s * s
    series = fma(fma(fma(square, 2 / 7, 2 / 5), square, 2 / 3), square, 2.0)
    return fma(convert(n, np.float32), _LN2, series * s)


@helper
def log(x: Vec) -> Vec:
    """ln x for a positive x that is not denormal."""
    return log_ratio(x, splat(x, 1.0))


@helper
def log_add(a: Vec, b: Vec) -> Vec:
    """ln(e^a + e^b), also known as the Jacobian logarithm or max*."""
    return maximum(a, b) + log(1.0 + exp(-abs(a - b)))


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
def quarter_turn(x: Vec) -> tuple[Vec, Vec]:
    """The cosine and sine of the angle x * pi/2, for |x| <= 1/2, by Taylor series."""
    angle = x * (math.pi / 2)
    square = angle * angle
    cosine = fma(fma(fma(square, 1 / 40320, -1 / 720), square, 1 / 24), square, -0.5)
    sine = fma(fma(fma(square, 1 / 362880, -1 / 5040), square, 1 / 120), square, -1 / 6)
    return fma(cosine, square, 1.0), fma(sine * square, angle, angle)
