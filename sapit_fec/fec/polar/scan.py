"""Soft cancellation (Fayyaz and Barry, 2014): belief propagation in the order of SC."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.polar.arithmetic import box_plus
from sapit_fec.fec.polar.layout import WORD_BITS, Flags
from sapit_fec.fec.polar.nodes import Words, harden, read_frames, transform
from sapit_fec.fec.polar.schedule import FREE, LEFT, RIGHT, Steps
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import lane_bits, select, splat
from sapit_fec.simd.tiles import write_tile
from sapit_fec.simd.vector import LANES, Vec

_CERTAIN = 1e12


class Beliefs(NamedTuple):
    """The extrinsic LLRs of x and the posterior LLRs of u, (frames, N), and how frames ended."""

    extrinsic: Llrs
    source: Llrs
    converged: Flags
    iterations: NDArray[np.int32]


def propagate(llr: Llrs, steps: Steps, root: int, iterations: int, early_stop: bool) -> Beliefs:
    """Decode LLRs (frames, N). A frame has converged once its u encodes to its x."""
    frames, length = llr.shape
    rows = max(4 * length, int((steps[:, 5] + steps[:, 2] // 2).max()))
    beliefs = aligned_zeros(rows * LANES)
    beliefs[length * LANES : 2 * length * LANES] = _CERTAIN
    tree, latest, kept = aligned_zeros((3, 2 * length * LANES))
    words = aligned_empty(length // WORD_BITS * LANES, np.int32)
    out = np.empty((2, frames, length), np.float32)
    ends = np.empty((2, -(-frames // LANES) * LANES), np.int32)
    _propagate(
        llr, steps, root, iterations, early_stop, tree, beliefs, latest, kept, words, out, ends
    )
    return Beliefs(out[0], out[1], ends[0, :frames] == 0, ends[1, :frames])


@helper
def _free_node(tree: Llrs, start: int, size: int, source: Llrs) -> None:
    """The LLRs of a free node's bits of u. It believes nothing, so right children add nothing."""
    begin, span = start * LANES, size * LANES
    for at in range(0, span, LANES):
        store(source, begin + at, load(tree, span + at))
    half = span >> 1
    while half >= LANES:
        for pair in range(0, span >> 1, LANES):
            at = begin + pair + (pair & -half)
            store(source, at, box_plus(load(source, at), load(source, at + half)))
        half >>= 1


@helper
def _sweep(steps: Steps, tree: Llrs, beliefs: Llrs, source: Llrs) -> None:
    for row in range(len(steps)):
        step, start, size = steps[row, 0], steps[row, 1], steps[row, 2]
        if step == FREE:
            _free_node(tree, start, size, source)
            continue
        own, left, right = steps[row, 3] * LANES, steps[row, 4] * LANES, steps[row, 5] * LANES
        half = (size >> 1) * LANES
        for at in range(0, half, LANES):
            a, b = load(tree, 2 * half + at), load(tree, 3 * half + at)
            from_left, from_right = load(beliefs, left + at), load(beliefs, right + at)
            if step == LEFT:
                store(tree, half + at, box_plus(a, b + from_right))
            elif step == RIGHT:
                store(tree, half + at, b + box_plus(a, from_left))
            else:
                store(beliefs, own + at, box_plus(from_left, b + from_right))
                store(beliefs, own + half + at, from_right + box_plus(a, from_left))


@helper
def _disagreement(latest: Llrs, length: int, words: Words) -> Vec:
    """Not 0 where the decisions on u, the first rows of `latest`, do not encode to those on x."""
    found = splat(words, 0)
    for at in range(0, len(words), LANES):
        store(words, at, found)
    harden(latest, 0, words, 0, length, LANES)
    transform(words, length, LANES)
    for row in range(length >> 5):
        encoded = load(words, row * LANES)
        store(words, row * LANES, splat(words, 0))
        harden(latest, length + 32 * row, words, 32 * row, 32, LANES)
        found |= encoded ^ load(words, row * LANES)
    return found


@kernel
def _propagate(
    llr: Llrs,
    steps: Steps,
    root: int,
    iterations: int,
    early_stop: bool,
    tree: Llrs,
    beliefs: Llrs,
    latest: Llrs,
    kept: Llrs,
    words: Words,
    out: Llrs,
    ends: Words,
) -> None:
    """`latest` has the posteriors of u and of x; `kept` has each frame's results as it stopped."""
    frames, length = llr.shape
    span = length * LANES
    for first in range(0, frames, LANES):
        read_frames(llr, first, tree)
        for at in range(4 * span, len(beliefs), LANES):
            store(beliefs, at, splat(beliefs, 0.0))
        count = faults = splat(words, 0)
        running = count == 0
        for _ in range(iterations):
            _sweep(steps, tree, beliefs, latest)
            for at in range(0, span, LANES):
                extrinsic = clip(load(beliefs, root * LANES + at), LLR_LIMIT)
                store(latest, span + at, load(tree, span + at) + extrinsic)
                store(kept, at, select(running, extrinsic, load(kept, at)))
                store(kept, span + at, select(running, load(latest, at), load(kept, span + at)))
            faults = select(running, _disagreement(latest, length, words), faults)
            count = select(running, count + 1, count)
            if early_stop:
                running = ~(faults == 0)
                if not lane_bits(running):
                    break
        store(ends, first, faults)
        store(ends, ends.shape[1] + first, count)
        for part in range(2):
            for column in range(0, length, LANES):
                write_tile(kept, part * span + column * LANES, out[part], first, column)
