"""The kernel of belief propagation: its iterations, its two schedules and its stopping test.

Both schedules update every check once in a decoder iteration, by `bp_check_nodes`:

- The layered schedule updates the posteriors in place, so each check sees the results of those
  before it (Hocevar, "A reduced complexity decoder architecture via layered decoding of LDPC
  codes", 2004).
- The flooding schedule reads the posteriors of the previous iteration, and adds the new messages to
  a copy of the channel LLRs. The two arrays swap roles after each iteration.

The kernel decodes a batch group by group. A group is the frames that share the vectors: one frame
in each lane in the inter-frame mapping, and a single frame in the intra-frame mapping, whose lanes
hold consecutive checks. `bp_mapping` gives the layout of both, and explains home rings, halos,
staged edges and runs. Its class `Schedule` holds the tables of offsets, which are the same for
layered decoding and flooding. `Buffers` lists the arrays. `Singles` are arrays of float32, and
`Values` are arrays in the decoder's precision. A set of frames is a 64-bit mask, in which bit f
stands for frame f of the group, and `first_lanes(n)` is the mask of the lowest n bits.

A group iterates until its last frame has stopped. If only a few frames are left, the kernel can
defer them: it drops them, and `bp_engine` decodes all such frames again in fuller groups.

docs/glossary.md defines kernel, batch, frame and lane.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.ldpc import bp_io
from sapit_fec.fec.ldpc.bp_check_nodes import BpArrays, MinSum, Values, update_checks
from sapit_fec.fec.ldpc.bp_io import Destination, IoFormat
from sapit_fec.fec.ldpc.bp_mapping import Schedule
from sapit_fec.fec.ldpc.bp_wraparound import begin_run, copy_halos, end_run, first_lanes
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import lanes_of, load, lookup, store
from sapit_fec.simd.ops import add_clipped, flip_sign, lane_bits, lane_mask, select, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import Vec

_LATE_ITERATION = 12


class BpControl(NamedTuple):
    """How the kernel iterates.

    Attributes:
        iterations: The maximum number of decoder iterations.
        flooding: True for the flooding schedule, false for the layered one.
        early_stop: Whether a frame stops once its hard decisions satisfy every check.
        verify: Whether to test the checks after the last iteration too, to report convergence.
        resume: Whether to start from the check-to-variable messages of an earlier call.
        defer: Whether the last few active frames of a group may be left undecoded.
        forget: Whether the next frame may overwrite the messages of one that has converged. Only
            for the intra-frame mapping.
    """

    iterations: int
    flooding: bool
    early_stop: bool
    verify: bool
    resume: bool
    defer: bool
    forget: bool


class Buffers(NamedTuple):
    """The aligned working arrays for one group of frames.

    The first four have the layout of `bp_mapping.Mapping`. `channel` and `result` end after the
    home rings.

    Attributes:
        channel: The quantised input LLRs.
        result: The posterior LLRs of each frame at the iteration in which it stopped.
        posterior: The current posterior LLRs.
        other_posterior: The second array of posteriors that flooding needs.
        scratch: Four vectors for each edge of the check that is being updated.
        saved: The values of staged edges before their update.
        zeros: The previous messages of any check in the first iteration.
        tiles: Space for the transposes of `bp_io`.
    """

    channel: Values
    result: Values
    posterior: Values
    other_posterior: Values
    scratch: Values
    saved: Values
    zeros: Values
    tiles: NDArray[np.uint32]


class BpOutput(NamedTuple):
    """The kernel's output for a batch. A deferred frame has 0 iterations and no valid output.

    Attributes:
        bits: The decisions on the information bits, (frames, k).
        posterior: Their posterior LLRs, (frames, k); (frames, 0) if only decisions are wanted.
        extrinsic: The extrinsic LLRs of the input's columns; likewise (frames, 0) if not wanted.
        converged: Whether the hard decisions satisfy every check, (frames,).
        iterations: The decoder iterations that each frame took, (frames,).
    """

    bits: Bits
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
    """Add an earlier call's messages R to the channel LLRs, so that P = channel + sum of R."""
    values = work.posterior
    for run in range(len(schedule.runs) - 1):
        begin_run(schedule, run, values, work.saved)
        # Column 0 of `runs` is a run's first edge.
        for edge in range(schedule.runs[run, 0], schedule.runs[run + 1, 0]):
            message = load(messages, edge * lanes_of(messages))
            total = add_clipped(load(values, schedule.reads[edge]), message)
            store(values, schedule.writes[edge], total)
        end_run(schedule, run, values, work.saved)


@helper
def _syndrome_bits(schedule: Schedule, posterior: Values, check: int) -> Vec:
    """A vector whose sign bits are 1 where the hard decisions violate the check.

    It is the XOR of the posteriors of the check's variables, in a loop that is unrolled by six.
    """
    parity, offsets = splat(posterior, 0), schedule.home_offsets
    first = np.intp(lookup(schedule.edge_starts, check))
    end = np.intp(lookup(schedule.edge_starts, check + 1))
    while first + 6 <= end:
        for i in range(6):
            parity ^= load(posterior, lookup(offsets, first + i))
        first += 6
    for edge in range(first, end):
        parity ^= load(posterior, lookup(offsets, edge))
    return parity


@helper
def _failing_frames(
    schedule: Schedule, posterior: Values, active: np.uint64, intra_frame: bool, check: int
) -> tuple[np.uint64, int]:
    """The frames among `active` whose hard decisions violate some check, and the last check tested.

    The search starts at `check`, wraps around, and ends as soon as every active frame has failed.
    The next search starts where this one ended, since that check is the likeliest to fail again.
    """
    # `lanes_used` has an entry for each vector of checks.
    failing, checks = np.uint64(0), len(schedule.lanes_used)
    for _ in range(checks):
        parity = _syndrome_bits(schedule, posterior, check)
        # The lanes whose sign bit is set. Testing `parity < 0` would miss -0 and NaN.
        odd = lane_bits(flip_sign(splat(parity, 1), parity) < 0)
        if intra_frame:
            odd = np.uint64((odd & first_lanes(lookup(schedule.lanes_used, check))) != 0)
        failing |= odd & active
        if failing == active:
            break
        check = check + 1 if check + 1 < checks else 0
    return failing, check


@helper
def _bit_count(mask: np.uint64) -> int:
    count = 0
    while mask:
        mask &= mask - np.uint64(1)
        count += 1
    return count


@helper
def _should_defer(control: BpControl, active: np.uint64, frames: int, iteration: int) -> bool:
    """Whether restarting the active frames in a full group costs less than going on with them.

    That is taken to hold in the first half of the iterations, once at most 1/8 of the group is
    active. A frame that is still active at `_LATE_ITERATION` will probably run to the end, so from
    then on the threshold is 1/2.
    """
    if not control.defer:
        return False
    divisor = 2 if iteration >= _LATE_ITERATION else 8
    return 2 * iteration <= control.iterations and divisor * _bit_count(active) <= frames


@helper
def _save_results(posterior: Values, result: Values, lanes: np.uint64) -> None:
    """Copy the posteriors of the frames in the mask `lanes`, which have just stopped.

    Their lanes go on being updated with the others, but that must not change their output.
    """
    for i in range(0, len(result) if lanes else 0, lanes_of(posterior)):
        values = load(posterior, i)
        store(result, i, select(lane_mask(values, lanes), values, load(result, i)))


@helper
def _load_input(schedule: Schedule, io: IoFormat, llr: Singles, work: Buffers) -> None:
    """Quantise a group's LLRs into `work.channel`, and start the posteriors from them."""
    if io.intra_frame:
        bp_io.read_frame(io, llr, work.channel, work.scratch)
        rings = schedule.home_halos
        copy_halos(rings, np.intp(0), len(rings), schedule.ring_size, work.channel)
    else:
        bp_io.read_group(io, llr, work.channel, work.tiles)
    _copy(work.channel, work.posterior)


@helper
def _record_status(
    out: BpOutput, first: int, stopped: np.uint64, failing: np.uint64, iteration: int
) -> None:
    """Record convergence and iterations for the `stopped` frames of the group at `first`."""
    while stopped:
        if stopped & np.uint64(1):
            out.converged[first], out.iterations[first] = not (failing & np.uint64(1)), iteration
        first, stopped, failing = first + 1, stopped >> np.uint64(1), failing >> np.uint64(1)


@cache
def bp_kernel(variant: str) -> Callable[..., None]:
    """The kernel for one combination of argument types, which `variant` names."""

    def propagate(
        schedule: Schedule,
        rule: MinSum | None,
        control: BpControl,
        io: IoFormat,
        llr: Singles,
        message_rows: Values,
        work: Buffers,
        out: BpOutput,
    ) -> None:
        """Decode `llr`, (frames, columns), into `out`.

        `message_rows` holds the check-to-variable messages, (rows, edges * lanes). It has a row for
        each group if they are kept for the next call, and otherwise one row that all groups reuse.

        The loops are all in this function because numba compiles the code of a `@helper` anew for
        each level of calls above it.
        """
        intra_frame, flooding, runs = io.intra_frame, control.flooding, schedule.runs
        group = 1 if intra_frame else lanes_of(message_rows)
        reads, writes = schedule.reads, schedule.writes
        q_offsets = schedule.home_offsets if flooding else reads
        row = 0
        for first in range(0, len(llr), group):
            rows = slice(first, first + group)
            messages = message_rows[row % len(message_rows)]
            frames = min(group, len(llr) - first)
            _load_input(schedule, io, llr[rows], work)
            # `source` has the current posteriors, and `old` the previous messages. With stride 0,
            # every check reads the same zeros as its previous messages (see `BpArrays`).
            source, other, old, stride = work.posterior, work.other_posterior, work.zeros, 0
            if control.resume:
                _add_messages(schedule, messages, work)
                old, stride = messages, lanes_of(messages)
            active = all_frames = first_lanes(frames)
            result, check = work.result, np.intp(0)

            for iteration in range(1, control.iterations + 1):
                target = source
                if flooding:
                    target, other = other, source
                    _copy(work.channel, target)
                arrays = BpArrays(q_offsets, reads, writes, source, target, messages, old, stride)
                for run in range(len(runs) - 1):
                    # A row of `runs` starts with the run's first edge and its check degree.
                    edge, end = np.intp(runs[run, 0]), np.intp(runs[run + 1, 0])
                    degree = np.intp(runs[run, 1])
                    begin_run(schedule, run, target, work.saved)
                    update_checks(arrays, flooding, edge, end, degree, work.scratch, rule)
                    end_run(schedule, run, target, work.saved)
                source, old, stride = target, messages, lanes_of(messages)

                last, failing = iteration == control.iterations, active
                # Test the checks: in the last iteration to report convergence, and in any other to
                # stop early.
                if control.verify if last else control.early_stop:
                    failing, check = _failing_frames(schedule, source, active, intra_frame, check)
                stopped = active if last else active & ~failing
                _record_status(out, first, stopped, failing, iteration)
                if stopped == all_frames:
                    result = source
                    break
                _save_results(source, result, stopped)
                active &= ~stopped
                if not active or _should_defer(control, active, frames, iteration):
                    break

            row += 0 if control.forget and out.converged[first] else 1
            # Write the information bits, and then the extrinsic LLRs if they are wanted.
            for part in range(2 if out.extrinsic.shape[1] else 1):
                is_info = part == 0
                columns = io.info if is_info else io.inputs
                soft = out.posterior if is_info else out.extrinsic
                output = Destination(is_info, out.bits[rows], soft[rows], llr[rows], work.channel)
                if intra_frame:
                    bp_io.write_frame(io, columns, result, work.scratch, output)
                else:
                    bp_io.write_group(io, columns, result, work.tiles, output)

    return kernel(propagate, variant)
