"""The two ends of Chase decoding: choosing the bits to test, and weighing the codewords found."""

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.algebraic.locators import Places
from sapit_fec.fec.algebraic.options import MAX_POSITIONS
from sapit_fec.fec.linear.soft_list import FLIPPED, FREE, GAP, NEVER, ROLE, SHARE
from sapit_fec.simd.functions import exp
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, store, transpose_tile
from sapit_fec.simd.ops import lane_mask, maximum, minimum, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES

# The tested bits have a lane each, and the last lane is the parity bit of an extended code.
_PARITY = 1 << MAX_POSITIONS


@kernel
def find_weakest(planes: Singles, length: int, tile: Singles, kept: Singles, out: Places) -> None:
    """The least reliable of each frame's first `length` bits, with one frame in each lane.

    `kept` (p, 2, lanes) holds their magnitudes in rising order, each with its position.
    """
    width, (frames, count) = planes.shape[2], out.shape
    for frame in range(0, frames, LANES):
        for rank in range(count):
            store(kept, 2 * rank * LANES, splat(kept, NEVER))
        for start in range(0, length, LANES):
            transpose_tile(planes, frame * width + start, width, tile, 0, LANES)
            for column in range(min(LANES, length - start)):
                value, place = abs(load(tile, column * LANES)), splat(tile, start + column)
                for at in range(0, 2 * count * LANES, 2 * LANES):
                    old, old_place = load(kept, at), load(kept, at + LANES)
                    weaker = value < old
                    store(kept, at, minimum(value, old))
                    store(kept, at + LANES, select(weaker, place, old_place))
                    value, place = maximum(value, old), select(weaker, old_place, place)
        for lane in range(min(LANES, frames - frame)):
            for rank in range(count):
                out[frame + lane, rank] = np.int32(kept[rank, 1, lane])


@helper
def _holds(places: Places, frame: int, pattern: int, count: int, place: int) -> bool:
    found = False
    for error in range(count):
        found |= places[frame, pattern, error] == place
    return found


@kernel
def weigh_candidates(
    tested: Places,
    counts: Places,
    places: Places,
    odd: Bits,
    extended: bool,
    words: Bits,
    soft: bool,
    planes: Singles,
    best: Singles,
    total: Singles,
    costs: Singles,
    lists: Singles,
    flips: Places,
) -> None:
    """Turn hard decisions into the best codewords, and if `soft` fill the arrays of a `SoftList`.

    A codeword counts only under the test pattern that needs no correction among the tested bits,
    so that it counts once. `lists` holds each pattern's cost and weight, and `flips` its bits.
    """
    (frames, patterns), count, last = counts.shape, tested.shape[1], words.shape[1] - 1
    width, pitch = planes.shape[2], lists.shape[1]
    toggle = _PARITY * extended
    for frame in range(frames):
        for at in range(0, width, LANES):
            store(costs, at, abs(load(planes, frame * width + at)))
        lists[0, 0], flips[0] = 0, toggle * odd[frame]
        for j in range(count):
            cost, half = costs[tested[frame, j]], 1 << j
            costs[tested[frame, j]] = NEVER
            for pattern in range(half):
                twin = np.uint64(half + pattern)
                lists[0, twin] = lists[0, pattern] + cost
                flips[twin] = flips[pattern] ^ half ^ toggle
        least, winner = np.float32(NEVER / 2), -1
        for pattern in range(patterns):
            errors = counts[frame, pattern]
            flips[pattern] ^= toggle * (errors & 1)
            cost = lists[0, pattern] + costs[last] * np.float32(flips[pattern] >> MAX_POSITIONS)
            for error in range(errors):
                cost += costs[np.uint32(places[frame, pattern, error])]
            lists[0, pattern] = cost = np.float32(NEVER) if errors < 0 else cost
            if cost < least:
                least, winner = cost, pattern
        best[frame] = NEVER if winner < 0 else least
        chosen, corrected = (0, 0) if winner < 0 else (flips[winner], counts[frame, winner])
        share, gap, weight_of_all = splat(lists, 0.0), splat(lists, NEVER), np.float32(0)
        if soft and winner >= 0:
            for at in range(0, patterns, LANES):
                store(lists, pitch + at, exp(least - load(lists, at)))
            for pattern in range(patterns):
                behind, weight = lists[0, pattern] - least, lists[1, pattern]
                if behind > NEVER / 2:
                    continue
                weight_of_all += weight
                differs = lane_mask(share, np.uint64(flips[pattern] ^ chosen))
                share = select(differs, share + weight, share)
                gap = select(differs, minimum(gap, behind), gap)
                for error in range(counts[frame, pattern]):
                    place = np.uint32(places[frame, pattern, error])
                    planes[SHARE, frame, place] += weight
                    planes[GAP, frame, place] = min(planes[GAP, frame, place], behind)
            total[frame] = weight_of_all
        store(lists, 2 * pitch, share)
        store(lists, 3 * pitch, gap)
        for j in range(count + extended):
            lane, place = (j, tested[frame, j]) if j < count else (MAX_POSITIONS, last)
            words[frame, place] ^= chosen >> lane & 1
            planes[SHARE, frame, place], planes[GAP, frame, place] = lists[2, lane], lists[3, lane]
            planes[ROLE, frame, place] = FREE + FLIPPED * (chosen >> lane & 1)
        # Where the best codeword has a correction, its rivals are those that lack it.
        for error in range(corrected):
            fixed, rivals, nearest = places[frame, winner, error], np.float32(0), np.float32(NEVER)
            words[frame, fixed] ^= 1
            for pattern in range(patterns * soft):
                behind = lists[0, pattern] - least
                errors = counts[frame, pattern]
                if behind < NEVER / 2 and not _holds(places, frame, pattern, errors, fixed):
                    rivals, nearest = rivals + lists[1, pattern], min(nearest, behind)
            planes[SHARE, frame, fixed], planes[GAP, frame, fixed] = rivals, nearest
            planes[ROLE, frame, fixed] = FLIPPED
