"""The Viterbi algorithm, with one sequence in each lane."""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.conv.kernels import (
    ANY_STATE,
    Scratch,
    Swept,
    branch_metrics,
    group_metrics,
    probe,
    read_segment,
    set_boundary,
)
from sapit_fec.fec.conv.semiring import MAX_LOG
from sapit_fec.fec.conv.trellis import Butterflies
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, store, store_part
from sapit_fec.simd.ops import lane_bits, maximum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

_OFF_PATH = -1e9


@helper
def _add_compare_select(
    trellis: Butterflies, old: int, new: int, choices: NDArray[np.uint16], step: int, work: Scratch
) -> Vec:
    """Extend the survivors by a step, noting the lanes that came from the odd state."""
    half = len(trellis.members)
    best = splat(np.float32, _OFF_PATH)
    for group in range(len(trellis.group_labels)):
        g00, g10, g01, g11 = group_metrics(trellis, group, work.gamma)
        for member in range(trellis.group_starts[group], trellis.group_starts[group + 1]):
            j = trellis.members[member]
            even = load(work.alpha, old + 2 * j * LANES)
            odd = load(work.alpha, old + (2 * j + 1) * LANES)
            low, high = maximum(even + g00, odd + g10), maximum(even + g01, odd + g11)
            choices[step, j] = lane_bits(low > even + g00)
            choices[step, j + half] = lane_bits(high > even + g01)
            store(work.alpha, new + j * LANES, low)
            store(work.alpha, new + (j + half) * LANES, high)
            best = maximum(best, maximum(low, high))
    return best


@kernel
def viterbi(
    trellis: Butterflies,
    info_bit: NDArray[np.uint8],
    llr: Singles,
    start: NDArray[np.int64],
    end: NDArray[np.int64],
    probe_steps: NDArray[np.int64],
    choices: NDArray[np.uint16],
    work: Scratch,
    out: Swept,
) -> None:
    """Write each sequence's best path as information LLRs of +1 and -1.

    The backward probes mark the state that the path passes through.
    """
    states, outputs = 2 * len(trellis.members), trellis.labels.shape[1]
    size, steps, width = states * LANES, out.info.shape[1], len(work.info) // LANES
    for row in range(0, len(llr), LANES):
        set_boundary(MAX_LOG, start, row, work.alpha, 0, states)
        old = 0
        best = removed = splat(np.float32, 0.0)
        for step in range(steps):
            if step % width == 0:
                count = min(width, steps - step) * outputs
                read_segment(MAX_LOG, llr, row, step * outputs, count, work)
            for i in range(len(probe_steps)):
                if step == probe_steps[i]:
                    probe(MAX_LOG, work.alpha, old, row, 2 * i, out.probes)
            branch_metrics(MAX_LOG, 0, trellis, step % width, best, work)
            removed += best
            best = _add_compare_select(trellis, old, size - old, choices, step, work)
            old = size - old
        store_part(out.likelihood, row, len(llr) - row, 1, removed)
        for lane in range(min(LANES, len(llr) - row)):
            state = end[row + lane]
            if state == ANY_STATE:
                state = 0
                for other in range(states):
                    if (
                        work.alpha[old + other * LANES + lane]
                        > work.alpha[old + state * LANES + lane]
                    ):
                        state = other
            out.likelihood[row + lane] += work.alpha[old + state * LANES + lane]
            for step in range(steps - 1, -1, -1):
                branch = 2 * state + (np.int64(choices[step, state]) >> lane & 1)
                out.info[row + lane, step] = 1.0 - 2.0 * info_bit[branch]
                state = branch & (states - 1)
                for i in range(len(probe_steps)):
                    if step == probe_steps[i]:
                        for other in range(states):
                            out.probes[row + lane, i, 1, other] = _OFF_PATH * (other != state)
