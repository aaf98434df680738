"""Soft cancellation (SCAN): belief propagation in the order of SC, with one frame in each lane.

See Fayyaz and Barry, "Low-complexity soft-output decoding of polar codes", 2014. Each buffer has
rows of 16 lanes:

    tree: The messages from the channel towards u, laid out as in `nodes`.
    beliefs: The messages from u towards the channel, laid out by `schedule.scan_steps`.
    posterior: N rows of posterior LLRs of u, then N rows of those of x.
    final: N rows of extrinsic LLRs of x, then N rows of posterior LLRs of u. A frame's lane is no
        longer written once that frame has stopped.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `splat(like, value)` fills a vector with `value`, and takes only its element type from
`like`. `at` is an offset into a flat buffer.

`layout.py` defines u, x and N. docs/glossary.md defines lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.polar.arithmetic import box_plus
from sapit_fec.fec.polar.layout import WORD_BITS, Flags, Words
from sapit_fec.fec.polar.nodes import hard_decide, read_frames, transform
from sapit_fec.fec.polar.schedule import LEFT, RATE_1, RIGHT, Steps
from sapit_fec.simd.functions import clip
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import lane_bits, select, splat
from sapit_fec.simd.tiles import write_tile
from sapit_fec.simd.vector import LANES, Vec

# The LLR of a frozen bit, in place of infinity.
_CERTAIN = 1e12


class ScanOutput(NamedTuple):
    """Extrinsic LLRs of x and posterior LLRs of u, (frames, N), and each frame's status."""

    extrinsic: Llrs
    u_llr: Llrs
    converged: Flags
    iterations: NDArray[np.int32]


def decode(llr: Llrs, steps: Steps, root: int, iterations: int, early_stop: bool) -> ScanOutput:
    """Decode LLRs (frames, N). A frame converges once its decisions on u encode to those on x.

    `steps` has the columns (step, start, size, parent, left, right). The last three are the rows of
    `beliefs` for a node and its children, and `root` is that row for the root.
    """
    frames, length = llr.shape
    # `beliefs` has 4 N fixed rows, and then reaches to the end of the last right child's rows.
    rows = max(4 * length, int((steps[:, 5] + steps[:, 2] // 2).max()))
    beliefs = aligned_zeros(rows * LANES)
    beliefs[length * LANES : 2 * length * LANES] = _CERTAIN  # The beliefs of all rate-0 nodes.
    tree, posterior, final = aligned_zeros((3, 2 * length * LANES))
    words = aligned_empty(length // WORD_BITS * LANES, np.int32)
    out = np.empty((2, frames, length), np.float32)
    status = np.empty((2, -(-frames // LANES) * LANES), np.int32)
    buffers = tree, beliefs, posterior, final, words
    _decode(llr, steps, root, iterations, early_stop, *buffers, out, status)
    return ScanOutput(out[0], out[1], status[0, :frames] == 0, status[1, :frames])


@helper
def _rate_1_node(tree: Llrs, start: int, size: int, u_llr: Llrs) -> None:
    """The LLRs of u in a rate-1 node. Its beliefs are all 0, so a right child copies its LLRs."""
    begin, span = start * LANES, size * LANES
    for at in range(0, span, LANES):
        store(u_llr, begin + at, load(tree, span + at))
    half = span >> 1
    while half >= LANES:
        for pair in range(0, span >> 1, LANES):
            # The first index of a butterfly: (pair // half) * 2 * half + pair % half.
            at = begin + pair + (pair & -half)
            store(u_llr, at, box_plus(load(u_llr, at), load(u_llr, at + half)))
        half >>= 1


@helper
def _iterate(steps: Steps, tree: Llrs, beliefs: Llrs, u_llr: Llrs) -> None:
    for row in range(len(steps)):
        step, start, size = steps[row, 0], steps[row, 1], steps[row, 2]
        if step == RATE_1:
            _rate_1_node(tree, start, size, u_llr)
            continue
        parent, left, right = steps[row, 3] * LANES, steps[row, 4] * LANES, steps[row, 5] * LANES
        half = (size >> 1) * LANES
        for at in range(0, half, LANES):
            a, b = load(tree, 2 * half + at), load(tree, 3 * half + at)
            from_left, from_right = load(beliefs, left + at), load(beliefs, right + at)
            if step == LEFT:
                store(tree, half + at, box_plus(a, b + from_right))
            elif step == RIGHT:
                store(tree, half + at, b + box_plus(a, from_left))
            else:
                store(beliefs, parent + at, box_plus(from_left, b + from_right))
                store(beliefs, parent + half + at, from_right + box_plus(a, from_left))


@helper
def _mismatch(posterior: Llrs, length: int, words: Words) -> Vec:
    """Nonzero in the lanes whose decisions on u do not encode to their decisions on x."""
    found = splat(words, 0)
    for at in range(0, len(words), LANES):
        store(words, at, found)  # Clears `words`, as `found` is still 0.
    hard_decide(posterior, 0, words, 0, length, LANES)
    transform(words, length, LANES)
    for row in range(length >> 5):
        encoded = load(words, row * LANES)
        store(words, row * LANES, splat(words, 0))
        hard_decide(posterior, length + 32 * row, words, 32 * row, 32, LANES)
        found |= encoded ^ load(words, row * LANES)
    return found


@kernel
def _decode(
    llr: Llrs,
    steps: Steps,
    root: int,
    iterations: int,
    early_stop: bool,
    tree: Llrs,
    beliefs: Llrs,
    posterior: Llrs,
    final: Llrs,
    words: Words,
    out: Llrs,
    status: Words,
) -> None:
    """Write `final` to `out` (2, frames, N), and the mismatch and iterations to `status`."""
    frames, length = llr.shape
    span = length * LANES
    for first in range(0, frames, LANES):
        read_frames(llr, first, tree)
        # Clear the beliefs of the right children, which the previous frames left behind.
        for at in range(4 * span, len(beliefs), LANES):
            store(beliefs, at, splat(beliefs, 0.0))
        count = mismatch = splat(words, 0)
        running = count == 0
        for _ in range(iterations):
            _iterate(steps, tree, beliefs, posterior)
            for at in range(0, span, LANES):
                extrinsic = clip(load(beliefs, root * LANES + at), LLR_LIMIT)
                store(posterior, span + at, load(tree, span + at) + extrinsic)
                store(final, at, select(running, extrinsic, load(final, at)))
                u_llr = load(posterior, at)
                store(final, span + at, select(running, u_llr, load(final, span + at)))
            mismatch = select(running, _mismatch(posterior, length, words), mismatch)
            count = select(running, count + 1, count)
            if early_stop:
                running = ~(mismatch == 0)
                if not lane_bits(running):
                    break
        store(status, first, mismatch)
        store(status, status.shape[1] + first, count)
        for part in range(2):
            for column in range(0, length, LANES):
                write_tile(final, part * span + column * LANES, out[part], first, column)
