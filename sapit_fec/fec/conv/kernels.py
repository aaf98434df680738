"""Trellis sweeps with one sequence in each lane.

BCJR is written once, over a semiring: probabilities (sum, product), max-log (max, +) or
log-MAP (log-sum-exp, +). Probabilities need no exp or log inside the trellis. They use the whole
of float32's range: state metrics are rescaled to sum to about 2^61 and floored at 2^-62, so no
product is denormal. A floor adds spurious probability, which is harmless while the total
probability of a step dwarfs it; a lane where it does not is reported as unreliable.

Forward metrics are kept only at checkpoints and recomputed one segment at a time, which keeps
them in cache at no cost in accuracy.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.conv.trellis import Butterflies
from sapit_fec.simd.functions import clip, exp, log, log_add, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, store, store_part
from sapit_fec.simd.ops import fma, lane_bits, maximum, minimum, select, splat
from sapit_fec.simd.tiles import Floats, read_tile, write_tile
from sapit_fec.simd.vector import LANES, Vec

PROBABILITY, MAX_LOG, LOG_MAP = range(3)
ANY_STATE = -1

_TOP = 2.0**61
_FLOOR = 2.0**-62
_IMPOSSIBLE = -1e9
_OUTPUT_LIMIT = 100 * LLR_LIMIT
# The least total probability of a step that can be trusted, without and with floored branches.
_TRUSTED = _TOP**2 * 2.0**-56
_TRUSTED_IF_FLOORED = _TOP**2 * 2.0**-30


class Scratch(NamedTuple):
    """Aligned buffers, in vectors: sizes are given for S states and segments of W steps."""

    llr: Floats  # W outputs: a segment's inputs
    weights: Floats  # W outputs 2: the metric of each coded bit being 0 and 1
    gamma: Floats  # labels: one step's branch metrics
    mass: Floats  # labels: one step's sum of alpha beta over the branches of each label
    alpha: Floats  # (W + 1) S
    beta: Floats  # 2 S
    checkpoints: Floats  # segments S
    extrinsic: Floats  # W outputs
    info: Floats  # W


class Sweep(NamedTuple):
    """What a kernel finds for each sequence.

    Attributes:
        extrinsic: (sequences, steps * outputs).
        info: Posterior LLRs of the information bits, (sequences, steps).
        likelihood: Log-likelihood of the inputs, up to a term that no start or end state changes.
        probes: (sequences, 2 probe steps, forward and backward, S) log metrics, the best at 0.
        unreliable: Whether float32 probabilities were too narrow for the sequence.
    """

    extrinsic: Floats
    info: Floats
    likelihood: Floats
    probes: Floats
    unreliable: NDArray[np.bool_]


@helper
def _zero(kind: int) -> Vec:
    return splat(np.float32, _FLOOR if kind == PROBABILITY else _IMPOSSIBLE)


@helper
def _one(kind: int) -> Vec:
    return splat(np.float32, 1.0 if kind == PROBABILITY else 0.0)


@helper
def _times(kind: int, a: Vec, b: Vec) -> Vec:
    return maximum(a * b, _FLOOR) if kind == PROBABILITY else a + b


@helper
def _add_product(kind: int, total: Vec, a: Vec, b: Vec) -> Vec:
    if kind == PROBABILITY:
        return fma(a, b, total)
    return maximum(total, a + b) if kind == MAX_LOG else log_add(total, a + b)


@helper
def _merge(kind: int, a: Vec, gamma_a: Vec, b: Vec, gamma_b: Vec) -> Vec:
    """The metric of a state from its two branches. Starting the sum at the floor applies it."""
    first = fma(a, gamma_a, _FLOOR) if kind == PROBABILITY else a + gamma_a
    return _add_product(kind, first, b, gamma_b)


@helper
def _gather(kind: int, a: Vec, b: Vec) -> Vec:
    """Accumulate the level that the next step is rescaled by."""
    return a + b if kind == PROBABILITY else maximum(a, b)


@helper
def _rescaling(kind: int, level: Vec) -> Vec:
    return _TOP / maximum(level, 1.0) if kind == PROBABILITY else -level


@helper
def _level(kind: int, metrics: Floats, offset: int, states: int) -> Vec:
    level = _zero(kind)
    for state in range(states):
        level = _gather(kind, level, load(metrics, offset + state * LANES))
    return level


@helper
def set_boundary(
    kind: int, known: NDArray[np.int64], row: int, metrics: Floats, offset: int, states: int
) -> None:
    """Start each lane in its known state, or in all states alike."""
    for state in range(states):
        store(metrics, offset + state * LANES, _zero(kind))
    for lane in range(LANES):
        start = known[row + lane] if row + lane < len(known) else ANY_STATE
        first, count = (0, states) if start == ANY_STATE else (start, 1)
        for state in range(first, first + count):
            metrics[offset + state * LANES + lane] = _TOP / count if kind == PROBABILITY else 0.0


@helper
def read_segment(kind: int, llr: Floats, row: int, column: int, count: int, work: Scratch) -> None:
    """Turn `count` LLRs of each lane into bit metrics; the likelier value has metric one."""
    for i in range(0, count, LANES):
        read_tile(llr, row, column + i, work.llr, i * LANES)
    for i in range(count):
        value = clip(load(work.llr, i * LANES), LLR_LIMIT)
        penalty = maximum(exp(-abs(value)), _FLOOR) if kind == PROBABILITY else -abs(value)
        store(work.weights, 2 * i * LANES, select(value < 0, penalty, _one(kind)))
        store(work.weights, (2 * i + 1) * LANES, select(value < 0, _one(kind), penalty))


@helper
def _label_metric(
    kind: int, trellis: Butterflies, label: int, step: int, skip: int, start: Vec, work: Scratch
) -> Vec:
    """`start` times the metrics of a label's coded bits, except bit `skip`."""
    outputs = trellis.labels.shape[1] - 1
    for i in range(outputs):
        if i != skip:
            position = 2 * (step * outputs + i) + trellis.labels[label, i]
            start = _times(kind, start, load(work.weights, position * LANES))
    return start


@helper
def branch_metrics(kind: int, trellis: Butterflies, step: int, level: Vec, work: Scratch) -> None:
    """Fill in gamma, rescaled so as to undo the level of the state metrics that it multiplies."""
    scale = _rescaling(kind, level)
    for label in range(len(trellis.labels)):
        metric = _label_metric(kind, trellis, label, step, -1, _one(kind), work)
        store(work.gamma, label * LANES, _times(kind, metric, scale))


@helper
def group_metrics(trellis: Butterflies, group: int, gamma: Floats) -> tuple[Vec, Vec, Vec, Vec]:
    """The values that `gamma` holds for the four branches of a group's butterflies."""
    labels = trellis.group_labels
    return (
        load(gamma, labels[group, 0] * LANES),
        load(gamma, labels[group, 1] * LANES),
        load(gamma, labels[group, 2] * LANES),
        load(gamma, labels[group, 3] * LANES),
    )


@helper
def _forward(kind: int, trellis: Butterflies, old: int, new: int, work: Scratch) -> Vec:
    """One step from the metrics at offset `old` of alpha to those at `new`. Returns their level."""
    half = len(trellis.members) * LANES
    level = _zero(kind)
    for group in range(len(trellis.group_labels)):
        g00, g10, g01, g11 = group_metrics(trellis, group, work.gamma)
        for member in range(trellis.group_starts[group], trellis.group_starts[group + 1]):
            j = trellis.members[member] * LANES
            even, odd = load(work.alpha, old + 2 * j), load(work.alpha, old + 2 * j + LANES)
            low, high = _merge(kind, even, g00, odd, g10), _merge(kind, even, g01, odd, g11)
            store(work.alpha, new + j, low)
            store(work.alpha, new + j + half, high)
            level = _gather(kind, level, _gather(kind, low, high))
    return level


@helper
def _backward(kind: int, trellis: Butterflies, at: int, old: int, new: int, work: Scratch) -> Vec:
    """One step of beta, which also sums alpha beta for each label. Returns beta's new level."""
    half = len(trellis.members) * LANES
    level = _zero(kind)
    for label in range(len(trellis.labels)):
        store(work.mass, label * LANES, _zero(kind))
    for group in range(len(trellis.group_labels)):
        g00, g10, g01, g11 = group_metrics(trellis, group, work.gamma)
        m00 = m10 = m01 = m11 = _zero(kind)
        for member in range(trellis.group_starts[group], trellis.group_starts[group + 1]):
            j = trellis.members[member] * LANES
            low, high = load(work.beta, old + j), load(work.beta, old + j + half)
            even, odd = _merge(kind, low, g00, high, g01), _merge(kind, low, g10, high, g11)
            store(work.beta, new + 2 * j, even)
            store(work.beta, new + 2 * j + LANES, odd)
            level = _gather(kind, level, _gather(kind, even, odd))
            even, odd = load(work.alpha, at + 2 * j), load(work.alpha, at + 2 * j + LANES)
            m00, m10 = _add_product(kind, m00, even, low), _add_product(kind, m10, odd, low)
            m01, m11 = _add_product(kind, m01, even, high), _add_product(kind, m11, odd, high)
        for corner, mass in enumerate((m00, m10, m01, m11)):
            slot = trellis.group_labels[group, corner] * LANES
            store(work.mass, slot, _add_product(kind, load(work.mass, slot), mass, _one(kind)))
    return level


@helper
def _bit_llr(
    kind: int, trellis: Butterflies, step: int, bit: int, work: Scratch
) -> tuple[Vec, Vec]:
    """The LLR of one bit of the labels, leaving out its own input, and the total probability."""
    zeros = ones = _zero(kind)
    for label in range(len(trellis.labels)):
        term = _label_metric(kind, trellis, label, step, bit, load(work.mass, label * LANES), work)
        if trellis.labels[label, bit]:
            ones = _add_product(kind, ones, term, _one(kind))
        else:
            zeros = _add_product(kind, zeros, term, _one(kind))
    llr = log_ratio(zeros, ones) if kind == PROBABILITY else clip(zeros - ones, _OUTPUT_LIMIT)
    return llr, zeros + ones


@helper
def _emit(kind: int, trellis: Butterflies, step: int, soft: bool, work: Scratch) -> np.uint64:
    """Write a step's LLRs to the scratch buffers. Returns the lanes that cannot be trusted."""
    outputs = trellis.labels.shape[1] - 1
    for bit in range(0 if soft else outputs, outputs):
        llr, _ = _bit_llr(kind, trellis, step, bit, work)
        store(work.extrinsic, (step * outputs + bit) * LANES, llr)
    llr, total = _bit_llr(kind, trellis, step, outputs, work)
    store(work.info, step * LANES, llr)
    if kind != PROBABILITY:
        return np.uint64(0)
    least = _one(kind)
    for i in range(2 * step * outputs, 2 * (step + 1) * outputs, 2):
        pair = minimum(load(work.weights, i * LANES), load(work.weights, (i + 1) * LANES))
        least = _times(kind, least, pair)
    return lane_bits(total < select(least <= _FLOOR, _TRUSTED_IF_FLOORED, _TRUSTED))


@helper
def probe(kind: int, metrics: Floats, offset: int, row: int, slot: int, probes: Floats) -> None:
    """Record the state metrics at `offset`, as logarithms relative to the best state."""
    sequences, _, _, states = probes.shape
    best = _level(MAX_LOG, metrics, offset, states)
    for state in range(states):
        metric = load(metrics, offset + state * LANES)
        relative = log_ratio(metric, best) if kind == PROBABILITY else metric - best
        store_part(probes, (4 * row + slot) * states + state, sequences - row, 4 * states, relative)


@helper
def _copy(source: Floats, start: int, target: Floats, offset: int, states: int) -> None:
    for i in range(0, states * LANES, LANES):
        store(target, offset + i, load(source, start + i))


@helper
def _forward_segment(kind: int, trellis: Butterflies, steps: int, keep: bool, work: Scratch) -> int:
    """Advance alpha from offset 0, keeping every step or only the last. Returns its offset."""
    size = 2 * len(trellis.members) * LANES
    level = _level(kind, work.alpha, 0, size // LANES)
    old = 0
    for step in range(steps):
        new = old + size if keep else size - old
        branch_metrics(kind, trellis, step, level, work)
        level = _forward(kind, trellis, old, new, work)
        old = new
    return old


@helper
def _log_overlap(kind: int, beta: int, states: int, work: Scratch) -> Vec:
    """The log of the sum over states of the first alpha times the beta at offset `beta`."""
    total = _zero(kind)
    for i in range(0, states * LANES, LANES):
        total = _add_product(kind, total, load(work.alpha, i), load(work.beta, beta + i))
    return log_ratio(total, splat(total, _TOP**2)) if kind == PROBABILITY else total


@cache
def bcjr_kernel(kind: int) -> Callable[..., None]:
    """The BCJR kernel over one semiring."""

    def bcjr(
        trellis: Butterflies,
        llr: Floats,
        start: NDArray[np.int64],
        end: NDArray[np.int64],
        probe_steps: NDArray[np.int64],
        work: Scratch,
        out: Sweep,
    ) -> None:
        states, outputs = 2 * len(trellis.members), trellis.labels.shape[1] - 1
        size, steps, width = states * LANES, out.info.shape[1], len(work.info) // LANES
        last = (steps - 1) // width
        soft = out.extrinsic.shape[1] > 0
        for row in range(0, len(llr), LANES):
            set_boundary(kind, start, row, work.checkpoints, 0, states)
            set_boundary(kind, end, row, work.beta, 0, states)
            beta, level = 0, _level(kind, work.beta, 0, states)
            likelihood = splat(level, 0.0)
            unreliable = np.uint64(0)
            # Out along the segments for the checkpoints, then back for the LLRs.
            for visit in range(2 * last + 1):
                segment, returning = min(visit, 2 * last - visit), visit >= last
                first = segment * width
                count = min(width, steps - first)
                read_segment(kind, llr, row, first * outputs, count * outputs, work)
                _copy(work.checkpoints, segment * size, work.alpha, 0, states)
                alpha = _forward_segment(kind, trellis, count, returning, work)
                if not returning:
                    _copy(work.alpha, alpha, work.checkpoints, (segment + 1) * size, states)
                    continue
                for step in range(count - 1, -1, -1):
                    branch_metrics(kind, trellis, step, level, work)
                    likelihood -= log(_rescaling(kind, level)) if kind == PROBABILITY else -level
                    level = _backward(kind, trellis, step * size, beta, size - beta, work)
                    beta = size - beta
                    unreliable |= _emit(kind, trellis, step, soft, work)
                    for i in range(len(probe_steps)):
                        if first + step == probe_steps[i]:
                            probe(kind, work.alpha, step * size, row, 2 * i, out.probes)
                            probe(kind, work.beta, beta, row, 2 * i + 1, out.probes)
                for i in range(0, count * outputs if soft else 0, LANES):
                    write_tile(work.extrinsic, i * LANES, out.extrinsic, row, first * outputs + i)
                for i in range(0, count, LANES):
                    write_tile(work.info, i * LANES, out.info, row, first + i)
            likelihood += _log_overlap(kind, beta, states, work)
            store_part(out.likelihood, row, len(llr) - row, 1, likelihood)
            for lane in range(min(LANES, len(llr) - row)):
                out.unreliable[row + lane] = (unreliable >> np.uint64(lane)) & np.uint64(1)

    return kernel(bcjr, kind)
