"""Extrinsic LLRs from a list of codewords and an estimate of those that are not on it.

Chase and ordered-statistics decoders both list every codeword that differs from the hard
decisions in at most `radius` places outside a set of free positions. Each other word is a
codeword with probability 2^-(n-k). Their total, with a given bit flipped and with it kept, is added
to the list's own two sums, which keeps the output calibrated where the whole list agrees.

A word's weight is its likelihood over that of the hard decisions: e^-|L| for each flipped bit. The
sums are kept as logarithms.
"""

import math

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.simd.functions import clip, exp, log, log_add
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store, transpose_tile
from sapit_fec.simd.ops import maximum, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

NEVER = 1e30
"""The cost of what cannot happen."""

INPUT, SHARE, GAP, ROLE = range(4)
FLIPPED, FREE = 1.0, 2.0
"""What a role is summed from."""

# Rivals further behind than this are too light for float32, so the nearest stands for them all.
_FAR = 60.0
# That a search came back empty speaks against every hard decision. That is an echo of the bit's
# own input and not extrinsic, so it fades out where the list has less than 1/64 of the weight.
_FADING = 64.0


def whole_vectors(count: int) -> int:
    """The least multiple of the number of lanes that holds `count`."""
    return -(-count // LANES) * LANES


class SoftList:
    """What a list decoder finds out about some frames. A cost is minus the logarithm of a weight.

    Attributes:
        planes: (4, frames, n), padded. INPUT has the LLRs. SHARE sums the weights, relative to the
            best codeword's, of its rivals at a bit: the listed codewords that differ from it there.
            GAP is how much more the nearest rival costs. ROLE tells whether the best codeword flips
            the hard decision, and whether the position is free.
        best: The best codeword's cost; NEVER if the list is empty.
        total: The weight of the whole list, relative to the best codeword's.
    """

    def __init__(self, llr: Llrs) -> None:
        self.frames, self.n = llr.shape
        self.planes = aligned_zeros((4, whole_vectors(self.frames), whole_vectors(self.n)))
        np.clip(llr, -LLR_LIMIT, LLR_LIMIT, out=self.planes[INPUT, : self.frames, : self.n])
        self.planes[GAP] = NEVER
        self.best = np.zeros(self.planes.shape[1], np.float32)
        self.total = np.ones_like(self.best)

    def extrinsic(self, k: int, radius: int, symbol_bits: int = 1) -> Llrs:
        """The output (frames, n), once the list is in. The radius counts symbols."""
        lanes = aligned_empty((4, self.planes.shape[2], LANES))
        tails = aligned_empty((self.n // symbol_bits + 1, radius + 2, LANES))
        heads, odds = aligned_empty((radius + 2, LANES)), aligned_empty((self.n, 2, LANES))
        chance = (k - self.n) * math.log(2)
        _extrinsic(
            self.planes, self.best, self.total, symbol_bits, chance, lanes, odds, heads, tails
        )
        return self.planes[SHARE, : self.frames, : self.n]


@helper
def _at(lanes: Singles, plane: int, position: int) -> Vec:
    return load(lanes, (plane * lanes.shape[1] + position) * LANES)


@kernel
def _symbol_odds(odds: Singles, first: int, bits: int, skipped: int, out: Singles, at: int) -> None:
    """The weight of all errors in a symbol's bits but one, then that with no error added.

    `odds` holds the same pair for each bit.
    """
    wrong, every = splat(odds, -NEVER), splat(odds, 0.0)
    for bit in range(first, first + bits):
        if bit != skipped:
            own = load(odds, (2 * bit + 1) * LANES)
            wrong = log_add(wrong + own, load(odds, 2 * bit * LANES))
            every += own
    store(out, at, wrong)
    store(out, at + LANES, every)


@helper
def _symbol(odds: Singles, symbol: int, bits: int, skipped: int, spare: Singles) -> tuple[Vec, Vec]:
    """`_symbol_odds`, at no cost for a binary code."""
    if bits > 1:
        _symbol_odds(odds, symbol * bits, bits, skipped, spare, 0)
        return load(spare, 0), load(spare, LANES)
    if skipped == symbol:
        return splat(odds, -NEVER), splat(odds, 0.0)
    return load(odds, 2 * symbol * LANES), load(odds, (2 * symbol + 1) * LANES)


@helper
def _convolve(heads: Singles, tails: Singles, row: int, errors: int) -> Vec:
    """The weight of at least `errors` errors in the symbols before and after one."""
    top = splat(heads, -4 * NEVER)
    for count in range(len(heads)):
        after = load(tails, row + max(errors - count, 0) * LANES)
        top = maximum(top, load(heads, count * LANES) + after)
    total = splat(heads, 0.0)
    for count in range(len(heads)):
        after = load(tails, row + max(errors - count, 0) * LANES)
        total += exp(load(heads, count * LANES) + after - top)
    return top + log(total)


@kernel
def _extrinsic(
    planes: Singles,
    best: Singles,
    total: Singles,
    bits: int,
    chance: float,
    lanes: Singles,
    odds: Singles,
    heads: Singles,
    tails: Singles,
) -> None:
    """Replace the plane SHARE by extrinsic LLRs, with one frame in each lane.

    tails[s, j] weighs at least j errors from symbol s on. heads[j] weighs exactly j errors before
    the symbol at hand, and its last entry all beyond the radius.
    """
    _, frames, width = planes.shape
    n, symbols, depth = len(odds), len(tails) - 1, len(heads)
    never, zero = splat(planes, -NEVER), splat(planes, 0.0)
    for frame in range(0, frames, LANES):
        for plane in range(4):
            for column in range(0, width, LANES):
                start = (plane * frames + frame) * width + column
                transpose_tile(planes, start, width, lanes, (plane * width + column) * LANES, LANES)
        loose = zero + chance
        for bit in range(n):
            cost, free = abs(_at(lanes, INPUT, bit)), _at(lanes, ROLE, bit) >= FREE
            either = log(1.0 + exp(-cost))
            loose += select(free, either, zero)
            store(odds, 2 * bit * LANES, select(free, never, -cost))
            store(odds, (2 * bit + 1) * LANES, select(free, zero, either))
        for count in range(depth):
            start_value = never if count else zero
            store(tails, (symbols * depth + count) * LANES, start_value)
            store(heads, count * LANES, start_value)
        # The first row of `tails` is never read, so it serves as scratch space.
        for symbol in range(symbols - 1, 0, -1):
            wrong, every = _symbol(odds, symbol, bits, -1, tails)
            row, later = symbol * depth * LANES, (symbol + 1) * depth * LANES
            store(tails, row, load(tails, later) + every)
            for at in range(LANES, depth * LANES, LANES):
                one_more = wrong + load(tails, later + at - LANES)
                store(tails, row + at, log_add(load(tails, later + at), one_more))
        lead, listed = -load(best, frame), load(total, frame)
        for symbol in range(symbols):
            later = (symbol + 1) * depth * LANES
            beyond = loose + _convolve(heads, tails, later, depth - 1)
            on_edge = loose + _convolve(heads, tails, later, depth - 2)
            for bit in range(symbol * bits, (symbol + 1) * bits):
                wrong, every = _symbol(odds, symbol, bits, bit, tails)
                llr, role = _at(lanes, INPUT, bit), _at(lanes, ROLE, bit)
                free, kept = role >= FREE, beyond
                if bits > 1:
                    kept = log_add(beyond, wrong + on_edge)
                own = select(free, log(1.0 + exp(-abs(llr))), zero)
                flipped = select(free, kept, every + on_edge)
                share, gap = _at(lanes, SHARE, bit), _at(lanes, GAP, bit)
                allies = lead + log(maximum(listed - share, 1.0))
                rivals = lead + select(gap < _FAR, log(maximum(share, 1e-30)), -gap)
                differs = select(free, role - FREE, role) > 0.0
                unlisted, echo = kept - own, kept - flipped
                kept = log_add(unlisted, select(differs, rivals, allies))
                flipped = log_add(flipped - own, select(differs, allies, rivals) + abs(llr))
                toward = clip(kept - flipped - echo * exp(_FADING * (unlisted - kept)), LLR_LIMIT)
                store(lanes, (SHARE * width + bit) * LANES, select(llr < 0.0, -toward, toward))
            wrong, every = _symbol(odds, symbol, bits, -1, tails)
            gain = every
            for at in range((depth - 1) * LANES, 0, -LANES):
                store(heads, at, log_add(load(heads, at) + gain, load(heads, at - LANES) + wrong))
                gain = zero
        for column in range(0, width, LANES):
            start = (SHARE * frames + frame) * width + column
            transpose_tile(lanes, (SHARE * width + column) * LANES, LANES, planes, start, width)
