"""The turbo decoder's kernel, which keeps the frames in their lanes through all iterations.

The algorithm is that of Berrou, Glavieux and Thitimajshima, "Near Shannon limit error-correcting
coding and decoding: turbo-codes", 1993. Let L be the channel LLRs of the information bits, and E1
and E2 the two BCJR decoders' extrinsic LLRs of those bits. One iteration is

    E1 = BCJR(L + scale * E2, first parity)
    E2 = deinterleave(BCJR(interleave(L + scale * E1), second parity))

and the posterior LLRs are L + E1 + E2. The scale compensates for the optimism of max-log-MAP (Vogt
and Finger, "Improving the max-log-MAP turbo decoder", 2000).

Each lane of a SIMD vector has a frame, or a window of one (`conv/lane_layout.py`). A group is the
frames that are decoded side by side, and a row is one vector. The buffer is (groups, rows, lanes),
and `TurboRows` gives the layout of a group. In the code, `decoder` is 0 for the first BCJR decoder
and 1 for the second.

The kernel is traced (`simd/tracing.py`): its Python source runs once, to generate machine code.
`runtime_range`, `when`, `where`, `Variable` and `call` generate a loop, an if, a choice, a variable
and an operation. Arrays are indexed by one flat offset, and `.length(axis)` is their shape.

docs/glossary.md defines kernel, frame, batch and lane.
"""

from typing import Any, NamedTuple

from sapit_fec.fec.conv.arithmetic import Probability
from sapit_fec.fec.conv.recursions import ALL_LANES, Recursions, blend
from sapit_fec.fec.conv.section import KernelVariant, StepLlrs
from sapit_fec.fec.turbo.lane_interleaver import permuted_rows
from sapit_fec.simd.ops import lane_bits, select, sub_clipped
from sapit_fec.simd.tracing import (
    Variable,
    VectorRows,
    breakable,
    call,
    runtime_range,
    traced,
    when,
    where,
)

CONVERGED_LLR = 10.0
"""A frame has converged once both decoders agree on every bit, with posteriors this large."""

RUNNING, ITERATION_LIMIT, CONVERGED, UNRELIABLE = range(4)
"""The status of a frame. An `UNRELIABLE` one has exceeded the range of float32 probabilities."""


class TurboRows(NamedTuple):
    """The rows of a group at which its arrays start. Each array has a row for each trellis step.

    The channel LLRs come first: an array for each output of the first encoder, and then for each
    of the second. The second encoder's systematic bits are sent only in its tail, and the kernel
    fills in the others by interleaving.

    Attributes:
        pitch: The rows from the start of one array to the start of the next.
        inputs: Two arrays with the decoders' systematic inputs, L + scale * E.
        outputs: Two arrays with E1 and E2, each in its decoder's order. Without windows they
            overwrite the inputs.
        first_info: The first decoder's posterior LLRs, for the convergence test.
        temporary: Scratch space of `permuted_rows`.
        memory: The last E2, deinterleaved, from which a later call can resume.
        info: The posterior LLRs.
        extrinsic: The extrinsic LLRs of all coded bits, laid out like the channel LLRs. If this is
            `size`, there are none.
        size: The rows of the whole group.
    """

    pitch: int
    inputs: int
    outputs: int
    first_info: int
    temporary: int
    memory: int
    info: int
    extrinsic: int
    size: int


class TurboControl(NamedTuple):
    """The decoder's options, and the flags of one call of the kernel.

    Attributes:
        resumes: Whether E2 starts from `TurboRows.memory` and not from 0.
        remembers: Whether to write `TurboRows.memory`.
        regroups: Whether to leave a group unfinished once half of its frames have stopped, so that
            `engine.py` can pack the others into full groups.
    """

    iterations: int
    early_stop: bool
    scale: float
    resumes: bool
    remembers: bool
    regroups: bool


@traced
def iterate(
    variant: KernelVariant, buffer: Any, frames: Any, counts: Any, status: Any, *setup: Any
) -> None:
    """Decode the groups in `buffer`, which contain the frames of the batch that `frames` lists.

    Each frame's iterations are added to its entry in `counts`, and its entry in `status` is set.
    `setup` is the `TurboRows`, the `TurboControl`, the `InterleaverTables` (`lane_interleaver.py`),
    and then the arguments of the BCJR recursions: the trellis's `Butterflies` (`conv/trellis.py`),
    the `SegmentPlan` that says which state metrics are stored (`conv/segments.py`), the scratch
    buffer and the initial state metrics.
    """
    for group in runtime_range(0, buffer.length()):
        rows = VectorRows(buffer)[group * buffer.length(1) :]
        _TurboGroup(variant, rows, *setup).run(group, frames, counts, status)


class _TurboGroup:
    """Generates the code of the iterations for one group of lanes.

    A lane whose frame has stopped goes on computing with the others, but it is cleared in the mask
    `_active`, and its results are no longer stored.
    """

    def __init__(self, variant: KernelVariant, rows: VectorRows, *setup: Any) -> None:
        self._variant, self._arithmetic, self._rows = variant, variant.arithmetic, rows
        self._offsets, self._control, self._interleaver = setup[:3]
        self._tables, self._plan, self._scratch, self._initial = setup[3:]
        self._is_soft = self._offsets.extrinsic < self._offsets.size
        self._active = Variable(ALL_LANES)

    def run(self, group: Any, frames: Any, counts: Any, status: Any) -> None:
        control, windows = self._control, self._plan.windows
        group_frames = self._rows.lanes // windows
        remaining = frames.length() - group * group_frames
        size = where(remaining < group_frames, remaining, group_frames)
        self._initialise()
        with breakable() as break_if:
            for iteration in runtime_range(0, control.iterations):
                may_stop = control.early_stop | (iteration == control.iterations - 1)
                unreliable, unconverged, running = Variable(0), Variable(0), Variable(0)
                for decoder in runtime_range(0, 2):
                    unreliable.value |= self._decode(decoder, may_stop)
                    unconverged.value |= self._exchange(decoder, may_stop & (decoder == 1))
                for i in runtime_range(0, size):
                    one_frame = (2 << (windows - 1)) - 1  # 2^windows - 1, without a shift by 64.
                    # The mask of frame i. The last frame's also covers the spare lanes, which hold
                    # copies of it.
                    lanes = where(i == size - 1, ALL_LANES, one_frame) << (i * windows)
                    with when((self._active.value & lanes) != 0):
                        frame = frames[group * group_frames + i]
                        counts[frame] += 1
                        new = self._status(counts[frame], lanes, unconverged, unreliable)
                        status[frame] = new
                        self._active.value &= where(new == RUNNING, ALL_LANES, ~lanes)
                        running.value += where(new == RUNNING, 1, 0)
                break_if(running.value <= where(control.regroups, size >> 1, 0))

    def _status(self, count: Any, lanes: Any, unconverged: Any, unreliable: Any) -> Any:
        """The status of the frame in `lanes` after `count` iterations, from the group's masks."""
        control = self._control
        unconverged, unreliable = unconverged.value & lanes, unreliable.value & lanes
        stops = (count >= control.iterations) | (control.early_stop & (unconverged == 0))
        if_reliable = where(stops, where(unconverged == 0, CONVERGED, ITERATION_LIMIT), RUNNING)
        return where(unreliable == 0, if_reliable, UNRELIABLE)

    def _initialise(self) -> None:
        """Interleave L for the second decoder, and give the first decoder its input."""
        offsets, rows, scale = self._offsets, self._rows, self._control.scale
        for step, values in permuted_rows(self._interleaver, 0, rows, 0, offsets.temporary):
            self._channel(1, 0)[step] = values
            prior = Variable(self._arithmetic.constant(0))
            with when(self._control.resumes):
                prior.value = rows[offsets.memory + step]
            rows[offsets.inputs + step] = self._arithmetic.add_prior(rows[step], prior.value, scale)

    def _decode(self, decoder: Any, may_stop: Any) -> Any:
        """Run one BCJR decoder. Returns a mask of the lanes that exceed the range of probabilities.

        The parity bits' extrinsic LLRs are computed only if this iteration may be the last.
        """
        offsets, plan = self._offsets, self._plan
        channel = [self._channel(decoder, output) for output in range(self._variant.outputs)]
        extrinsic = [array[offsets.extrinsic :] for array in channel]
        inputs = self._array(offsets.inputs, decoder)
        outputs = self._array(offsets.outputs, decoder)
        # The range of the tail's steps: from the end of the information bits to the last step.
        tail = self._interleaver.rows.length(1), plan.boundaries[plan.boundaries.length() - 1]

        def write(step: Any, llrs: StepLlrs) -> None:
            outputs[step] = llrs.systematic
            with when(may_stop):
                with when(decoder == 0):
                    self._rows[offsets.first_info + step] = llrs.info
                with when(self._is_soft):
                    for array, llr in zip(extrinsic[1:], llrs.extrinsic(1), strict=True):
                        self._store_active(array, step, llr)

        for step in runtime_range(*tail):  # Tail bits have no prior from the other decoder.
            inputs[step] = channel[0][step]
        arguments = self._tables, plan, self._scratch, [inputs, *channel[1:]]
        unreliable = Recursions(self._variant, *arguments, VectorRows(self._initial)).bcjr(write)
        with when(may_stop & self._is_soft):
            for step in runtime_range(*tail):
                self._store_active(extrinsic[0], step, outputs[step])
        return unreliable if isinstance(self._arithmetic, Probability) else 0

    def _exchange(self, decoder: Any, stores_results: Any) -> Any:
        """Permute a decoder's extrinsic LLRs, and form the other decoder's input from them.

        With `stores_results`, it returns a mask of the lanes that have not converged.
        """
        offsets, scale, unconverged = self._offsets, self._control.scale, Variable(0)
        channel, inputs = self._channel(1 - decoder, 0), self._array(offsets.inputs, 1 - decoder)
        source, temporary = offsets.outputs + decoder * offsets.pitch, offsets.temporary
        for step, prior in permuted_rows(self._interleaver, decoder, self._rows, source, temporary):
            with when(stores_results):
                unconverged.value |= self._store_results(step, prior)
            inputs[step] = self._arithmetic.add_prior(channel[step], prior, scale)
        return unconverged.value

    def _store_results(self, step: Any, from_second: Any) -> Any:
        """Store an information bit's LLRs. Returns a mask of the lanes where it is unconverged."""
        offsets, rows, arithmetic, plan = self._offsets, self._rows, self._arithmetic, self._plan
        extrinsic = arithmetic.add_llrs(rows[offsets.outputs + step], from_second)
        posterior = arithmetic.add_llrs(rows[step], extrinsic)
        self._store_active(rows[offsets.info :], step, posterior)
        with when(self._is_soft):
            self._store_active(rows[offsets.extrinsic :], step, extrinsic)
        with when(self._control.remembers):
            self._store_active(rows[offsets.memory :], step, from_second)
        # The agreement is the posterior LLR in favour of the first decoder's decision.
        first_decision = rows[offsets.first_info + step] < 0
        agreement = call(select, first_decision, call(sub_clipped, 0, posterior), posterior)
        # All windows but a frame's last one end earlier, and their further steps do not count.
        valid_lanes = where(step < plan.boundaries[plan.window_end], ALL_LANES, plan.last_lanes)
        # `gain` is the stored value of an LLR of 1, which differs from 1 in fixed point.
        return valid_lanes & call(lane_bits, agreement < CONVERGED_LLR * arithmetic.gain)

    def _store_active(self, array: VectorRows, step: Any, result: Any) -> None:
        array[step] = blend(self._active.value, result, array[step])

    def _channel(self, decoder: Any, output: int) -> VectorRows:
        return self._rows[(decoder * self._variant.outputs + output) * self._offsets.pitch :]

    def _array(self, first_row: Any, decoder: Any) -> VectorRows:
        """One decoder's array, of the two that start at `first_row`."""
        return self._rows[first_row + decoder * self._offsets.pitch :]
