"""The kernels for mapping, soft mapping and demapping.

The demapper is the exact a posteriori one of ten Brink, Speidel and Yan, "Iterative demapping and
decoding for multilevel modulation", 1998. With prior LLRs L_j, the point x with the label bits b_j
has the log posterior, up to a constant,

    metric(x) = 2 Re(conj(x) eta) - precision |x|^2 - sum_j b_j L_j.

The extrinsic LLR of bit j is ln sum exp(metric) over the points with b_j = 0, minus the same over
those with b_j = 1, minus L_j. Soft mapping gives the mean and variance of x under that posterior.

eta and precision are the natural parameters of the likelihood. An observation y in noise of power
v has eta = y/v and precision = 1/v. Without an observation both are 0, so nothing here divides by
a variance.

A kernel is a loop that numba compiles, and a `@helper` is inlined into kernels. Each lane (element)
of a SIMD vector holds one symbol, except in `square_demapper`. The scratch buffers `metrics` and
`weights` hold one vector for each label, at the offset label * LANES. A weight is
exp(metric - best metric). Arrays of LLRs are flat, with the bits of each symbol side by side.

`Singles` is a float32 array. `splat(like, value)` fills a vector with `value`, and
`registers(like)` is a local array; both take only their type from `like`. `load_part` and
`store_part` move the first `count` lanes, `stride` elements apart.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.functions import clip, exp, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import (
    load,
    load_complex,
    load_part,
    registers,
    store,
    store_complex,
    store_part,
)
from sapit_fec.simd.ops import fma, lane_bits, maximum, minimum, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

SQUARE_STRIP = 256
"""The number of real values that `square_demapper` demaps before it interleaves their LLRs."""

# The floor on the logarithm of a weight, which keeps products clear of denormals.
_LOG_FLOOR = -36.0
# `exp` never returns less than e^-80, so a sum of 2048 weights may be too large by e^-72.4. Above
# this limit, that is a relative error below 1e-7, the precision of float32.
_MIN_SUM = math.exp(-56.0)


class Component(NamedTuple):
    """What is demapped as a unit: one axis of a QAM constellation, or else a whole constellation.

    Attributes:
        points: (points, 3): real part, imaginary part and energy, by label.
        bits: The position in the symbol of each bit of the label, the most significant first.
        bits_per_symbol: Bits of the whole symbol.
    """

    points: Singles
    bits: NDArray[np.int64]
    bits_per_symbol: int


class Evidence(NamedTuple):
    """The likelihoods and priors of S symbols of m bits.

    Attributes:
        eta: (S,).
        precision: (S,), or (1,) if it is the same for all.
        prior: Prior LLRs, (S m,), or empty if there are none.
    """

    eta: Signals
    precision: Singles
    prior: Llrs


@helper
def _prior(unit: Component, evidence: Evidence, start: int, bit: int) -> Vec:
    """The prior LLRs of one bit of the component, for the symbols from `start` on; 0 if none."""
    count = len(evidence.eta) - start if len(evidence.prior) else 0
    offset = start * unit.bits_per_symbol + unit.bits[bit]
    return clip(load_part(evidence.prior, offset, count, unit.bits_per_symbol), LLR_LIMIT)


@helper
def _likelihood(evidence: Evidence, start: int) -> tuple[Vec, Vec, Vec]:
    count = len(evidence.eta) - start
    real, imag = load_complex(evidence.eta, start, count)
    if len(evidence.precision) > 1:
        return real, imag, load_part(evidence.precision, start, count, 1)
    return real, imag, splat(real, evidence.precision[0] if len(evidence.precision) else 0)


@helper
def _log_posteriors(unit: Component, evidence: Evidence, start: int, metrics: Singles) -> Vec:
    """Fill `metrics` with each point's log posterior, up to a constant. Returns the largest."""
    real, imag, precision = _likelihood(evidence, start)
    store(metrics, 0, splat(real, 0.0))
    # Each bit doubles the table of log priors, in place and so from the top down. Its terms 0 and
    # -L are shifted to min(L, 0) and -max(L, 0), so that the likelier value adds 0.
    for bit in range(len(unit.bits) if len(evidence.prior) else 0):
        prior = _prior(unit, evidence, start, bit)
        for label in range((1 << bit) - 1, -1, -1):
            earlier = load(metrics, label * LANES)
            store(metrics, 2 * label * LANES, earlier + minimum(prior, 0.0))
            store(metrics, (2 * label + 1) * LANES, earlier - maximum(prior, 0.0))
    best = splat(real, -np.inf)
    for label in range(len(unit.points)):
        match = fma(real, unit.points[label, 0], imag * unit.points[label, 1])
        metric = fma(precision, -unit.points[label, 2], match + match)
        if len(evidence.prior):
            metric += load(metrics, label * LANES)
        store(metrics, label * LANES, metric)
        best = maximum(best, metric)
    return best


@helper
def _binary_llr(unit: Component, evidence: Evidence, start: int) -> Vec:
    """The extrinsic LLR of a component of two points."""
    real, imag, precision = _likelihood(evidence, start)
    dx, dy = unit.points[0, 0] - unit.points[1, 0], unit.points[0, 1] - unit.points[1, 1]
    bias = precision * (unit.points[1, 2] - unit.points[0, 2])
    return clip(fma(real, 2 * dx, fma(imag, 2 * dy, bias)), LLR_LIMIT)


@helper
def _binary_moments(unit: Component, evidence: Evidence, start: int) -> tuple[Vec, Vec, Vec]:
    """The real and imaginary part of the mean, and the variance, of a component of two points."""
    posterior = _binary_llr(unit, evidence, start) + _prior(unit, evidence, start, 0)
    odds = exp(clip(posterior, -_LOG_FLOOR))
    p1 = 1.0 / (1.0 + odds)  # P(bit = 1)
    dx, dy = unit.points[1, 0] - unit.points[0, 0], unit.points[1, 1] - unit.points[0, 1]
    variance = odds * p1 * p1 * (dx * dx + dy * dy)
    return fma(p1, dx, unit.points[0, 0]), fma(p1, dy, unit.points[0, 1]), variance


@helper
def _log_sum(metrics: Singles, points: int, mask: int, wanted: int) -> tuple[Vec, Vec]:
    """For the labels with label & mask == wanted: the best metric, and sum exp(metric - best).

    i + (i & -mask) is i with a 0 inserted at the position of `mask`.
    """
    best, total = splat(metrics, -np.inf), splat(metrics, 0.0)
    for i in range(points // 2):
        best = maximum(best, load(metrics, (i + (i & -mask) + wanted) * LANES))
    for i in range(points // 2):
        total += exp(load(metrics, (i + (i & -mask) + wanted) * LANES) - best)
    return best, total


@helper
def _moments(
    unit: Component, evidence: Evidence, start: int, metrics: Singles
) -> tuple[Vec, Vec, Vec]:
    """The real and imaginary part of the posterior mean, and the posterior variance."""
    best = _log_posteriors(unit, evidence, start, metrics)
    total = real = imag = squares = splat(best, 0.0)
    for label in range(len(unit.points)):
        weight = exp(maximum(load(metrics, label * LANES) - best, _LOG_FLOOR))
        store(metrics, label * LANES, weight)
        total += weight
        real = fma(weight, unit.points[label, 0], real)
        imag = fma(weight, unit.points[label, 1], imag)
    scale = 1.0 / total
    real, imag = real * scale, imag * scale
    for label in range(len(unit.points)):
        dx, dy = real - unit.points[label, 0], imag - unit.points[label, 1]
        # 1e-20 keeps the product with a weight as small as e^-36 clear of denormals.
        squares = fma(load(metrics, label * LANES), fma(dx, dx, fma(dy, dy, 1e-20)), squares)
    return real, imag, squares * scale


@helper
def marginalise(weights: Singles, half: int) -> tuple[Vec, Vec]:
    """Return the total weights of the labels with the leading bit 0 and 1, and sum that bit out.

    `weights` holds 2 * `half` vectors. For each i < `half`, weights[i] += weights[i + half], which
    gives the weights of the labels without their leading bit.
    """
    zeros, ones = load(weights, 0), load(weights, half * LANES)
    store(weights, 0, zeros + ones)
    for label in range(1, half):
        zero, one = load(weights, label * LANES), load(weights, (label + half) * LANES)
        store(weights, label * LANES, zero + one)
        zeros, ones = zeros + zero, ones + one
    return zeros, ones


@helper
def bit_llr(zeros: Vec, ones: Vec, metrics: Singles, points: int, mask: int) -> Vec:
    """The posterior LLR of the bit `mask`, from its two sums of weights relative to the best point.

    All bits use the same weights, so each point costs one `exp`. If a bit is so reliable that one
    of its sums underflows, each sum is recomputed relative to its own best metric.
    """
    llr, underflows = log_ratio(zeros, ones), minimum(zeros, ones) < _MIN_SUM
    if lane_bits(underflows):  # In any lane.
        best_zero, zeros = _log_sum(metrics, points, mask, 0)
        best_one, ones = _log_sum(metrics, points, mask, mask)
        llr = select(underflows, best_zero - best_one + log_ratio(zeros, ones), llr)
    return llr


@kernel
def map_labels(packed: Bits, width: int, points: Signals, out: Signals) -> None:
    """Look up labels of `width` bits, packed high bit first and followed by two spare bytes."""
    for i in range(len(out)):
        start = np.uint64(i * width)
        byte, window = start >> np.uint64(3), np.uint64(0)
        for later in range(3):
            window = window << np.uint64(8) | packed[byte + np.uint64(later)]
        # Shift the 24-bit window left by 40 plus the label's offset in its byte, which puts the
        # label at the top of the 64 bits. Then shift it down to `width` bits.
        out[i] = points[window << np.uint64(40) + (start & np.uint64(7)) >> np.uint64(64 - width)]


@kernel
def demap(
    unit: Component, evidence: Evidence, metrics: Singles, weights: Singles, out: Llrs
) -> None:
    """Write the exact extrinsic LLRs of the component's bits."""
    points, width, stride = len(unit.points), len(unit.bits), unit.bits_per_symbol
    for start in range(0, len(evidence.eta), LANES):
        count = len(evidence.eta) - start
        if points == 2:
            llr = _binary_llr(unit, evidence, start)
            store_part(out, start * stride + unit.bits[0], count, stride, llr)
            continue
        best = _log_posteriors(unit, evidence, start, metrics)
        for label in range(points):
            store(weights, label * LANES, exp(load(metrics, label * LANES) - best))
        for bit in range(width):
            mask = 1 << (width - 1 - bit)
            zeros, ones = marginalise(weights, mask)
            llr = bit_llr(zeros, ones, metrics, points, mask)
            if len(evidence.prior):
                llr -= _prior(unit, evidence, start, bit)
            store_part(out, start * stride + unit.bits[bit], count, stride, clip(llr, LLR_LIMIT))


@cache
def square_demapper(width: int) -> Callable[..., None]:
    """`demap` without priors, where both axes have the same amplitudes and `width` bits each.

    The lanes hold real and imaginary parts alternately, as they lie in memory. `llrs` is a
    flat (width, SQUARE_STRIP) array, in which entries [b, 2 s] and [b, 2 s + 1] are the LLRs of bit
    b of the real and of the imaginary part of symbol s. These are bits 2 b and 2 b + 1 of the
    symbol, so they are copied to the output as one 64-bit pair.

    The kernel is compiled for each `width`, so that the weights can stay in CPU registers. An axis
    may have at most `simd.memory.REGISTERS` amplitude levels.
    """
    points = 1 << width

    def demap_square(
        levels: Singles,
        eta: Singles,
        precision: Singles,
        metrics: Singles,
        llrs: Singles,
        pairs: NDArray[np.uint64],
        out: NDArray[np.uint64],
    ) -> None:
        """`precision` has one value, or one for each of `eta`. `pairs` is a view of `llrs`."""
        for first in range(0, len(eta), SQUARE_STRIP):
            end = min(first + SQUARE_STRIP, len(eta))
            for start in range(first, end, LANES):
                values = load_part(eta, start, end - start, 1)
                twice, inverse_var = values + values, splat(values, precision[0])
                if len(precision) > 1:
                    inverse_var = load_part(precision, start, end - start, 1)
                best, weights = splat(values, -np.inf), registers(metrics)
                for label in range(points):
                    metric = fma(inverse_var, -levels[label, 2], twice * levels[label, 0])
                    store(metrics, label * LANES, metric)
                    store(weights, label * LANES, metric)
                    best = maximum(best, metric)
                for label in range(points):
                    store(weights, label * LANES, exp(load(weights, label * LANES) - best))
                sums = registers(metrics)
                for bit in range(width):
                    zeros, ones = marginalise(weights, points >> (bit + 1))
                    store(sums, 2 * bit * LANES, zeros)
                    store(sums, (2 * bit + 1) * LANES, ones)
                for bit in range(width):
                    zeros, ones = load(sums, 2 * bit * LANES), load(sums, (2 * bit + 1) * LANES)
                    llr = bit_llr(zeros, ones, metrics, points, points >> (bit + 1))
                    store(llrs, bit * SQUARE_STRIP + start - first, clip(llr, LLR_LIMIT))
            target = out[first // 2 * width :]
            for symbol in range((end - first) // 2):
                for bit in range(width):
                    target[symbol * width + bit] = pairs[bit * (SQUARE_STRIP // 2) + symbol]

    return kernel(demap_square, variant=width)  # `variant` only extends the kernel's name.


@kernel
def add_moments(
    unit: Component, evidence: Evidence, metrics: Singles, mean: Signals, variance: Singles
) -> None:
    """Put the component's posterior mean and variance into `mean` and `variance`.

    The component with bit 0 of the symbol (the real axis, or a whole constellation) overwrites
    them. The imaginary axis, which must come second, adds to them.
    """
    for start in range(0, len(evidence.eta), LANES):
        count = len(evidence.eta) - start
        if len(unit.points) == 2:
            real, imag, var = _binary_moments(unit, evidence, start)
        else:
            real, imag, var = _moments(unit, evidence, start, metrics)
        if unit.bits[0]:
            old_real, old_imag = load_complex(mean, start, count)
            real, imag = real + old_real, imag + old_imag
            var += load_part(variance, start, count, 1)
        store_complex(mean, start, count, real, imag)
        store_part(variance, start, count, 1, var)
