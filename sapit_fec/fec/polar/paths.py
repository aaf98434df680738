"""A list of paths in the lanes of vectors: which of them survive, and how they are copied.

A frame has `share` neighbouring lanes, its list size rounded up to a power of two. Short lists fill
a vector with several frames, and long ones take several vectors, so a row has max(share, 16) lanes.
"""

import numpy as np

from sapit_fec.fec.polar.nodes import Words
from sapit_fec.simd.jit import helper
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.memory import load, store
from sapit_fec.simd.ops import lane_bits, maximum, minimum, select
from sapit_fec.simd.vector import LANES, Vec

# The rows of `state`. Costs stand there as their bits, which order them as integers too.
NUMBER = 0
"""0, 1, 2 and so on."""
LISTED = 1
"""-1 in the lanes that belong to a list, and 0 in those that round it up."""
SPARE, STAYING, RISING = 2, 3, 4
PARENT = 5
"""After `compete`, the lane that each path comes from."""
COST = 6
REST = 7
"""The cost of the codewords behind all the paths that were dropped in this lane."""
OFFSET = 8
"""What has been taken off the frame's costs so far."""
LOST = 9
"""Two rows: the costs of what this lane has just dropped, with the value 0 and with the value 1."""
LIKELY, UNLIKELY = 11, 12
"""A path's cost with either value of the next bit. From here on, rows move with their paths."""
VALUE = 13
"""The likelier value, as -1 or 0."""
CHECKS = 14
"""The parity checks' sums so far, one in each bit."""
ORIGIN = 15
"""For each level of the tree, the lane in which the path left what it stored there."""

TAKEN = np.iinfo(np.int32).max


@helper
def least_in_frame(values: Vec, numbers: Vec, share: int) -> Vec:
    """In each lane, the least of the values in this vector that belong to its frame."""
    distance = 1
    while distance < min(share, LANES):
        values = minimum(values, permute(values, numbers ^ distance))
        distance *= 2
    return values


@helper
def compete(state: Words, share: int, width: int) -> bool:
    """Let unlikely continuations replace likely ones that cost more. Returns whether any did.

    The cheapest of the first kind replaces the dearest of the second until it is no cheaper. Few
    do, so this beats sorting. A key is a cost with the number of its lane in the lowest bits.
    Afterwards RISING is TAKEN where a path's unlikely continuation has found a lane.
    """
    low, numbers = width - 1, load(state, NUMBER)
    for lane in range(0, width, LANES):
        number, listed = load(state, lane), load(state, LISTED * width + lane) < 0
        staying = load(state, LIKELY * width + lane) & ~low | number
        rising = load(state, UNLIKELY * width + lane) & ~low | number
        store(state, STAYING * width + lane, select(listed, staying, -1))
        store(state, RISING * width + lane, select(listed, rising, TAKEN))
        store(state, PARENT * width + lane, number)
    changed = False
    while True:
        dearest, cheapest = load(state, STAYING * width), load(state, RISING * width)
        for lane in range(LANES, width, LANES):
            dearest = maximum(dearest, load(state, STAYING * width + lane))
            cheapest = minimum(cheapest, load(state, RISING * width + lane))
        dearest = -least_in_frame(-dearest, numbers, share)
        cheapest = least_in_frame(cheapest, numbers, share)
        swap = (cheapest | low) < (dearest & ~low)
        if not lane_bits(swap):
            return changed
        changed = True
        for lane in range(0, width, LANES):
            staying = load(state, STAYING * width + lane)
            rising = load(state, RISING * width + lane)
            parent = load(state, PARENT * width + lane)
            dropped = swap & (staying == dearest)
            store(state, STAYING * width + lane, select(dropped, -1, staying))
            store(state, RISING * width + lane, select(swap & (rising == cheapest), TAKEN, rising))
            store(state, PARENT * width + lane, select(dropped, cheapest & low, parent))


@helper
def follow(rows: Words, first: int, count: int, state: Words, order: int, width: int) -> None:
    """Rearrange the lanes of `count` rows from `first` as the row `order` of `state` says."""
    begin, end, order = first * width, (first + count) * width, order * width
    if width == LANES:
        source = load(state, order)
        for at in range(begin, end, LANES):
            store(rows, at, permute(load(rows, at), source))
        return
    for at in range(begin, end, width):
        for lane in range(0, width, LANES):
            store(state, SPARE * width + lane, load(rows, at + lane))
        if width > 8 * LANES:
            for lane in range(width):
                rows[at + lane] = state[SPARE * width + state[order + lane]]
            continue
        for lane in range(0, width, LANES):
            source = load(state, order + lane)
            found = permute(load(state, SPARE * width), source)
            for part in range(LANES, width, LANES):
                offer = permute(load(state, SPARE * width + part), source)
                found = select(source >= part, offer, found)
            store(rows, at + lane, found)
