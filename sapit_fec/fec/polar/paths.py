"""The paths of a list decoder in vector lanes: their metrics, their selection and their copying.

A frame has `lanes_per_frame` neighbouring lanes, its list size rounded up to a power of two. Short
lists put several frames in one vector, and long ones take several vectors, so a row has `width` =
max(lanes_per_frame, 16) lanes.

`state` is a flat int32 buffer of the rows below, and `metrics` is its float32 view. Floats that are
not negative have the same order as their bits, so metrics can be compared in either view. At an
unfrozen bit each path has two extensions: the likely one, which follows the sign of the LLR, and
the unlikely one.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer. `lane_bits(mask)` packs a mask into an integer, which
is 0 if no lane is true. `Words` is any int32 array.

`scl.py` defines path metrics and the unlisted mass. A node of 2^l bits is at level l of the tree.
docs/glossary.md defines lane.
"""

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar.arithmetic import INFINITE_METRIC, min_star
from sapit_fec.fec.polar.layout import Words
from sapit_fec.simd.jit import helper
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.memory import aligned_zeros, load, store
from sapit_fec.simd.ops import lane_bits, maximum, minimum, select, splat
from sapit_fec.simd.vector import LANES, Vec

# The rows of `state`.
LANE = 0
"""The index of each lane. As this row is the first, `load(state, lane)` reads it."""
IN_LIST = 1
"""-1 in the lanes that belong to a list, and 0 in those that pad it to a power of two."""
SCRATCH, LIKELY_KEY, UNLIKELY_KEY = 2, 3, 4
PARENT = 5
"""After `prune`, the lane that each path comes from."""
METRIC = 6
UNLISTED = 7
"""The metric of the unlisted mass of all the paths that were pruned in this lane."""
OFFSET = 8
"""The sum of what `normalise` has subtracted from the frame's metrics."""
PRUNED = 9
"""Two rows: the metrics of the extensions by 0 and by 1 that were just pruned in this lane."""
LIKELY, UNLIKELY = 11, 12
"""The metrics of a path's two extensions. The rows from LIKELY on move with their paths."""
LIKELY_BIT = 13
"""The bit of the likely extension: -1 for a one, and 0 for a zero."""
PC_SUMS = 14
"""The running sums of 5G's parity checks, one in each bit."""
ORIGIN = 15
"""One row for each level of the tree: the lane that holds what the path stored at that level."""

CHOSEN = np.iinfo(np.int32).max
"""A key that `prune` never picks. It marks extensions that it has chosen, and padding lanes."""


@helper
def frame_minimum(values: Vec, indices: Vec, lanes_per_frame: int) -> Vec:
    """In each lane, the minimum over those lanes of the vector that belong to the same frame."""
    distance = 1
    while distance < min(lanes_per_frame, LANES):
        values = minimum(values, permute(values, indices ^ distance))
        distance *= 2
    return values


@helper
def prune(state: Words, lanes_per_frame: int, width: int) -> bool:
    """Keep each frame's best extensions, and return whether any of them is an unlikely one.

    The best unlikely extension replaces the worst likely one for as long as it is better. Few are,
    so this is faster than sorting. A key is a metric with its lane's index in the lowest bits.
    Afterwards PARENT is set, and UNLIKELY_KEY is CHOSEN where a path's unlikely extension survives.
    """
    low_bits, indices = width - 1, load(state, LANE)
    for lane in range(0, width, LANES):
        index, in_list = load(state, lane), load(state, IN_LIST * width + lane) < 0
        likely = (load(state, LIKELY * width + lane) & ~low_bits) | index
        unlikely = (load(state, UNLIKELY * width + lane) & ~low_bits) | index
        store(state, LIKELY_KEY * width + lane, select(in_list, likely, -1))
        store(state, UNLIKELY_KEY * width + lane, select(in_list, unlikely, CHOSEN))
        store(state, PARENT * width + lane, index)
    changed = False
    while True:
        worst, best = load(state, LIKELY_KEY * width), load(state, UNLIKELY_KEY * width)
        for lane in range(LANES, width, LANES):
            worst = maximum(worst, load(state, LIKELY_KEY * width + lane))
            best = minimum(best, load(state, UNLIKELY_KEY * width + lane))
        worst = -frame_minimum(-worst, indices, lanes_per_frame)
        best = frame_minimum(best, indices, lanes_per_frame)
        swap = (best | low_bits) < (worst & ~low_bits)
        if not lane_bits(swap):
            return changed
        changed = True
        for lane in range(0, width, LANES):
            likely = load(state, LIKELY_KEY * width + lane)
            unlikely = load(state, UNLIKELY_KEY * width + lane)
            parent = load(state, PARENT * width + lane)
            pruned = swap & (likely == worst)
            store(state, LIKELY_KEY * width + lane, select(pruned, -1, likely))
            chosen = swap & (unlikely == best)
            store(state, UNLIKELY_KEY * width + lane, select(chosen, CHOSEN, unlikely))
            store(state, PARENT * width + lane, select(pruned, best & low_bits, parent))


@helper
def permute_rows(rows: Words, first: int, count: int, state: Words, order: int, width: int) -> None:
    """Permute the lanes of `count` rows, from row `first` on.

    Row number `order` of `state` gives the source of each lane.
    """
    begin, end, order = first * width, (first + count) * width, order * width
    if width == LANES:
        source = load(state, order)
        for at in range(begin, end, LANES):
            store(rows, at, permute(load(rows, at), source))
        return
    for at in range(begin, end, width):
        for lane in range(0, width, LANES):
            store(state, SCRATCH * width + lane, load(rows, at + lane))
        # The vector method below takes (width / 16)^2 permutations, so wide rows go lane by lane.
        if width > 8 * LANES:
            for lane in range(width):
                rows[at + lane] = state[SCRATCH * width + state[order + lane]]
            continue
        for lane in range(0, width, LANES):
            source = load(state, order + lane)
            found = permute(load(state, SCRATCH * width), source)
            for part in range(LANES, width, LANES):
                candidate = permute(load(state, SCRATCH * width + part), source)
                found = select(source >= part, candidate, found)
            store(rows, at + lane, found)


def new_state(list_size: int, lanes_per_frame: int, levels: int) -> Words:
    """Allocate `state` for a tree of this many levels, and fill its two constant rows."""
    state = aligned_zeros((ORIGIN + levels, max(lanes_per_frame, LANES)), np.int32)
    state[LANE] = np.arange(state.shape[1])
    state[IN_LIST] = np.where(state[LANE] % lanes_per_frame < list_size, -1, 0)
    return state.reshape(-1)


@helper
def start_paths(
    prefix: Llrs,
    first_row: int,
    first: int,
    last: int,
    lanes_per_frame: int,
    tree: Llrs,
    state: Words,
    metrics: Llrs,
) -> None:
    """Start each frame with one path, and copy its LLRs to all its lanes of `tree`.

    `prefix` is a tree of LLRs (see `nodes`) with one frame in each lane, in which the steps before
    the first decision have been done. Its rows from `first_row` on are copied, for the frames in
    its lanes from `first` on. Lanes beyond the `last` frame repeat it, because LLRs of 0 there
    would keep the other frames from taking the shortcuts of `schedule.list_steps`.
    """
    width, source, halved = max(lanes_per_frame, LANES), load(state, LANE), lanes_per_frame
    while halved > 1:  # source //= lanes_per_frame, by shifts.
        source, halved = source >> 1, halved >> 1
    source = minimum(source + first, last)
    for lane in range(0, width, LANES):
        for row in range(first_row, len(prefix) // LANES):
            store(tree, row * width + lane, permute(load(prefix, row * LANES), source))
    for lane in range(0, width, LANES):
        is_first = (load(state, lane) & (lanes_per_frame - 1)) == 0
        store(metrics, METRIC * width + lane, select(is_first, 0.0, INFINITE_METRIC))
        store(metrics, UNLISTED * width + lane, splat(metrics, INFINITE_METRIC))
        store(state, PC_SUMS * width + lane, splat(state, 0))
        for at in range(ORIGIN * width + lane, len(state), width):
            store(state, at, load(state, lane))
    store(metrics, OFFSET * width, splat(metrics, 0.0))


@helper
def normalise(state: Words, metrics: Llrs, lanes_per_frame: int, width: int) -> Vec:
    """Subtract each frame's least metric and return it, so that long codes lose no precision."""
    least = load(metrics, METRIC * width)
    for lane in range(LANES, width, LANES):
        least = minimum(least, load(metrics, METRIC * width + lane))
    least = frame_minimum(least, load(state, LANE), lanes_per_frame)
    for lane in range(0, width, LANES):
        store(metrics, METRIC * width + lane, load(metrics, METRIC * width + lane) - least)
        store(metrics, UNLISTED * width + lane, load(metrics, UNLISTED * width + lane) - least)
    store(metrics, OFFSET * width, load(metrics, OFFSET * width) + least)
    return least


@helper
def unlisted_metric(state: Words, metrics: Llrs, lanes_per_frame: int, width: int) -> Vec:
    """In each lane, the metric of its frame's whole unlisted mass."""
    unlisted, distance = load(metrics, UNLISTED * width), 1
    for lane in range(LANES, width, LANES):
        unlisted = min_star(unlisted, load(metrics, UNLISTED * width + lane))
    while distance < min(lanes_per_frame, LANES):
        unlisted = min_star(unlisted, permute(unlisted, load(state, LANE) ^ distance))
        distance *= 2
    return unlisted


@helper
def reset_origin(state: Words, level: int, width: int) -> None:
    """Record that each path's data at this level of the tree is now in the path's own lane."""
    for lane in range(0, width, LANES):
        store(state, (ORIGIN + level) * width + lane, load(state, lane))


@helper
def add_unlisted(metric: Vec, metrics: Llrs, width: int, lane: int) -> None:
    at = UNLISTED * width + lane
    store(metrics, at, min_star(load(metrics, at), metric))


@helper
def collect_pruned(
    constrained: bool, penalty: float, state: Words, metrics: Llrs, width: int
) -> None:
    """Fill the rows PRUNED with what `prune` discarded, and add that to the unlisted mass.

    `penalty` is ln 2 times the number of frozen and parity-check bits after the node. The node is
    `constrained` if it has only such bits itself. Its other extension then leads to no codeword, so
    it adds nothing.
    """
    for lane in range(0, width, LANES):
        likely = unlikely = splat(metrics, INFINITE_METRIC)
        if not constrained:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            chosen = load(state, UNLIKELY_KEY * width + lane) == CHOSEN
            likely = select(stays, likely, load(metrics, LIKELY * width + lane) + penalty)
            unlikely = select(chosen, unlikely, load(metrics, UNLIKELY * width + lane) + penalty)
            add_unlisted(min_star(likely, unlikely), metrics, width, lane)
        one = load(state, LIKELY_BIT * width + lane) < 0
        store(metrics, PRUNED * width + lane, select(one, unlikely, likely))
        store(metrics, (PRUNED + 1) * width + lane, select(one, likely, unlikely))


@helper
def all_likely_survive(state: Words, metrics: Llrs, lanes_per_frame: int, width: int) -> bool:
    """Whether every UNLIKELY metric is above every LIKELY metric of its frame."""
    worst, best = splat(metrics, 0.0), splat(metrics, INFINITE_METRIC)
    for lane in range(0, width, LANES):
        in_list = load(state, IN_LIST * width + lane) < 0
        worst = maximum(worst, select(in_list, load(metrics, LIKELY * width + lane), 0.0))
        best = minimum(best, load(metrics, UNLIKELY * width + lane))
    return not lane_bits(frame_minimum(best, load(state, LANE), lanes_per_frame) <= worst)
