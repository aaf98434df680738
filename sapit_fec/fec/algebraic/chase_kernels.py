"""The steps of Chase decoding before and after the algebraic decoding of the test patterns.

This is algorithm 2 of Chase, "A class of algorithms for decoding block codes with channel
measurement information", 1972. `least_reliable` chooses the p test positions, a locator (see
`locators`) decodes the 2^p test patterns, and `evaluate_candidates` compares the codewords found.
`soft_list` defines metrics, weights, gaps and competitors, and the buffer `per_bit`.

docs/glossary.md defines lane. `Singles` is a float32 array.
"""

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.algebraic.locators import BitIndices
from sapit_fec.fec.algebraic.options import MAX_POSITIONS
from sapit_fec.fec.linear.soft_list import GAP, INFINITE_METRIC, WEIGHT, store_bit
from sapit_fec.simd.functions import exp
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, store, transpose_tile
from sapit_fec.simd.ops import lane_mask, maximum, minimum, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES

# Test position j has bit j in a mask of flips, and lane j in a vector. The overall parity bit of an
# extended code has bit and lane MAX_POSITIONS.
_PARITY = 1 << MAX_POSITIONS


@kernel
def least_reliable(
    per_bit: Singles, length: int, tile: Singles, ranked: Singles, out: BitIndices
) -> None:
    """Write to `out` (frames, p) the p least reliable of each frame's first `length` bits.

    It is an insertion sort with one frame in each lane. `ranked` (p, 2, 16) holds the least
    magnitudes so far in rising order, each with its position.
    """
    width, (frames, count) = per_bit.shape[2], out.shape
    for frame in range(0, frames, LANES):
        for rank in range(count):
            store(ranked, 2 * rank * LANES, splat(ranked, INFINITE_METRIC))
        for start in range(0, length, LANES):
            transpose_tile(per_bit, frame * width + start, width, tile, 0, LANES)
            for column in range(min(LANES, length - start)):
                value, bit = abs(load(tile, column * LANES)), splat(tile, start + column)
                for at in range(0, 2 * count * LANES, 2 * LANES):
                    old, old_bit = load(ranked, at), load(ranked, at + LANES)
                    weaker = value < old
                    store(ranked, at, minimum(value, old))
                    store(ranked, at + LANES, select(weaker, bit, old_bit))
                    value, bit = maximum(value, old), select(weaker, old_bit, bit)
        for lane in range(min(LANES, frames - frame)):
            for rank in range(count):
                out[frame + lane, rank] = np.int32(ranked[rank, 1, lane])


@helper
def _corrects(error_bits: BitIndices, frame: int, pattern: int, count: int, bit: int) -> bool:
    """Whether this bit is among the `count` errors that were found under a test pattern."""
    found = False
    for error in range(count):
        found |= error_bits[frame, pattern, error] == bit
    return found


@kernel
def evaluate_candidates(
    tested: BitIndices,
    counts: BitIndices,
    error_bits: BitIndices,
    odd: Bits,
    extended: bool,
    words: Bits,
    soft: bool,
    per_bit: Singles,
    best: Singles,
    total: Singles,
    abs_llr: Singles,
    work: Singles,
    flips: BitIndices,
) -> None:
    """Turn the hard decisions `words` into the best codewords. If `soft`, fill a `ListStatistics`.

    `tested` holds the test positions, (frames, p). `counts` and `error_bits` are the locator's
    `Corrections`, in which a count of -1 means failure. `odd` is 1 for each word with an odd number
    of ones. `per_bit`, `best` (metric) and `total` (weight) are the arrays of the `ListStatistics`.

    Frames are taken one at a time. The rows of `work` are each pattern's metric, each pattern's
    weight, and the competitors' weight and gap with one test position in each lane. `flips` has
    each pattern's mask of flipped bits.

    Several patterns can lead to one codeword. It counts only under the pattern that needs no
    correction in the test positions. To enforce this, those positions get an infinite `abs_llr`.
    """
    (frames, patterns), count, last = counts.shape, tested.shape[1], words.shape[1] - 1
    width, pitch = per_bit.shape[2], work.shape[1]
    toggle = _PARITY * extended  # Each flip of another bit also flips the overall parity bit.
    for frame in range(frames):
        for at in range(0, width, LANES):
            store(abs_llr, at, abs(load(per_bit, frame * width + at)))
        work[0, 0], flips[0] = 0, toggle * odd[frame]
        for j in range(count):
            metric, half = abs_llr[tested[frame, j]], 1 << j
            abs_llr[tested[frame, j]] = INFINITE_METRIC
            for pattern in range(half):
                with_bit = np.uint64(half + pattern)
                work[0, with_bit] = work[0, pattern] + metric
                flips[with_bit] = flips[pattern] ^ half ^ toggle
        least, winner = np.float32(INFINITE_METRIC / 2), -1
        for pattern in range(patterns):
            errors = counts[frame, pattern]
            flips[pattern] ^= toggle * (errors & 1)
            metric = work[0, pattern] + abs_llr[last] * np.float32(flips[pattern] >> MAX_POSITIONS)
            for error in range(errors):
                metric += abs_llr[np.uint32(error_bits[frame, pattern, error])]
            work[0, pattern] = metric = np.float32(INFINITE_METRIC) if errors < 0 else metric
            if metric < least:
                least, winner = metric, pattern
        best[frame] = INFINITE_METRIC if winner < 0 else least
        chosen, corrected = (0, 0) if winner < 0 else (flips[winner], counts[frame, winner])
        lane_weights, lane_gaps = splat(work, 0.0), splat(work, INFINITE_METRIC)
        list_weight = np.float32(0)
        if soft and winner >= 0:
            for at in range(0, patterns, LANES):
                store(work, pitch + at, exp(least - load(work, at)))
            for pattern in range(patterns):
                gap, weight = work[0, pattern] - least, work[1, pattern]
                if gap > INFINITE_METRIC / 2:
                    continue
                list_weight += weight
                differs = lane_mask(lane_weights, np.uint64(flips[pattern] ^ chosen))
                lane_weights = select(differs, lane_weights + weight, lane_weights)
                lane_gaps = select(differs, minimum(lane_gaps, gap), lane_gaps)
                for error in range(counts[frame, pattern]):
                    bit = np.uint32(error_bits[frame, pattern, error])
                    per_bit[WEIGHT, frame, bit] += weight
                    per_bit[GAP, frame, bit] = min(per_bit[GAP, frame, bit], gap)
            total[frame] = list_weight
        store(work, 2 * pitch, lane_weights)
        store(work, 3 * pitch, lane_gaps)
        for j in range(count + extended):
            lane, bit = (j, tested[frame, j]) if j < count else (MAX_POSITIONS, last)
            flipped = chosen >> lane & 1
            words[frame, bit] ^= flipped
            # True marks the position as free: the list tries both of its values.
            store_bit(per_bit, frame, bit, work[2, lane], work[3, lane], flipped, True)
        # Where the best codeword has a correction, its competitors are those that lack it.
        for error in range(corrected):
            fixed = error_bits[frame, winner, error]
            competing, nearest = np.float32(0), np.float32(INFINITE_METRIC)
            words[frame, fixed] ^= 1
            for pattern in range(patterns * soft):  # Skipped unless `soft`.
                gap = work[0, pattern] - least
                errors = counts[frame, pattern]
                is_listed = gap < INFINITE_METRIC / 2
                if is_listed and not _corrects(error_bits, frame, pattern, errors, fixed):
                    competing, nearest = competing + work[1, pattern], min(nearest, gap)
            store_bit(per_bit, frame, fixed, competing, nearest, 1, False)  # Flipped, not free.
