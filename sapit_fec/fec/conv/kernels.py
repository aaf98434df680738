"""Trellis sweeps with one sequence in each lane.

Forward metrics are kept only at checkpoints and recomputed one segment at a time, which keeps
them in cache at no cost in accuracy.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.conv.semiring import (
    FLOOR,
    MAX_LOG,
    PROBABILITY,
    TOP,
    add_product,
    bit_llr,
    gather,
    level_of,
    merge,
    one,
    plus,
    rescaling,
    times,
    zero,
)
from sapit_fec.fec.conv.trellis import Butterflies
from sapit_fec.simd.functions import clip, exp, log, log_ratio
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, store, store_part
from sapit_fec.simd.ops import lane_bits, maximum, minimum, select, splat
from sapit_fec.simd.tiles import Singles, read_tile, write_tile
from sapit_fec.simd.vector import LANES, Vec

ANY_STATE = -1

# The least total probability of a step that can be trusted, without and with floored branches.
_TRUSTED = TOP**2 * 2.0**-56
_TRUSTED_IF_FLOORED = TOP**2 * 2.0**-30


class Scratch(NamedTuple):
    """Aligned buffers, in vectors: sizes are given for S states and segments of W steps."""

    llr: Singles  # W outputs: a segment's inputs
    weights: Singles  # W outputs 2: the metric of each coded bit being 0 and 1
    gamma: Singles  # labels: one step's branch metrics
    mass: Singles  # 2 labels: one step's sum of alpha beta, by label and information bit
    alpha: Singles  # (W + 1) S
    beta: Singles  # 2 S
    checkpoints: Singles  # segments S
    extrinsic: Singles  # W outputs
    info: Singles  # W


class Swept(NamedTuple):
    """What a kernel finds for each sequence.

    Attributes:
        extrinsic: (sequences, steps * outputs).
        info: Posterior LLRs of the information bits, (sequences, steps).
        likelihood: Log-likelihood of the inputs, up to a term that no start or end state changes.
        probes: (sequences, 2 probe steps, forward and backward, S) log metrics, the best at 0.
        unreliable: Whether float32 probabilities were too narrow for the sequence.
    """

    extrinsic: Singles
    info: Singles
    likelihood: Singles
    probes: Singles
    unreliable: NDArray[np.bool_]


@helper
def set_boundary(
    kind: int, known: NDArray[np.int64], row: int, metrics: Singles, offset: int, states: int
) -> None:
    """Start each lane in its known state, or in all states alike."""
    for state in range(states):
        store(metrics, offset + state * LANES, zero(kind))
    for lane in range(LANES):
        start = known[row + lane] if row + lane < len(known) else ANY_STATE
        first, count = (0, states) if start == ANY_STATE else (start, 1)
        for state in range(first, first + count):
            metrics[offset + state * LANES + lane] = TOP / count if kind == PROBABILITY else 0.0


@helper
def read_segment(kind: int, llr: Singles, row: int, column: int, count: int, work: Scratch) -> None:
    """Turn `count` LLRs of each lane into bit metrics; the likelier value has metric one."""
    for i in range(0, count, LANES):
        read_tile(llr, row, column + i, work.llr, i * LANES)
    for i in range(count):
        value = clip(load(work.llr, i * LANES), LLR_LIMIT)
        penalty = maximum(exp(-abs(value)), FLOOR) if kind == PROBABILITY else -abs(value)
        store(work.weights, 2 * i * LANES, select(value < 0, penalty, one(kind)))
        store(work.weights, (2 * i + 1) * LANES, select(value < 0, one(kind), penalty))


@helper
def _sizes(fixed: int, trellis: Butterflies) -> tuple[int, int]:
    """The numbers of labels and of outputs: constants, if the kernel has `fixed` outputs."""
    return (1 << fixed, fixed) if fixed else trellis.labels.shape


@helper
def _label_bit(fixed: int, trellis: Butterflies, label: int, bit: int) -> int:
    return label >> bit & 1 if fixed else trellis.labels[label, bit]


@helper
def _label_metric(
    kind: int, fixed: int, trellis: Butterflies, label: int, skip: int, start: Vec, weights: Singles
) -> Vec:
    """`start` times the metrics of a label's coded bits, except bit `skip`."""
    for i in range(_sizes(fixed, trellis)[1]):
        if i != skip:
            position = 2 * i + _label_bit(fixed, trellis, label, i)
            start = times(kind, start, load(weights, position * LANES))
    return start


@helper
def branch_metrics(
    kind: int, fixed: int, trellis: Butterflies, step: int, level: Vec, work: Scratch
) -> None:
    """Fill in gamma, rescaled so as to undo the level of the state metrics that it multiplies."""
    labels, outputs = _sizes(fixed, trellis)
    scale, weights = rescaling(kind, level), work.weights[2 * step * outputs * LANES :]
    for label in range(labels):
        first = load(weights, _label_bit(fixed, trellis, label, 0) * LANES)
        metric = _label_metric(kind, fixed, trellis, label, 0, first, weights)
        store(work.gamma, label * LANES, metric * scale if kind == PROBABILITY else metric + scale)


@helper
def group_metrics(trellis: Butterflies, group: int, gamma: Singles) -> tuple[Vec, Vec, Vec, Vec]:
    """The values that `gamma` holds for the four branches of a group's butterflies."""
    labels = trellis.group_labels
    return (
        load(gamma, (labels[group, 0] >> 1) * LANES),
        load(gamma, (labels[group, 1] >> 1) * LANES),
        load(gamma, (labels[group, 2] >> 1) * LANES),
        load(gamma, (labels[group, 3] >> 1) * LANES),
    )


@helper
def _forward(kind: int, trellis: Butterflies, old: int, new: int, work: Scratch) -> Vec:
    """One step from the metrics at offset `old` of alpha to those at `new`. Returns their level."""
    half = len(trellis.members) * LANES
    level = zero(kind)
    for group in range(len(trellis.group_labels)):
        g00, g10, g01, g11 = group_metrics(trellis, group, work.gamma)
        for member in range(trellis.group_starts[group], trellis.group_starts[group + 1]):
            j = trellis.members[member] * LANES
            even, odd = load(work.alpha, old + 2 * j), load(work.alpha, old + 2 * j + LANES)
            low, high = merge(kind, even, g00, odd, g10), merge(kind, even, g01, odd, g11)
            store(work.alpha, new + j, low)
            store(work.alpha, new + j + half, high)
            level = gather(kind, level, gather(kind, low, high))
    return level


@helper
def _backward(kind: int, trellis: Butterflies, at: int, old: int, new: int, work: Scratch) -> Vec:
    """One step of beta, which also sums alpha beta for each label. Returns beta's new level."""
    half = len(trellis.members) * LANES
    level = zero(kind)
    for label in range(2 * len(trellis.labels)):
        store(work.mass, label * LANES, zero(kind))
    for group in range(len(trellis.group_labels)):
        g00, g10, g01, g11 = group_metrics(trellis, group, work.gamma)
        m00 = m10 = m01 = m11 = zero(kind)
        for member in range(trellis.group_starts[group], trellis.group_starts[group + 1]):
            j = trellis.members[member] * LANES
            low, high = load(work.beta, old + j), load(work.beta, old + j + half)
            even, odd = merge(kind, low, g00, high, g01), merge(kind, low, g10, high, g11)
            store(work.beta, new + 2 * j, even)
            store(work.beta, new + 2 * j + LANES, odd)
            level = gather(kind, level, gather(kind, even, odd))
            even, odd = load(work.alpha, at + 2 * j), load(work.alpha, at + 2 * j + LANES)
            m00, m10 = add_product(kind, m00, even, low), add_product(kind, m10, odd, low)
            m01, m11 = add_product(kind, m01, even, high), add_product(kind, m11, odd, high)
        for corner, mass in enumerate((m00, m10, m01, m11)):
            slot = trellis.group_labels[group, corner] * LANES
            store(work.mass, slot, plus(kind, load(work.mass, slot), mass))
    return level


@helper
def _emit(
    kind: int, fixed: int, trellis: Butterflies, step: int, soft: bool, work: Scratch
) -> np.uint64:
    """Write a step's LLRs to the scratch buffers. Returns the lanes that cannot be trusted."""
    labels, outputs = _sizes(fixed, trellis)
    weights = work.weights[2 * step * outputs * LANES :]
    zeros = ones = zero(kind)
    for label in range(labels):
        mass_0, mass_1 = (
            load(work.mass, 2 * label * LANES),
            load(work.mass, (2 * label + 1) * LANES),
        )
        metric = _label_metric(kind, fixed, trellis, label, -1, one(kind), weights)
        zeros, ones = (
            add_product(kind, zeros, mass_0, metric),
            add_product(kind, ones, mass_1, metric),
        )
        store(work.mass, 2 * label * LANES, plus(kind, mass_0, mass_1))
    store(work.info, step * LANES, bit_llr(kind, zeros, ones))
    total = zeros + ones
    if soft:
        for bit in range(outputs):
            zeros = ones = zero(kind)
            for label in range(labels):
                mass = load(work.mass, 2 * label * LANES)
                term = _label_metric(kind, fixed, trellis, label, bit, mass, weights)
                if _label_bit(fixed, trellis, label, bit):
                    ones = plus(kind, ones, term)
                else:
                    zeros = plus(kind, zeros, term)
            store(work.extrinsic, (step * outputs + bit) * LANES, bit_llr(kind, zeros, ones))
    if kind != PROBABILITY:
        return np.uint64(0)
    least = one(kind)
    for i in range(0, 2 * outputs * LANES, 2 * LANES):
        least = times(kind, least, minimum(load(weights, i), load(weights, i + LANES)))
    return lane_bits(total < select(least <= FLOOR, _TRUSTED_IF_FLOORED, _TRUSTED))


@helper
def probe(kind: int, metrics: Singles, offset: int, row: int, slot: int, probes: Singles) -> None:
    """Record the state metrics at `offset`, as logarithms relative to the best state."""
    sequences, _, _, states = probes.shape
    best = level_of(MAX_LOG, metrics, offset, states)
    for state in range(states):
        metric = load(metrics, offset + state * LANES)
        relative = log_ratio(metric, best) if kind == PROBABILITY else metric - best
        store_part(probes, (4 * row + slot) * states + state, sequences - row, 4 * states, relative)


@helper
def _copy(source: Singles, start: int, target: Singles, offset: int, states: int) -> None:
    for i in range(0, states * LANES, LANES):
        store(target, offset + i, load(source, start + i))


@helper
def _forward_segment(
    kind: int, fixed: int, trellis: Butterflies, steps: int, keep: bool, work: Scratch
) -> int:
    """Advance alpha from offset 0, keeping every step or only the last. Returns its offset."""
    size = 2 * len(trellis.members) * LANES
    level = level_of(kind, work.alpha, 0, size // LANES)
    old = 0
    for step in range(steps):
        new = old + size if keep else size - old
        branch_metrics(kind, fixed, trellis, step, level, work)
        level = _forward(kind, trellis, old, new, work)
        old = new
    return old


@helper
def _log_overlap(kind: int, beta: int, states: int, work: Scratch) -> Vec:
    """The log of the sum over states of the first alpha times the beta at offset `beta`."""
    total = zero(kind)
    for i in range(0, states * LANES, LANES):
        total = add_product(kind, total, load(work.alpha, i), load(work.beta, beta + i))
    return log_ratio(total, splat(total, TOP**2)) if kind == PROBABILITY else total


@cache
def bcjr_kernel(kind: int, fixed: int) -> Callable[..., None]:
    """The BCJR kernel over one semiring, unrolled for `fixed` outputs unless that is 0."""

    def bcjr(
        trellis: Butterflies,
        llr: Singles,
        start: NDArray[np.int64],
        end: NDArray[np.int64],
        probe_steps: NDArray[np.int64],
        work: Scratch,
        out: Swept,
    ) -> None:
        states, outputs = 2 * len(trellis.members), trellis.labels.shape[1]
        size, steps, width = states * LANES, out.info.shape[1], len(work.info) // LANES
        last = (steps - 1) // width
        soft = out.extrinsic.shape[1] > 0
        for row in range(0, len(llr), LANES):
            set_boundary(kind, start, row, work.checkpoints, 0, states)
            set_boundary(kind, end, row, work.beta, 0, states)
            beta, level = 0, level_of(kind, work.beta, 0, states)
            likelihood = splat(level, 0.0)
            unreliable = np.uint64(0)
            # Out along the segments for the checkpoints, then back for the LLRs.
            for visit in range(2 * last + 1):
                segment, returning = min(visit, 2 * last - visit), visit >= last
                first = segment * width
                count = min(width, steps - first)
                read_segment(kind, llr, row, first * outputs, count * outputs, work)
                _copy(work.checkpoints, segment * size, work.alpha, 0, states)
                alpha = _forward_segment(kind, fixed, trellis, count, returning, work)
                if not returning:
                    _copy(work.alpha, alpha, work.checkpoints, (segment + 1) * size, states)
                    continue
                for step in range(count - 1, -1, -1):
                    branch_metrics(kind, fixed, trellis, step, level, work)
                    likelihood -= log(rescaling(kind, level)) if kind == PROBABILITY else -level
                    level = _backward(kind, trellis, step * size, beta, size - beta, work)
                    beta = size - beta
                    unreliable |= _emit(kind, fixed, trellis, step, soft, work)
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

    return kernel(bcjr, f"{kind}_{fixed}")
