"""Successive cancellation with a list, with exact costs and a path in each lane.

Beside the list it sums the probability of the codewords that it has dropped: each dropped path's
own, times 1/2 for each constraint that was still to come. That is SO-SCL (Yuan, Duffy and Medard,
arXiv 2412.03623).
"""

import math
from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar.arithmetic import NEVER, box_plus, doubt, either
from sapit_fec.fec.polar.layout import WORD_BITS
from sapit_fec.fec.polar.nodes import Words, combine, descend_right, harden, read_frames, repeat
from sapit_fec.fec.polar.paths import (
    CHECKS,
    COST,
    LIKELY,
    LISTED,
    LOST,
    NUMBER,
    OFFSET,
    ORIGIN,
    PARENT,
    REST,
    RISING,
    TAKEN,
    UNLIKELY,
    VALUE,
    compete,
    follow,
    least_in_frame,
)
from sapit_fec.fec.polar.schedule import FREE, LEFT, LEVEL, REPETITION, RIGHT, UP, Steps
from sapit_fec.fec.polar.tracing import (
    NOTES,
    SCALE,
    SOURCE,
    WORD,
    trace_leaf,
    trace_left,
    trace_right,
)
from sapit_fec.simd.functions import exp, log
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import fma, lane_bits, maximum, minimum, reinterpret, select, splat
from sapit_fec.simd.vector import LANES, Vec

_LN2 = math.log(2)


WORDS_ONLY, WITH_REST, TRACED = range(3)
"""How much a search finds out about the paths that it drops."""


class Candidates(NamedTuple):
    """The lists of a batch.

    Attributes:
        words: The mother codewords, (groups, N / 32, width).
        costs: Their costs (frames, share), which are NEVER in empty lanes.
        rest: The cost of all other codewords, (frames,).
        masses: How that divides between the values of each bit of x, (frames, 2, N).
        history: What `source_masses` needs to tell the same of u.
    """

    words: Words
    costs: Llrs
    rest: Llrs
    masses: Llrs
    history: Words


def lanes_for(list_size: int) -> int:
    return 1 << (list_size - 1).bit_length()


def search(
    llr: Llrs, steps: Steps, list_size: int, effort: int = WORDS_ONLY, splits: int = 0
) -> Candidates:
    """Decode LLRs (frames, N). A frame's costs are exact but for one offset.

    For a history, give the number of `splits` in `steps`, which may then have no shortcuts.
    """
    (frames, length), share = llr.shape, lanes_for(list_size)
    width, levels, traced = max(share, LANES), length.bit_length(), effort == TRACED
    groups = -(-frames * share // width)
    state = aligned_zeros((ORIGIN + levels, width), np.int32)
    state[NUMBER] = np.arange(width)
    state[LISTED] = np.where(state[NUMBER] % share < list_size, -1, 0)
    state, tree = state.reshape(-1), aligned_empty(2 * length * width)
    masses = aligned_empty(4 * length * width * traced)
    notes = aligned_zeros(levels * NOTES * width, np.int32)
    words = aligned_zeros((groups, length // WORD_BITS * width), np.int32)
    costs, rest = np.empty((2, groups * width), np.float32)
    root_masses = np.empty((frames * traced, 2, length), np.float32)
    history = aligned_empty((groups, splits and splits + 1, 3, width), np.int32)
    work = tree, tree.view(np.int32), state, state.view(np.float32), masses, notes
    results = words, costs, rest, root_masses, history
    _search(
        llr,
        steps,
        share,
        effort,
        aligned_empty(2 * length * LANES),
        *work,
        notes.view(np.float32),
        *results,
    )
    words = words.reshape(groups, length // WORD_BITS, width)
    costs, rest = costs.reshape(-1, share)[:frames], rest[::share][:frames].copy()
    return Candidates(words, costs, rest, root_masses, history)


@helper
def _descend_left(tree: Llrs, span: int) -> None:
    for at in range(span >> 1, span, LANES):
        store(tree, at, box_plus(load(tree, at + (span >> 1)), load(tree, at + span)))


@helper
def _begin(
    trunk: Llrs,
    lowest: int,
    first: int,
    last: int,
    share: int,
    tree: Llrs,
    state: Words,
    costs: Llrs,
) -> None:
    """Give each frame one path, and each lane its frame's LLRs from the row `lowest` on.

    The frames are those in the lanes of `trunk` from `first`. Lanes past the `last` frame repeat
    it: zeros would keep the others from their shortcuts.
    """
    width, source, halved = max(share, LANES), load(state, NUMBER), share
    while halved > 1:
        source, halved = source >> 1, halved >> 1
    source = minimum(source + first, last)
    for lane in range(0, width, LANES):
        for row in range(lowest, len(trunk) // LANES):
            store(tree, row * width + lane, permute(load(trunk, row * LANES), source))
    for lane in range(0, width, LANES):
        store(costs, COST * width + lane, select((load(state, lane) & share - 1) == 0, 0.0, NEVER))
        store(costs, REST * width + lane, splat(costs, NEVER))
        store(state, CHECKS * width + lane, splat(state, 0))
        for at in range(ORIGIN * width + lane, len(state), width):
            store(state, at, load(state, lane))
    store(costs, OFFSET * width, splat(costs, 0.0))


@helper
def _price(tree: Llrs, size: int, width: int, lane: int, costs: Llrs) -> tuple[Vec, Vec, Vec]:
    """A path's cost with the node's likeliest word, and what all zeros and all ones add to it."""
    base = zeros = ones = splat(tree, 0.0)
    for at in range(size * width + lane, 2 * size * width, width):
        value = load(tree, at)
        base += doubt(abs(value))
        zeros -= minimum(value, 0.0)
        ones += maximum(value, 0.0)
    return base + load(costs, COST * width + lane), zeros, ones


@helper
def _drop(cost: Vec, costs: Llrs, width: int, lane: int) -> None:
    store(costs, REST * width + lane, either(load(costs, REST * width + lane), cost))


@helper
def _note_lost(bound: bool, to_come: float, state: Words, costs: Llrs, width: int) -> None:
    """Add to the rest what `compete` has dropped. A path that lost its lane has lost both values.

    What breaks a constraint is no codeword, and so no loss.
    """
    for lane in range(0, width, LANES):
        likely = unlikely = splat(costs, NEVER)
        if not bound:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            taken = load(state, RISING * width + lane) == TAKEN
            likely = select(stays, NEVER, load(costs, LIKELY * width + lane) + to_come)
            unlikely = select(taken, NEVER, load(costs, UNLIKELY * width + lane) + to_come)
            _drop(either(likely, unlikely), costs, width, lane)
        one = load(state, VALUE * width + lane) < 0
        store(costs, LOST * width + lane, select(one, unlikely, likely))
        store(costs, (LOST + 1) * width + lane, select(one, likely, unlikely))


@helper
def _record(history: Words, split: int, state: Words, costs: Llrs, width: int) -> None:
    """Write the entry of a split, once VALUE has followed the paths."""
    offset = load(costs, OFFSET * width)
    for lane in range(0, width, LANES):
        at, parent = 3 * split * width + lane, load(state, PARENT * width + lane)
        for value in range(2):
            lost = load(costs, (LOST + value) * width + lane) + offset
            store(history, at + value * width, reinterpret(lost, np.int32))
        likely = load(state, VALUE * width + lane)
        bit = select(parent == load(state, lane), likely, ~likely) & 1
        store(history, at + 2 * width, parent << 1 | bit)


@helper
def _is_settled(state: Words, costs: Llrs, share: int, width: int) -> bool:
    """Whether every UNLIKELY cost is above every LIKELY cost of its frame."""
    dearest, cheapest = splat(costs, 0.0), splat(costs, NEVER)
    for lane in range(0, width, LANES):
        listed = load(state, LISTED * width + lane) < 0
        dearest = maximum(dearest, select(listed, load(costs, LIKELY * width + lane), 0.0))
        cheapest = minimum(cheapest, load(costs, UNLIKELY * width + lane))
    return not lane_bits(least_in_frame(cheapest, load(state, NUMBER), share) <= dearest)


@helper
def _needs_no_split(tree: Llrs, size: int, state: Words, costs: Llrs, share: int) -> bool:
    """Whether every path would leave a free node with its hard decisions, and no other word.

    If so, LIKELY is a path's cost with them and UNLIKELY that of all its other words together.
    Those have s = prod(1 + e^-|L|) - 1 times the probability. The weakest bit gives a first test.
    """
    width = max(share, LANES)
    for lane in range(0, width, LANES):
        weakest, cost = splat(tree, NEVER), load(costs, COST * width + lane)
        for at in range(size * width + lane, 2 * size * width, width):
            weakest = minimum(weakest, abs(load(tree, at)))
        store(costs, VALUE * width + lane, weakest)
        store(costs, LIKELY * width + lane, cost)
        store(costs, UNLIKELY * width + lane, cost + weakest)
    if not _is_settled(state, costs, share, width):
        return False
    for lane in range(0, width, LANES):
        weakest, scaled = load(costs, VALUE * width + lane), splat(tree, 0.0)
        unit = exp(-minimum(weakest, 40.0))
        for at in range(size * width + lane, 2 * size * width, width):
            odds = exp(maximum(weakest - abs(load(tree, at)), -40.0))
            scaled = minimum(fma(odds, fma(scaled, unit, 1.0), scaled), 1e18)
        gap = weakest - log(scaled)
        cost = load(costs, COST * width + lane) + doubt(maximum(gap, 0.0))
        store(costs, LIKELY * width + lane, cost)
        store(costs, UNLIKELY * width + lane, cost + gap)
    return _is_settled(state, costs, share, width)


@helper
def _level(state: Words, costs: Llrs, scales: Llrs, share: int, width: int) -> None:
    """Make each frame's least cost 0, so that long codes lose no precision."""
    least = load(costs, COST * width)
    for lane in range(LANES, width, LANES):
        least = minimum(least, load(costs, COST * width + lane))
    least = least_in_frame(least, load(state, NUMBER), share)
    for lane in range(0, width, LANES):
        store(costs, COST * width + lane, load(costs, COST * width + lane) - least)
        store(costs, REST * width + lane, load(costs, REST * width + lane) - least)
    store(costs, OFFSET * width, load(costs, OFFSET * width) + least)
    for at in range(SCALE * width, len(scales), NOTES * width):
        store(scales, at, load(scales, at) - least)


@helper
def _whole_rest(state: Words, costs: Llrs, share: int, width: int) -> Vec:
    """The rest of each lane's frame."""
    rest, distance = load(costs, REST * width), 1
    for lane in range(LANES, width, LANES):
        rest = either(rest, load(costs, REST * width + lane))
    while distance < min(share, LANES):
        rest = either(rest, permute(rest, load(state, NUMBER) ^ distance))
        distance *= 2
    return rest


@helper
def _offer(
    tree: Llrs, size: int, bound: bool, check: int, state: Words, costs: Llrs, width: int
) -> None:
    """Price both words of a node whose bits are all equal. A constraint leaves only one."""
    for lane in range(0, width, LANES):
        base, zeros, ones = _price(tree, size, width, lane, costs)
        one = ones < zeros
        if bound:
            one = (load(state, CHECKS * width + lane) & check) > 0
        store(costs, LIKELY * width + lane, base + select(one, ones, zeros))
        store(costs, UNLIKELY * width + lane, base + select(one, zeros, ones))
        store(state, VALUE * width + lane, select(one, splat(state, -1), 0))


@helper
def _extend(
    words: Words, start: int, size: int, enters: int, split: bool, state: Words, width: int
) -> None:
    """Give each path its word. A path that has changed lanes takes the unlikely one."""
    for lane in range(0, width, LANES):
        value, cost = load(state, VALUE * width + lane), load(state, LIKELY * width + lane)
        if split:
            stays = load(state, PARENT * width + lane) == load(state, lane)
            value = select(stays, value, ~value)
            cost = select(stays, cost, load(state, UNLIKELY * width + lane))
        store(state, COST * width + lane, cost)
        store(state, CHECKS * width + lane, load(state, CHECKS * width + lane) ^ value & enters)
        repeat(value < 0, words, start, size, width, lane)


@helper
def _mark(state: Words, level: int, width: int) -> None:
    for lane in range(0, width, LANES):
        store(state, (ORIGIN + level) * width + lane, load(state, lane))


@helper
def _note_turn(
    words: Words, start: int, level: int, state: Words, notes: Words, width: int
) -> None:
    for lane in range(0, width, LANES):
        at = level * NOTES * width + lane
        store(notes, at + SOURCE * width, load(state, (ORIGIN + level) * width + lane))
        store(notes, at + WORD * width, load(words, (start >> 5) * width + lane))


@helper
def _pass_free_node(to_come: float, costs: Llrs, width: int) -> None:
    """Take the costs that `_needs_no_split` has found."""
    for lane in range(0, width, LANES):
        kept, lost = load(costs, LIKELY * width + lane), load(costs, UNLIKELY * width + lane)
        store(costs, COST * width + lane, kept)
        store(costs, LOST * width + lane, lost + to_come)
        store(costs, (LOST + 1) * width + lane, lost - kept)
        _drop(lost + to_come, costs, width, lane)


@kernel
def _search(
    llr: Llrs,
    steps: Steps,
    share: int,
    effort: int,
    trunk: Llrs,
    tree: Llrs,
    tree_bits: Words,
    state: Words,
    costs: Llrs,
    masses: Llrs,
    notes: Words,
    scales: Llrs,
    all_words: Words,
    all_costs: Llrs,
    all_rests: Llrs,
    root_masses: Llrs,
    histories: Words,
) -> None:
    """`tree_bits` is `tree`, `costs` is `state` and `scales` is `notes`, under the other type.

    A split moves only `state` and the word being written. What a path has stored at a level of the
    tree follows when it is next read, if the level's bit in `moved` says that it has to. The first
    steps to the left are the same for all paths, so `trunk` takes them for 16 frames at once.
    """
    length, width, traced = llr.shape[1], max(share, LANES), effort == TRACED
    moving, shared = len(state) // width - LIKELY, 0
    while steps[shared, 0] == LEFT:
        shared += 1
    for group in range(len(all_words)):
        words, history, first = all_words[group], histories[group], group * width // share
        if first % LANES == 0:
            read_frames(llr, first, trunk)
            for row in range(shared):
                _descend_left(trunk, steps[row, 2] * LANES)
        last = len(llr) - 1 - (first & -LANES)
        _begin(trunk, length >> shared, first % LANES, min(last, LANES), share, tree, state, costs)
        row, moved, splits = shared, 0, 0
        while row < len(steps):
            step, start, size, level = steps[row, 0], steps[row, 1], steps[row, 2], steps[row, 3]
            to_come, detail = steps[row, 4] * _LN2, steps[row, 5]
            row += 1
            if step == LEFT:
                _descend_left(tree, size * width)
                _mark(state, level, width)
                moved &= ~(1 << level)
            elif step == RIGHT:
                if traced:
                    trace_left(tree, level, detail > 0, masses, scales, width)
                    _note_turn(words, start, level, state, notes, width)
                if moved >> level & 1 and size < length:
                    follow(tree_bits, size, size, state, ORIGIN + level, width)
                descend_right(tree, words, start, size, width)
                _mark(state, level, width)
                moved &= ~(1 << level)
            elif step == UP:
                if traced:
                    trace_right(words, start, level, state, masses, notes, scales, share)
                if moved >> level & 1 and size > 32:
                    follow(words, start >> 5, size >> 6, state, ORIGIN + level, width)
                combine(words, start, size, width)
            elif step == LEVEL:
                _level(state, costs, scales, share, width)
            else:
                if step == FREE:
                    if not _needs_no_split(tree, size, state, costs, share):
                        continue
                    harden(tree, size, words, start, size, width)
                    _pass_free_node(to_come, costs, width)
                    row = detail
                else:
                    bound = step != REPETITION
                    _offer(tree, size, bound, detail, state, costs, width)
                    split = not bound and compete(state, share, width)
                    if effort:
                        _note_lost(bound, to_come, state, costs, width)
                    if split:
                        follow(state, LIKELY, moving, state, PARENT, width)
                        follow(words, start >> 5, 1, state, PARENT, width)
                        moved = -1
                    if len(history) and not bound:
                        _record(history, splits, state, costs, width)
                        splits += 1
                    _extend(words, start, size, detail, split, state, width)
                if traced:
                    trace_leaf(tree, level, step == FREE, state, costs, masses, scales, share)
        rest = _whole_rest(state, costs, share, width)
        for lane in range(0, width, LANES):
            store(all_costs, group * width + lane, load(costs, COST * width + lane))
            store(all_rests, group * width + lane, rest)
        if len(history):
            whole = rest + load(costs, OFFSET * width)
            store(history, 3 * splits * width, reinterpret(whole, np.int32))
        # All mass has come back to the lane of each frame's first path.
        for i in range(2 * length * traced):
            for frame in range(first, min(first + width // share, len(llr))):
                lane = (frame - first) * share
                root_masses[frame, i & 1, i >> 1] = masses[(2 * length + i) * width + lane]
