"""Extrinsic LLRs from a list of codewords and an estimate of the probability mass outside it.

Chase and ordered-statistics decoders both list every codeword that differs from the hard decisions
in at most `radius` symbols, not counting a set of free positions. Those are the test positions of
Chase decoding, or the bits outside the most reliable basis of ordered-statistics decoding.

A word's metric is the sum of |L| over the bits where it differs from the hard decisions, and its
weight e^-metric is its likelihood relative to theirs. Each word beyond the radius is taken to be a
codeword with the probability 2^-(n-k), as in a random code. So the posterior of a bit is

    P(b) ~ (weight of the listed codewords with b) + 2^-(n-k) (weight of the words beyond with b).

The second term keeps the output calibrated where the whole list agrees on a bit. The kernel has one
frame in each lane, and keeps weights as logarithms.

docs/glossary.md defines kernel and lane. `Singles` is a float32 array.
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

INFINITE_METRIC = 1e30
"""The metric of a codeword that does not exist."""

LLR, WEIGHT, GAP, FLAGS = range(4)
_FLIPPED, _FREE = 1.0, 2.0
"""The values whose sum is a bit's FLAGS."""

# Beyond this gap the competitors' weights underflow in float32, so the nearest stands for them all.
_MAX_GAP = 60.0
# Flipping a bit takes a word further from the hard decisions, so the words beyond the radius alone
# give each bit an LLR against its hard decision. That `bias` comes from the bit's own input and is
# not extrinsic. So it is subtracted, times (1 - q)^_FADING, where q is the list's fraction of the
# weight of the words that keep the bit. The factor is near 1 only if q is below about 1/64.
_FADING = 64.0


def whole_vectors(count: int) -> int:
    """The least multiple of the number of lanes that holds `count`."""
    return -(-count // LANES) * LANES


class ListStatistics:
    """What a list decoder reports about each of some frames, as the input of `extrinsic`.

    The competitors at a bit are the listed codewords that differ from the best one there.

    Attributes:
        per_bit: (4, frames, n), padded to whole vectors. LLR is the input. WEIGHT is the total
            weight of the competitors, relative to the best codeword's. GAP is the metric of the
            best competitor minus that of the best codeword. FLAGS tells whether the best codeword
            flips the hard decision, and whether the position is free.
        llr: The clipped input, (frames, n), as a view of `per_bit`.
        best: The best codeword's metric, (frames,); INFINITE_METRIC if the list is empty.
        total: The weight of the whole list, relative to the best codeword's, (frames,).
    """

    def __init__(self, llr: Llrs) -> None:
        self.frames, self.n = llr.shape
        self.per_bit = aligned_zeros((4, whole_vectors(self.frames), whole_vectors(self.n)))
        self.llr = self.per_bit[LLR, : self.frames, : self.n]
        np.clip(llr, -LLR_LIMIT, LLR_LIMIT, out=self.llr)
        self.per_bit[GAP] = INFINITE_METRIC
        self.best = np.zeros(self.per_bit.shape[1], np.float32)
        self.total = np.ones_like(self.best)

    def extrinsic(self, k: int, radius: int, symbol_bits: int = 1) -> Llrs:
        """Extrinsic LLRs (frames, n), once a decoder has filled the arrays. Overwrites WEIGHT."""
        lanes = aligned_empty((4, self.per_bit.shape[2], LANES))
        suffix = aligned_empty((self.n // symbol_bits + 1, radius + 2, LANES))
        prefix, weights = aligned_empty((radius + 2, LANES)), aligned_empty((self.n, 2, LANES))
        log_density, buffers = (k - self.n) * math.log(2), (lanes, weights, prefix, suffix)
        _extrinsic(self.per_bit, self.best, self.total, symbol_bits, log_density, *buffers)
        return self.per_bit[WEIGHT, : self.frames, : self.n]


@helper
def store_bit(
    per_bit: Singles, frame: int, bit: int, weight: float, gap: float, flipped: int, free: bool
) -> None:
    """Write the entries of one bit in `ListStatistics.per_bit`."""
    per_bit[WEIGHT, frame, bit], per_bit[GAP, frame, bit] = weight, gap
    per_bit[FLAGS, frame, bit] = _FLIPPED * flipped + _FREE * free


@helper
def _at(lanes: Singles, quantity: int, position: int) -> Vec:
    return load(lanes, (quantity * lanes.shape[1] + position) * LANES)


@kernel
def _sum_symbol(weights: Singles, first: int, bits: int, skipped: int, out: Singles) -> None:
    """Write two log weights of a symbol: of its nonzero error patterns, and of all its patterns.

    The bit `skipped` is left out. `weights` holds the same pair for each single bit.
    """
    wrong, every = splat(weights, -INFINITE_METRIC), splat(weights, 0.0)
    for bit in range(first, first + bits):
        if bit != skipped:
            both_values = load(weights, (2 * bit + 1) * LANES)
            wrong = log_add(wrong + both_values, load(weights, 2 * bit * LANES))
            every += both_values
    store(out, 0, wrong)
    store(out, LANES, every)


@helper
def _symbol_weights(
    weights: Singles, symbol: int, bits: int, skipped: int, scratch: Singles
) -> tuple[Vec, Vec]:
    """Return the pair of `_sum_symbol`, which for a binary code needs no computation."""
    if bits > 1:
        _sum_symbol(weights, symbol * bits, bits, skipped, scratch)
        return load(scratch, 0), load(scratch, LANES)
    if skipped == symbol:
        return splat(weights, -INFINITE_METRIC), splat(weights, 0.0)
    return load(weights, 2 * symbol * LANES), load(weights, (2 * symbol + 1) * LANES)


@helper
def _convolve(prefix: Singles, suffix: Singles, row: int, errors: int) -> Vec:
    """The log weight of at least `errors` errors in the symbols other than the current one."""
    top = splat(prefix, -4 * INFINITE_METRIC)  # Below even the sum of two impossible terms.
    for count in range(len(prefix)):
        after = load(suffix, row + max(errors - count, 0) * LANES)
        top = maximum(top, load(prefix, count * LANES) + after)
    total = splat(prefix, 0.0)
    for count in range(len(prefix)):
        after = load(suffix, row + max(errors - count, 0) * LANES)
        total += exp(load(prefix, count * LANES) + after - top)
    return top + log(total)


@kernel
def _extrinsic(
    per_bit: Singles,
    best: Singles,
    total: Singles,
    bits: int,
    log_density: float,
    lanes: Singles,
    weights: Singles,
    prefix: Singles,
    suffix: Singles,
) -> None:
    """Replace `per_bit[WEIGHT]` by extrinsic LLRs, with a backward and a forward recursion.

    `lanes` (4, n, 16) is `per_bit` for 16 frames. suffix[s, j] is the log weight of at least j
    errors in the symbols from s on. prefix[j] is that of exactly j errors before the current
    symbol, and its last entry that of more errors than the radius. `kept` and `flipped` are the log
    weights of the words that keep or flip a bit's hard decision, without the factor of that bit
    itself. They first cover the unlisted words, and then all words.

    `bits` is the number of bits in a symbol, `log_density` is ln 2^-(n-k), and `depth` is the
    radius plus 2.
    """
    _, frames, width = per_bit.shape
    n, symbols, depth = len(weights), len(suffix) - 1, len(prefix)
    impossible, zero = splat(per_bit, -INFINITE_METRIC), splat(per_bit, 0.0)
    for frame in range(0, frames, LANES):
        for quantity in range(4):
            for column in range(0, width, LANES):
                start = (quantity * frames + frame) * width + column
                target = (quantity * width + column) * LANES
                transpose_tile(per_bit, start, width, lanes, target, LANES)
        # A factor of every unlisted word: 2^-(n-k), times both values of each free position.
        common = zero + log_density
        for bit in range(n):
            reliability, free = abs(_at(lanes, LLR, bit)), _at(lanes, FLAGS, bit) >= _FREE
            both_values = log(1.0 + exp(-reliability))
            common += select(free, both_values, zero)
            store(weights, 2 * bit * LANES, select(free, impossible, -reliability))
            store(weights, (2 * bit + 1) * LANES, select(free, zero, both_values))
        for count in range(depth):
            start_value = impossible if count else zero
            store(suffix, (symbols * depth + count) * LANES, start_value)
            store(prefix, count * LANES, start_value)
        # The first row of `suffix` is never read, so it is used as scratch space.
        for symbol in range(symbols - 1, 0, -1):
            wrong, every = _symbol_weights(weights, symbol, bits, -1, suffix)
            row, later = symbol * depth * LANES, (symbol + 1) * depth * LANES
            store(suffix, row, load(suffix, later) + every)
            for at in range(LANES, depth * LANES, LANES):
                one_more = wrong + load(suffix, later + at - LANES)
                store(suffix, row + at, log_add(load(suffix, later + at), one_more))
        log_best, listed = -load(best, frame), load(total, frame)
        for symbol in range(symbols):
            later = (symbol + 1) * depth * LANES
            # The other symbols have more than `radius` errors, or at least `radius`.
            beyond = common + _convolve(prefix, suffix, later, depth - 1)
            from_radius = common + _convolve(prefix, suffix, later, depth - 2)
            for bit in range(symbol * bits, (symbol + 1) * bits):
                wrong, every = _symbol_weights(weights, symbol, bits, bit, suffix)
                llr, flags = _at(lanes, LLR, bit), _at(lanes, FLAGS, bit)
                free, kept = flags >= _FREE, beyond
                if bits > 1:
                    kept = log_add(beyond, wrong + from_radius)
                # A free bit's own factor is in `common`, and must be taken out again.
                own_factor = select(free, log(1.0 + exp(-abs(llr))), zero)
                flipped = select(free, kept, every + from_radius)
                weight, gap = _at(lanes, WEIGHT, bit), _at(lanes, GAP, bit)
                agreeing = log_best + log(maximum(listed - weight, 1.0))
                competing = log_best + select(gap < _MAX_GAP, log(maximum(weight, 1e-30)), -gap)
                differs = select(free, flags - _FREE, flags) > 0.0
                unlisted, bias = kept - own_factor, kept - flipped
                kept = log_add(unlisted, select(differs, competing, agreeing))
                listed_flipped = select(differs, agreeing, competing) + abs(llr)
                flipped = log_add(flipped - own_factor, listed_flipped)
                bias *= exp(_FADING * (unlisted - kept))
                # The extrinsic LLR in favour of the hard decision.
                support = clip(kept - flipped - bias, LLR_LIMIT)
                store(lanes, (WEIGHT * width + bit) * LANES, select(llr < 0.0, -support, support))
            wrong, every = _symbol_weights(weights, symbol, bits, -1, suffix)
            # The last entry, for more errors than the radius, keeps every pattern of this symbol.
            # The others keep only its error-free pattern, of log weight 0.
            gain = every
            for at in range((depth - 1) * LANES, 0, -LANES):
                one_more = load(prefix, at - LANES) + wrong
                store(prefix, at, log_add(load(prefix, at) + gain, one_more))
                gain = zero
        for column in range(0, width, LANES):
            start = (WEIGHT * frames + frame) * width + column
            transpose_tile(lanes, (WEIGHT * width + column) * LANES, LANES, per_bit, start, width)
