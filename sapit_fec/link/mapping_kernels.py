"""Mapping; and soft mapping and demapping, with one symbol in each lane.

What is known of a symbol x is given in natural parameters: its likelihood is
exp(2 Re(conj(x) eta) - precision |x|^2). An observation y in noise of power v has eta = y/v and
precision = 1/v; no observation at all has both 0, so nothing here divides by a variance.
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
"""Values that `square_demapper` takes before it interleaves their LLRs."""

# The least log weight of a point against the best, which keeps products clear of denormals.
_LOG_FLOOR = -36.0
# In a sum of weights above this, the floor of `exp` is lost in rounding, even for 2048 of them.
_LEAST_SUM = math.exp(-56.0)


class Component(NamedTuple):
    """A part of a constellation that some of a symbol's bits choose on their own.

    Attributes:
        points: (points, 3): real part, imaginary part and energy, by label.
        bits: Where each of the label's bits, the most significant first, stands in the symbol.
        bits_per_symbol: Bits of the whole symbol.
    """

    points: Singles
    bits: NDArray[np.int64]
    bits_per_symbol: int


class Evidence(NamedTuple):
    """Flat arrays about each symbol. `precision` may hold one value for all, `prior` none."""

    eta: Signals
    precision: Singles
    prior: Llrs


@helper
def _prior(part: Component, known: Evidence, start: int, bit: int) -> Vec:
    count = len(known.eta) - start if len(known.prior) else 0
    offset = start * part.bits_per_symbol + part.bits[bit]
    return clip(load_part(known.prior, offset, count, part.bits_per_symbol), LLR_LIMIT)


@helper
def _likelihood(known: Evidence, start: int) -> tuple[Vec, Vec, Vec]:
    count = len(known.eta) - start
    real, imag = load_complex(known.eta, start, count)
    if len(known.precision) > 1:
        return real, imag, load_part(known.precision, start, count, 1)
    return real, imag, splat(real, known.precision[0] if len(known.precision) else 0)


@helper
def _log_posteriors(part: Component, known: Evidence, start: int, metrics: Singles) -> Vec:
    """Fill `metrics` with each point's log posterior, up to a constant. Returns the largest."""
    real, imag, precision = _likelihood(known, start)
    store(metrics, 0, splat(real, 0.0))
    for bit in range(len(part.bits) if len(known.prior) else 0):
        prior = _prior(part, known, start, bit)
        for label in range((1 << bit) - 1, -1, -1):
            earlier = load(metrics, label * LANES)
            store(metrics, 2 * label * LANES, earlier + minimum(prior, 0.0))
            store(metrics, (2 * label + 1) * LANES, earlier - maximum(prior, 0.0))
    best = splat(real, -np.inf)
    for label in range(len(part.points)):
        match = fma(real, part.points[label, 0], imag * part.points[label, 1])
        metric = fma(precision, -part.points[label, 2], match + match)
        if len(known.prior):
            metric += load(metrics, label * LANES)
        store(metrics, label * LANES, metric)
        best = maximum(best, metric)
    return best


@helper
def _binary_llr(part: Component, known: Evidence, start: int) -> Vec:
    """The extrinsic LLR of a component of two points."""
    real, imag, precision = _likelihood(known, start)
    dx, dy = part.points[0, 0] - part.points[1, 0], part.points[0, 1] - part.points[1, 1]
    bias = precision * (part.points[1, 2] - part.points[0, 2])
    return clip(fma(real, 2 * dx, fma(imag, 2 * dy, bias)), LLR_LIMIT)


@helper
def _binary_moments(part: Component, known: Evidence, start: int) -> tuple[Vec, Vec, Vec]:
    """The real and imaginary part of the mean, and the variance, of a component of two points."""
    odds = exp(clip(_binary_llr(part, known, start) + _prior(part, known, start, 0), -_LOG_FLOOR))
    one = 1.0 / (1.0 + odds)
    dx, dy = part.points[1, 0] - part.points[0, 0], part.points[1, 1] - part.points[0, 1]
    variance = odds * one * one * (dx * dx + dy * dy)
    return fma(one, dx, part.points[0, 0]), fma(one, dy, part.points[0, 1]), variance


@helper
def _log_sum(metrics: Singles, points: int, mask: int, wanted: int) -> tuple[Vec, Vec]:
    """The best metric among labels whose `mask` bit is `wanted`, and their sum relative to it."""
    best, total = splat(metrics, -np.inf), splat(metrics, 0.0)
    for rest in range(points // 2):
        best = maximum(best, load(metrics, (rest + (rest & -mask) + wanted) * LANES))
    for rest in range(points // 2):
        total += exp(load(metrics, (rest + (rest & -mask) + wanted) * LANES) - best)
    return best, total


@helper
def _moments(
    part: Component, known: Evidence, start: int, metrics: Singles
) -> tuple[Vec, Vec, Vec]:
    best = _log_posteriors(part, known, start, metrics)
    total = real = imag = spread = splat(best, 0.0)
    for label in range(len(part.points)):
        weight = exp(maximum(load(metrics, label * LANES) - best, _LOG_FLOOR))
        store(metrics, label * LANES, weight)
        total += weight
        real = fma(weight, part.points[label, 0], real)
        imag = fma(weight, part.points[label, 1], imag)
    scale = 1.0 / total
    real, imag = real * scale, imag * scale
    for label in range(len(part.points)):
        dx, dy = real - part.points[label, 0], imag - part.points[label, 1]
        spread = fma(load(metrics, label * LANES), fma(dx, dx, fma(dy, dy, 1e-20)), spread)
    return real, imag, spread * scale


@helper
def _fold(weights: Singles, half: int) -> tuple[Vec, Vec]:
    """The weight of labels whose leading bit is 0, and 1. Then sums that bit out, in place."""
    zeros, ones = load(weights, 0), load(weights, half * LANES)
    store(weights, 0, zeros + ones)
    for label in range(1, half):
        zero, one = load(weights, label * LANES), load(weights, (label + half) * LANES)
        store(weights, label * LANES, zero + one)
        zeros, ones = zeros + zero, ones + one
    return zeros, ones


@helper
def _bit_llr(zeros: Vec, ones: Vec, metrics: Singles, points: int, mask: int) -> Vec:
    """The posterior LLR of the bit `mask`, from its two sums of weights relative to the best point.

    One weight for each point serves all bits. Only a bit so certain that one sum underflows needs
    weights of its own.
    """
    llr, underflows = log_ratio(zeros, ones), minimum(zeros, ones) < _LEAST_SUM
    if lane_bits(underflows):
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
        out[i] = points[window << np.uint64(40) + (start & np.uint64(7)) >> np.uint64(64 - width)]


@kernel
def demap(part: Component, known: Evidence, metrics: Singles, weights: Singles, out: Llrs) -> None:
    """Write the exact extrinsic LLRs of the component's bits."""
    points, width, stride = len(part.points), len(part.bits), part.bits_per_symbol
    for start in range(0, len(known.eta), LANES):
        count = len(known.eta) - start
        if points == 2:
            store_part(
                out, start * stride + part.bits[0], count, stride, _binary_llr(part, known, start)
            )
            continue
        best = _log_posteriors(part, known, start, metrics)
        for label in range(points):
            store(weights, label * LANES, exp(load(metrics, label * LANES) - best))
        for bit in range(width):
            mask = 1 << (width - 1 - bit)
            zeros, ones = _fold(weights, mask)
            llr = _bit_llr(zeros, ones, metrics, points, mask)
            if len(known.prior):
                llr -= _prior(part, known, start, bit)
            store_part(out, start * stride + part.bits[bit], count, stride, clip(llr, LLR_LIMIT))


@cache
def square_demapper(width: int) -> Callable[..., None]:
    """`demap` without priors, where both axes have the same levels and `width` bits each.

    Real and imaginary parts then share the lanes as they stand, and a bit of each makes one pair
    of the output. With a constant number of levels, up to `REGISTERS`, the weights need no memory.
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
                twice, power = values + values, splat(values, precision[0])
                if len(precision) > 1:
                    power = load_part(precision, start, end - start, 1)
                best, weights = splat(values, -np.inf), registers(metrics)
                for label in range(points):
                    metric = fma(power, -levels[label, 2], twice * levels[label, 0])
                    store(metrics, label * LANES, metric)
                    store(weights, label * LANES, metric)
                    best = maximum(best, metric)
                for label in range(points):
                    store(weights, label * LANES, exp(load(weights, label * LANES) - best))
                sums = registers(metrics)
                for bit in range(width):
                    zeros, ones = _fold(weights, points >> (bit + 1))
                    store(sums, 2 * bit * LANES, zeros)
                    store(sums, (2 * bit + 1) * LANES, ones)
                for bit in range(width):
                    zeros, ones = load(sums, 2 * bit * LANES), load(sums, (2 * bit + 1) * LANES)
                    llr = _bit_llr(zeros, ones, metrics, points, points >> (bit + 1))
                    store(llrs, bit * SQUARE_STRIP + start - first, clip(llr, LLR_LIMIT))
            target = out[first // 2 * width :]
            for symbol in range((end - first) // 2):
                for bit in range(width):
                    target[symbol * width + bit] = pairs[bit * (SQUARE_STRIP // 2) + symbol]

    return kernel(demap_square, width)


@kernel
def add_moments(
    part: Component, known: Evidence, metrics: Singles, mean: Signals, variance: Singles
) -> None:
    """Write the component's posterior mean and variance, or add them if it is not the first."""
    for start in range(0, len(known.eta), LANES):
        count = len(known.eta) - start
        if len(part.points) == 2:
            real, imag, spread = _binary_moments(part, known, start)
        else:
            real, imag, spread = _moments(part, known, start, metrics)
        if part.bits[0]:
            old_real, old_imag = load_complex(mean, start, count)
            real, imag = real + old_real, imag + old_imag
            spread += load_part(variance, start, count, 1)
        store_complex(mean, start, count, real, imag)
        store_part(variance, start, count, 1, spread)
