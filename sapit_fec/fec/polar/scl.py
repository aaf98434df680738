"""Successive cancellation list (SCL) decoding, with exact metrics and one path in each lane.

The algorithm is that of Tal and Vardy, "List decoding of polar codes", 2015, in the LLR form of
Balatsoukas-Stimming, Bastani Parizi and Burg, "LLR-based successive cancellation list decoding of
polar codes", 2015. A path's metric is -ln P(its bits of u | y).

For soft output it also estimates the probability mass of the codewords outside the list, the
unlisted mass. That is the sum, over the pruned paths, of the path's probability times 2^-c, where c
counts the frozen and parity-check bits after the point of pruning. This is SO-SCL (Yuan, Duffy and
Medard, "Soft-output successive cancellation list decoding", arXiv 2412.03623). The CRC bits are
added to c afterwards, in `decoder`.

The kernel interprets the table `steps` of `schedule.list_steps`, which defines its columns and the
rate-1 shortcuts. `leaves` has the steps that decide bits. A group is the frames that are decoded
together in one row of `width` lanes. `paths` describes the lanes and the buffer `state`, `nodes`
describes `tree` and `words`, and `marginals` describes `masses`, `level_state` and `history`.

`@kernel` and `@helper` compile a function with numba (`simd/jit.py`), and a `Vec` is a SIMD vector
of 16 lanes. `Words` are int32 arrays of packed bits, so bit i lies in word i >> 5, at place i & 31.

`layout.py` defines u, x and N. docs/glossary.md defines kernel and lane.
"""

import math
from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.polar import leaves, marginals, nodes, paths
from sapit_fec.fec.polar.arithmetic import box_plus
from sapit_fec.fec.polar.layout import WORD_BITS, Words
from sapit_fec.fec.polar.paths import LIKELY, METRIC, OFFSET, ORIGIN, PARENT
from sapit_fec.fec.polar.schedule import COMBINE, LEFT, NORMALISE, RATE_1, REPETITION, RIGHT, Steps
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import reinterpret
from sapit_fec.simd.vector import LANES

_LN2 = math.log(2)

LIST_ONLY, WITH_UNLISTED, WITH_MARGINALS = range(3)
"""What `decode` computes: the list, also the mass outside it, or also that mass's marginals."""


class PathList(NamedTuple):
    """The final list of each frame.

    Attributes:
        words: The packed mother codewords, (groups, N / 32, width).
        metrics: Their path metrics (frames, lanes_per_frame); INFINITE_METRIC in empty lanes.
        unlisted: The metric of the unlisted mass, (frames,).
        masses: The unlisted mass with each bit of x at 0 and at 1, (frames, 2, N), up to a factor
            for each frame. It is empty unless the output is WITH_MARGINALS.
        history: The record of the splits, from which `marginals.u_masses` finds the masses of u.
    """

    words: Words
    metrics: Llrs
    unlisted: Llrs
    masses: Llrs
    history: Words


def lanes_for(list_size: int) -> int:
    """The lanes per frame: the list size, rounded up to a power of two."""
    return 1 << (list_size - 1).bit_length()


def decode(
    llr: Llrs, steps: Steps, list_size: int, output: int = LIST_ONLY, splits: int = 0
) -> PathList:
    """Decode LLRs (frames, N). The metrics of a frame are exact up to a common offset.

    A split is a step that decides a message or CRC bit. If `splits` is not 0, every split is
    recorded in `PathList.history`. `steps` must then have no shortcuts, and `splits` must be their
    number of splits.
    """
    (frames, length), lanes_per_frame = llr.shape, lanes_for(list_size)
    width, levels = max(lanes_per_frame, LANES), length.bit_length()
    has_masses = output == WITH_MARGINALS  # If not, the arrays that it multiplies are empty.
    groups = -(-frames * lanes_per_frame // width)
    state = paths.new_state(list_size, lanes_per_frame, levels)
    # A tree has 2 N rows, and `masses` has two rows for each of those.
    tree, prefix = aligned_empty(2 * length * width), aligned_empty(2 * length * LANES)
    masses = aligned_empty(4 * length * width * has_masses)
    level_state = aligned_zeros(levels * marginals.LEVEL_ROWS * width, np.int32)
    words = aligned_zeros((groups, length // WORD_BITS * width), np.int32)
    metrics, unlisted = np.empty((2, groups * width), np.float32)
    root_masses = np.empty((frames * has_masses, 2, length), np.float32)
    # Three rows for each split, and one more entry for the final unlisted mass.
    history = aligned_empty((groups, splits + 1 if splits else 0, 3, width), np.int32)
    scales = level_state.view(np.float32)
    work = tree, tree.view(np.int32), state, state.view(np.float32), masses, level_state, scales
    results = words, metrics, unlisted, root_masses, history
    _decode(llr, steps, lanes_per_frame, output, prefix, *work, *results)
    words = words.reshape(groups, length // WORD_BITS, width)
    metrics = metrics.reshape(-1, lanes_per_frame)[:frames]
    unlisted = unlisted[::lanes_per_frame][:frames].copy()
    return PathList(words, metrics, unlisted, root_masses, history)


@helper
def _descend_left(tree: Llrs, span: int) -> None:
    """The left child's LLRs, by the exact f. `span` is the node's size times the row width."""
    for at in range(span >> 1, span, LANES):
        store(tree, at, box_plus(load(tree, at + (span >> 1)), load(tree, at + span)))


@kernel
def _decode(
    llr: Llrs,
    steps: Steps,
    lanes_per_frame: int,
    output: int,
    prefix: Llrs,
    tree: Llrs,
    tree_bits: Words,
    state: Words,
    metrics: Llrs,
    masses: Llrs,
    level_state: Words,
    scales: Llrs,
    all_words: Words,
    all_metrics: Llrs,
    all_unlisted: Llrs,
    root_masses: Llrs,
    histories: Words,
) -> None:
    """Follow `steps` for each group of frames, and fill the arrays of a `PathList`.

    `tree_bits` is an int32 view of `tree`. `metrics` and `scales` are float32 views of `state` and
    `level_state`, for their rows of path metrics and of the scale factors of `masses`.

    Paths are copied lazily. When a path is replaced by a copy of another, only `state` and the
    current row of `words` move to the new lanes, and the bit mask `stale` marks every level of the
    tree as out of place. The LLRs and partial sums of a marked level are moved when they are next
    read. The leading LEFT steps are the same for all paths of a frame, so they are done in
    `prefix`, a tree with one frame in each lane, for 16 frames at once.
    """
    length, width, has_masses = llr.shape[1], max(lanes_per_frame, LANES), output == WITH_MARGINALS
    # The rows of `state` from number LIKELY on move with a path.
    path_rows, prefix_steps = len(state) // width - LIKELY, 0
    while steps[prefix_steps, 0] == LEFT:
        prefix_steps += 1
    for group in range(len(all_words)):
        words, history, first = all_words[group], histories[group], group * width // lanes_per_frame
        if first % LANES == 0:
            nodes.read_frames(llr, first, prefix)
            for row in range(prefix_steps):
                _descend_left(prefix, steps[row, 2] * LANES)
        # `last` is the lane of `prefix` with the batch's last frame, or 16 if that comes later.
        # `first & -LANES` rounds down to a multiple of 16.
        first_row, last = length >> prefix_steps, min(len(llr) - 1 - (first & -LANES), LANES)
        paths.start_paths(
            prefix, first_row, first % LANES, last, lanes_per_frame, tree, state, metrics
        )
        row, stale, splits = prefix_steps, 0, 0
        while row < len(steps):
            step, start, size, level = steps[row, 0], steps[row, 1], steps[row, 2], steps[row, 3]
            # `operand` is a flag for RIGHT (the left child is all frozen), the step to jump to for
            # RATE_1, and a mask of parity checks at other leaves.
            penalty, operand = steps[row, 4] * _LN2, steps[row, 5]
            row += 1
            if step == LEFT:
                _descend_left(tree, size * width)
                paths.reset_origin(state, level, width)
                stale &= ~(1 << level)
            elif step == RIGHT:
                if has_masses:
                    marginals.from_left_child(tree, level, operand > 0, masses, scales, width)
                    marginals.save_level_state(words, start, level, state, level_state, width)
                if (stale >> level) & 1 and size < length:
                    paths.permute_rows(tree_bits, size, size, state, ORIGIN + level, width)
                nodes.descend_right(tree, words, start, size, width)
                paths.reset_origin(state, level, width)
                stale &= ~(1 << level)
            elif step == COMBINE:
                if has_masses:
                    marginals.add_right_child(
                        words, start, level, state, masses, level_state, scales, lanes_per_frame
                    )
                # The left child's size / 64 rows of `words`. A node of up to 32 bits lies in the
                # current row, which has moved already.
                if (stale >> level) & 1 and size > 32:
                    paths.permute_rows(words, start >> 5, size >> 6, state, ORIGIN + level, width)
                nodes.combine(words, start, size, width)
            elif step == NORMALISE:
                least = paths.normalise(state, metrics, lanes_per_frame, width)
                marginals.shift_scales(scales, least, width)
            else:
                if step == RATE_1:
                    if not leaves.needs_no_split(tree, size, state, metrics, lanes_per_frame):
                        continue
                    nodes.hard_decide(tree, size, words, start, size, width)
                    leaves.accept_hard_decisions(penalty, metrics, width)
                    row = operand
                else:
                    constrained = step != REPETITION  # RATE_0 or PC_BIT, which leave no choice.
                    leaves.branch_metrics(tree, size, constrained, operand, state, metrics, width)
                    split = not constrained and paths.prune(state, lanes_per_frame, width)
                    if output:
                        paths.collect_pruned(constrained, penalty, state, metrics, width)
                    if split:
                        paths.permute_rows(state, LIKELY, path_rows, state, PARENT, width)
                        paths.permute_rows(words, start >> 5, 1, state, PARENT, width)
                        stale = -1
                    if len(history) and not constrained:
                        marginals.record_split(history, splits, state, metrics, width)
                        splits += 1
                    leaves.extend_paths(words, start, size, operand, split, state, width)
                if has_masses:
                    marginals.at_leaf(
                        tree, level, step == RATE_1, state, metrics, masses, scales, lanes_per_frame
                    )
        unlisted = paths.unlisted_metric(state, metrics, lanes_per_frame, width)
        for lane in range(0, width, LANES):
            store(all_metrics, group * width + lane, load(metrics, METRIC * width + lane))
            store(all_unlisted, group * width + lane, unlisted)
        if len(history):
            absolute = unlisted + load(metrics, OFFSET * width)
            store(history, 3 * splits * width, reinterpret(absolute, np.int32))
        # At the root, all of a frame's mass is in the lane of its first path.
        for i in range(2 * length * has_masses):
            for frame in range(first, min(first + width // lanes_per_frame, len(llr))):
                lane = (frame - first) * lanes_per_frame
                root_masses[frame, i & 1, i >> 1] = masses[(2 * length + i) * width + lane]
