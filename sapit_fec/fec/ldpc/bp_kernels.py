"""The iteration loop of belief propagation, for float32, int16 and int8 messages."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.bp_checks import MinSum, Pass, Values, update_checks
from sapit_fec.fec.ldpc.bp_detours import ALL_LANES, fetch, put_back
from sapit_fec.fec.ldpc.bp_lanes import Layout, read_frames, write_frames
from sapit_fec.fec.ldpc.graph import KernelIndices, Schedule
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import lanes_of, load, lookup, store
from sapit_fec.simd.ops import (
    add_clipped,
    flip_sign,
    lane_bits,
    lane_mask,
    select,
    splat,
)
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import Vec

_PATIENCE = 12


class Control(NamedTuple):
    """How to iterate.

    Attributes:
        iterations: The most iterations.
        flooding: Whether all checks read the previous iteration's posteriors.
        early_stop: Whether a frame ends once its decisions satisfy every check.
        resume: Whether `messages` holds an earlier call's messages.
        defer: Whether to leave the last few frames undecoded, for a fuller group later.
    """

    iterations: int
    flooding: bool
    early_stop: bool
    resume: bool
    defer: bool


class Buffers(NamedTuple):
    """Aligned arrays for a group of frames. The first four have one layout."""

    channel: Values
    result: Values
    posterior: Values
    spare: Values
    inputs: Values
    parked: Values
    zeros: Values


class Beliefs(NamedTuple):
    """Posteriors and extrinsic LLRs of chosen columns, and how each frame ended.

    A frame that was deferred has 0 iterations and no valid output.
    """

    posterior: Singles
    extrinsic: Singles
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int32]


@helper
def _copy(source: Values, target: Values) -> None:
    for i in range(0, len(source), lanes_of(source)):
        store(target, i, load(source, i))


@helper
def _add_messages(schedule: Schedule, messages: Values, work: Buffers) -> None:
    """Add an earlier call's messages to the posteriors."""
    lanes = lanes_of(messages)
    for check in range(len(schedule.starts) - 1):
        fetch(schedule, check, work.posterior, work.parked)
        for edge in range(schedule.starts[check], schedule.starts[check + 1]):
            offset = schedule.offsets[edge]
            total = add_clipped(load(work.posterior, offset), load(messages, edge * lanes))
            store(work.posterior, offset, total)
        put_back(schedule, check, work.posterior, work.parked)


@helper
def _parity(offsets: KernelIndices, posterior: Values, first: int, degree: int) -> Vec:
    """A vector whose sign bits are a check's parities. Edges go six at a time while they last."""
    parity, end = splat(posterior, 0), first + degree
    while first + 6 <= end:
        for i in range(6):
            parity ^= load(posterior, lookup(offsets, first + i))
        first += 6
    for edge in range(first, end):
        parity ^= load(posterior, lookup(offsets, edge))
    return parity


@helper
def _failing(
    schedule: Schedule, posterior: Values, parked: Values, active: np.uint64, across_rows: bool
) -> np.uint64:
    """The frames among `active` whose decisions violate a check."""
    failing = np.uint64(0)
    for run in range(len(schedule.runs) - 1):
        check = schedule.runs[run]
        fetch(schedule, check, posterior, parked)
        first, end = np.int64(schedule.starts[check]), schedule.starts[schedule.runs[run + 1]]
        degree = np.int64(schedule.starts[check + 1]) - first
        while first < end:
            parity = _parity(schedule.offsets, posterior, first, degree)
            odd = lane_bits(flip_sign(splat(parity, 1), parity) < 0)
            failing |= (np.uint64(odd != 0) if across_rows else odd) & active
            if failing == active:
                return failing
            first += degree
    return failing


@helper
def _count(lanes: np.uint64) -> int:
    count = 0
    while lanes:
        lanes &= lanes - np.uint64(1)
        count += 1
    return count


@helper
def _is_worth_deferring(active: np.uint64, frames: int, iteration: int, limit: int) -> bool:
    """Whether restarting the active frames in a full group costs less than going on with them."""
    share = 2 if iteration >= _PATIENCE else 8
    return 2 * iteration <= limit and share * _count(active) <= frames


@helper
def _keep(posterior: Values, result: Values, lanes: np.uint64) -> None:
    """Copy the given lanes, so that a frame's output does not depend on its neighbours."""
    for i in range(0, len(posterior) if lanes else 0, lanes_of(posterior)):
        values = load(posterior, i)
        store(result, i, select(lane_mask(values, lanes), values, load(result, i)))


@helper
def _iterate(
    schedule: Schedule, rule: MinSum | None, flooding: bool, arrays: Pass, work: Buffers
) -> None:
    """Update every check once: by sum-product if there is no `rule`."""
    for run in range(len(schedule.runs) - 1):
        check = schedule.runs[run]
        first, end = np.int64(schedule.starts[check]), schedule.starts[schedule.runs[run + 1]]
        degree = np.int64(schedule.starts[check + 1]) - first
        if flooding:
            fetch(schedule, check, arrays.source, work.parked)
        fetch(schedule, check, arrays.target, work.parked)
        update_checks(arrays, flooding, first, np.int64(end), degree, work.inputs, rule)
        put_back(schedule, check, arrays.target, work.parked)


@helper
def _decode_group(
    schedule: Schedule,
    rule: MinSum | None,
    control: Control,
    across_rows: bool,
    messages: Values,
    work: Buffers,
    converged: NDArray[np.bool_],
    iterations: NDArray[np.int32],
) -> int:
    """Decode `work.channel`. Returns which of result, posterior and spare holds the outcome."""
    frames = len(iterations)
    active = everyone = ALL_LANES >> np.uint64(64 - frames)
    source, spare = work.posterior, work.spare
    _copy(work.channel, source)
    previous, stride = work.zeros, 0
    if control.resume:
        _add_messages(schedule, messages, work)
        previous, stride = messages, lanes_of(messages)
    for iteration in range(1, control.iterations + 1):
        target = source
        if control.flooding:
            target, spare = spare, source
            _copy(work.channel, target)
        arrays = Pass(schedule.offsets, source, target, messages, previous, stride)
        _iterate(schedule, rule, control.flooding, arrays, work)
        source, previous, stride = target, messages, lanes_of(messages)
        last = iteration == control.iterations
        if not (last or control.early_stop):
            continue
        failing = _failing(schedule, source, work.parked, active, across_rows)
        ended = active if last else active & ~failing
        for frame in range(frames):
            if (ended >> np.uint64(frame)) & np.uint64(1):
                converged[frame] = not (failing >> np.uint64(frame)) & np.uint64(1)
                iterations[frame] = iteration
        if ended == everyone:
            return 2 if control.flooding and iteration % 2 else 1
        _keep(source, work.result, ended)
        active &= ~ended
        if not active or (
            control.defer and _is_worth_deferring(active, frames, iteration, control.iterations)
        ):
            break
    return 0


@cache
def bp_kernel(variant: str) -> Callable[..., None]:
    """The kernel for one combination of argument types, which `variant` names."""

    def propagate(
        schedule: Schedule,
        rule: MinSum | None,
        control: Control,
        layout: Layout,
        llr: Singles,
        columns: tuple[KernelIndices, KernelIndices],
        messages: Values,
        work: Buffers,
        out: Beliefs,
    ) -> None:
        """Decode `llr` group by group. `messages` has a row for each group, or one for all."""
        group = 1 if layout.across_rows else lanes_of(messages)
        for first in range(0, len(llr), group):
            rows = slice(first, first + group)
            read_frames(layout, llr[rows], work.channel)
            own = messages[first // group % len(messages)]
            converged, iterations = out.converged[rows], out.iterations[rows]
            holder = _decode_group(
                schedule, rule, control, layout.across_rows, own, work, converged, iterations
            )
            result = (work.result, work.posterior, work.spare)[holder]
            write_frames(layout, result, None, columns[0], out.posterior[rows])
            write_frames(layout, result, work.channel, columns[1], out.extrinsic[rows])

    return kernel(propagate, variant)
