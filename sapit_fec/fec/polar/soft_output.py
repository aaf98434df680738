"""The bitwise soft output of a list decoder, by the method SO-SCL that `scl.py` describes.

The posterior of a bit is P(b) ~ the sum of e^-metric over the listed paths with the value b, plus
q(b) times the unlisted mass. That mass is the probability of the codewords outside the list, and
`unlisted` is its metric, -ln of it. q comes from `masses`, the marginals that `marginals.py`
computes, or, if those are empty, from the bit's input LLR.

The kernel takes one frame at a time, with 16 consecutive bits in the lanes. `PathList` gives the
shapes of its arrays.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`scl.py` defines the unlisted mass, and `layout.py` defines u and N. docs/glossary.md defines kernel
and lane.
"""

import math

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.polar.arithmetic import INFINITE_METRIC, min_star
from sapit_fec.fec.polar.layout import WORD_BITS, Flags, Positions, Words
from sapit_fec.fec.polar.scl import PathList
from sapit_fec.simd.functions import clip, exp, log, log1p_exp_neg, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_zeros, load, store
from sapit_fec.simd.ops import flip_sign, lane_mask, maximum, minimum, select, splat
from sapit_fec.simd.vector import LANES, Vec

MAX_METRIC = INFINITE_METRIC / 2
"""A lane with a larger metric holds no path."""

_MASS_RANGE = 30.0
"""The marginals `masses` are accurate down to e^-30 times a frame's total."""


def posterior(extrinsic: Llrs, llr: Llrs, positions: Positions) -> Llrs:
    """Input plus extrinsic LLRs, both (frames, N), at these positions."""
    inputs = np.clip(llr.take(positions, axis=1), -LLR_LIMIT, LLR_LIMIT)
    return inputs + extrinsic.take(positions, axis=1)


def list_extrinsic(found: PathList, llr: Llrs | None) -> Llrs:
    """Extrinsic LLRs (frames, N) of the bits of `found.words`, whose input LLRs were `llr`.

    The bits of u have no input. For them `llr` is None, and the result is their posterior.
    """
    out = np.empty((len(found.metrics), found.words.shape[1] * WORD_BITS), np.float32)
    inputs = aligned_zeros((1, out.shape[1])) if llr is None else llr
    _extrinsic(found.words, found.metrics, found.unlisted, found.masses, inputs, out)
    return out


def extrinsic_with_failures(with_crc: PathList, no_crc: PathList, passed: Flags, llr: Llrs) -> Llrs:
    """`list_extrinsic` where some frames have no path that passes the CRC.

    The list holds the codewords that agree best with the input. If the CRC ruled them all out, the
    remaining mass would favour the opposite of each bit's input. So such a frame is evaluated
    without its CRC. Its output is then scaled by f^2, where f is the fraction of the probability
    mass outside the list. The square is an empirical calibration.
    """
    metrics = np.where(passed[:, None], with_crc.metrics, no_crc.metrics)
    unlisted = np.where(passed, with_crc.unlisted, no_crc.unlisted)
    extrinsic = list_extrinsic(no_crc._replace(metrics=metrics, unlisted=unlisted), llr)
    # ln(listed mass / unlisted mass), so f = 1 / (1 + e^log_odds).
    log_odds = np.logaddexp.reduce(unlisted[~passed, None] - metrics[~passed], axis=1)
    extrinsic[~passed] *= np.exp(-2 * np.logaddexp(log_odds, 0))[:, None]
    return extrinsic


@helper
def _bit_metrics(llr: Vec) -> tuple[Vec, Vec]:
    """-ln P(0) and -ln P(1) of a bit with this LLR."""
    common = log1p_exp_neg(abs(llr))
    return common - minimum(llr, 0.0), common + maximum(llr, 0.0)


@helper
def _mass_llr(zero: Vec, one: Vec, llr: Vec) -> Vec:
    """ln(zero / one), the LLR of a bit within the unlisted mass.

    If the smaller mass is too small to be accurate, and the input `llr` favours the same value by
    more than `_MASS_RANGE`, the result is `llr`.
    """
    floor = maximum(maximum(zero, one), 1e-10) * math.exp(-_MASS_RANGE)
    found = log_ratio(maximum(zero, floor), maximum(one, floor))
    beyond = (minimum(zero, one) <= floor) & (flip_sign(llr, found) > _MASS_RANGE)
    return select(beyond, llr, found)


@kernel
def _extrinsic(
    words: Words, metrics: Llrs, unlisted: Llrs, masses: Llrs, llr: Llrs, out: Llrs
) -> None:
    """`llr` has one row for each frame, or a single row for all frames."""
    (frames, lanes_per_frame), length = metrics.shape, out.shape[1]
    for frame in range(frames):
        group, first = divmod(frame * lanes_per_frame, words.shape[2])
        for bit in range(0, length, LANES):
            value = clip(load(llr, min(frame, len(llr) - 1) * length + bit), LLR_LIMIT)
            # For each value of the bit, find the best path, and then sum all paths relative to it.
            # The 16 bits are the low or the high half of a word, so the shift is 0 or 16.
            best0 = best1 = splat(out, INFINITE_METRIC)
            for path in range(lanes_per_frame):
                word = words[group, bit >> 5, first + path]
                one = lane_mask(value, np.uint64(word >> (bit & 16)))
                best0 = select(one, best0, minimum(best0, metrics[frame, path]))
                best1 = select(one, minimum(best1, metrics[frame, path]), best1)
            sum0 = sum1 = splat(out, 0.0)
            for path in range(lanes_per_frame):
                if metrics[frame, path] < MAX_METRIC:
                    word = words[group, bit >> 5, first + path]
                    one = lane_mask(value, np.uint64(word >> (bit & 16)))
                    weight = exp(select(one, best1, best0) - metrics[frame, path])
                    sum0, sum1 = select(one, sum0, sum0 + weight), select(one, sum1 + weight, sum1)
            input0, input1 = _bit_metrics(value)
            if len(masses):
                at = 2 * frame * length + bit
                value = _mass_llr(load(masses, at), load(masses, at + length), value)
            # -ln q(0) and -ln q(1). `value` is now the LLR of q, which by default is the input's.
            split0, split1 = _bit_metrics(value)
            listed0, listed1 = best0 - log(maximum(sum0, 1.0)), best1 - log(maximum(sum1, 1.0))
            metric0 = min_star(listed0 - input0, split0 - input0 + unlisted[frame])
            metric1 = min_star(listed1 - input1, split1 - input1 + unlisted[frame])
            store(out, frame * length + bit, clip(metric1 - metric0, LLR_LIMIT))
