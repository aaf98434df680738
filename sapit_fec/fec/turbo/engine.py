"""Runs the turbo kernel over a batch: copies frames into SIMD lanes, and the results back.

In this file, memory is not the encoder's. It is the second decoder's last extrinsic LLRs, from
which decoding can resume, and to remember is to save them. `iteration.py` defines the statuses.

`conv/lane_layout.py` explains layouts, groups, rows and windows. docs/glossary.md defines kernel,
batch, frame and lane.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.conv import lane_layout
from sapit_fec.fec.conv.arithmetic import arithmetic_for
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.decoder import convergence_depth
from sapit_fec.fec.conv.lane_layout import Indices, Transposer, TrellisLayout
from sapit_fec.fec.conv.recursions import ANY_STATE, shared_initial_metrics
from sapit_fec.fec.conv.section import KernelVariant
from sapit_fec.fec.conv.segments import SegmentPlan, plan_segments, stores_all_alpha
from sapit_fec.fec.turbo.iteration import RUNNING, TurboControl, TurboRows, iterate
from sapit_fec.fec.turbo.lane_interleaver import (
    InterleaverTables,
    interleaver_tables,
    is_contention_free,
)
from sapit_fec.fec.turbo.options import TurboOptions

# With fewer trellis steps over all groups, regrouping the slow frames costs more than it saves.
_MIN_STEPS_TO_REGROUP = 2048
# Frames that fill whole groups are cut into windows only if these are at least this long.
_MIN_STEPS_FOR_WINDOWS = 512


class TurboResult(NamedTuple):
    """The results for each frame. An array that was not asked for has no columns.

    Attributes:
        bits: Decisions on the information bits, (frames, k).
        info: Their posterior LLRs, (frames, k).
        extrinsic: The extrinsic LLRs of the unpunctured codeword, (frames, length).
        memory: The second decoder's last extrinsic LLRs, deinterleaved, (frames, k).
        iterations: The iterations that were run, (frames,).
        status: `RUNNING`, `ITERATION_LIMIT`, `CONVERGED` or `UNRELIABLE`, (frames,). The last
            means that the frame exceeded the range of float32 probabilities.
    """

    bits: Bits
    info: Llrs
    extrinsic: Llrs
    memory: Llrs
    iterations: NDArray[np.int32]
    status: NDArray[np.uint8]

    @classmethod
    def empty(cls, llr: Llrs, k: int, *, soft: bool, remembers: bool) -> "TurboResult":
        frames, length = llr.shape
        return cls(
            np.empty((frames, k), np.uint8),
            lane_layout.llr_array(frames, k * soft),
            lane_layout.llr_array(frames, length * soft),
            lane_layout.llr_array(frames, k * remembers),
            np.zeros(frames, np.int32),
            np.zeros(frames, np.uint8),
        )

    def has(self, status: int) -> bool:
        """Whether any frame has this status."""
        return status in self.status.tobytes()


class _TurboPlan(NamedTuple):
    """The tables and transposers that depend on the `TrellisLayout`.

    Attributes:
        offsets: The rows of a group at which its arrays start, without and with soft output.
        initial: The initial state metrics.
        coded, information: The transposers for the LLRs of the coded and of the information bits.
    """

    offsets: tuple[TurboRows, TurboRows]
    interleaver: InterleaverTables
    segments: SegmentPlan
    initial: NDArray[Any]
    coded: Transposer
    information: Transposer


class TurboEngine:
    """Decodes unpunctured codewords of a turbo code that is not tail-biting."""

    def __init__(
        self, constituent: ConvolutionalCode, permutation: NDArray[np.intp], options: TurboOptions
    ) -> None:
        self._code, self._permutation = constituent, permutation
        self._arithmetic = arithmetic_for(options.rule, options.precision)
        self._variant = KernelVariant.of(constituent.trellis, self._arithmetic)
        self._options = options.iterations, options.early_stop, float(options.extrinsic_scale)
        self._depth = convergence_depth(constituent.trellis, constituent.rate)
        self._min_windows = self._choose_min_windows()
        self._plans: dict[TrellisLayout, _TurboPlan] = {}

    def run(self, llr: Llrs, prior: Llrs | None, out: TurboResult) -> None:
        """Decode `llr` into `out`. `prior` is the `memory` of an earlier result, or None.

        A group costs the same however few of its frames are still running. So once half of them
        have stopped, the kernel saves the `TurboResult.memory` of the others and leaves them
        `RUNNING`. They are then packed into full groups, and resume from that memory.
        """
        shape = self._arithmetic.lanes, self._code.k, self._code.steps, self._depth
        frames, remembers = np.arange(len(llr)), out.memory.size > 0
        _, early_stop, _ = self._options
        while True:
            for part, layout in lane_layout.choose_layouts(len(frames), *shape, self._min_windows):
                steps = -(-(part.stop - part.start) // layout.frames) * layout.rows
                regroups = early_stop and steps >= _MIN_STEPS_TO_REGROUP and layout.frames > 1
                if regroups and not out.memory.size:
                    out = out._replace(memory=lane_layout.llr_array(*out.bits.shape))
                resumes = prior is not None
                control = TurboControl(*self._options, resumes, remembers or regroups, regroups)
                self._run_part(llr, frames[part], layout, control, prior, out, remembers)
            if not out.has(RUNNING):
                return
            frames, prior = np.flatnonzero(out.status == RUNNING), out.memory

    def _choose_min_windows(self) -> int:
        """The number of windows for frames that fill whole groups.

        Windows are faster than whole frames if they let all of alpha fit the processor's cache,
        provided that they are long and the interleaver is contention-free.
        """
        code, lanes = self._code, self._arithmetic.lanes
        # A very long frame is cut into windows anyway. One frame per group takes the least cache.
        if code.steps > lane_layout.MAX_LANE_STEPS:
            return lanes
        for windows in (1 << power for power in range(lanes.bit_length())):
            layout = TrellisLayout(lanes, windows, code.k, code.steps)
            if stores_all_alpha(code.trellis, self._variant, layout):
                is_long = layout.stride >= _MIN_STEPS_FOR_WINDOWS
                return windows if is_long and is_contention_free(self._permutation, windows) else 1
        return 1

    def _run_part(
        self,
        llr: Llrs,
        frames: Indices,
        layout: TrellisLayout,
        control: TurboControl,
        prior: Llrs | None,
        out: TurboResult,
        remembers: bool,
    ) -> None:
        """Decode `llr[frames]` in one layout. `remembers` says if the caller wants the memory."""
        plan, soft = self._plans.get(layout) or self._plan(layout), out.info.size > 0
        offsets, tables = plan.offsets[soft], self._code.trellis.butterflies
        sizes = offsets.size, plan.segments.size, self._arithmetic.dtype
        whole = slice(0, len(frames))
        for part, buffer, scratch in lane_layout.cache_slices(layout, whole, *sizes):
            indices = frames[part]
            plan.coded.to_lanes(llr, indices, buffer)
            if prior is not None:
                plan.information.to_lanes(prior, indices, buffer, offsets.memory)
            setup = offsets, control, plan.interleaver, tables, plan.segments, scratch, plan.initial
            iterate(self._variant)(buffer, indices, out.iterations, out.status, *setup)
            plan.information.to_frames(buffer, offsets.info, out.bits, indices)
            if soft:
                plan.information.to_frames(buffer, offsets.info, out.info, indices)
                plan.coded.to_frames(buffer, offsets.extrinsic, out.extrinsic, indices)
            if remembers or (control.regroups and RUNNING in out.status[indices]):
                plan.information.to_frames(buffer, offsets.memory, out.memory, indices)

    def _plan(self, layout: TrellisLayout) -> _TurboPlan:
        arithmetic, trellis = self._arithmetic, self._code.trellis
        offsets = _turbo_rows(layout, trellis.outputs)
        steps, tail = np.split(np.arange(layout.rows)[:, None], [layout.info_rows])
        # The row of each coded bit in the order of sending: at each step the first encoder's
        # outputs and the second's parity, and then the two tails. Each output of each encoder has
        # an array of `pitch` rows, and `first` and `second` are the rows at which those start.
        first, second = offsets.pitch * np.arange(2 * trellis.outputs).reshape(2, -1)
        before_tail = steps + np.r_[first, second[1:]]
        coded_rows = np.concatenate([before_tail, tail + first, tail + second], None)
        end = 0 if self._code.termination == "terminated" else ANY_STATE
        # The only LLRs of information bits that are loaded are earlier outputs, so they must not be
        # clipped to the narrower range of the inputs.
        unclipped = replace(arithmetic, input_limit=arithmetic.output_limit)
        plan = self._plans[layout] = _TurboPlan(
            (offsets._replace(size=offsets.extrinsic), offsets),
            interleaver_tables(self._permutation, layout),
            plan_segments(trellis, self._variant, layout, self._depth),
            shared_initial_metrics(arithmetic, trellis.states, layout.windows, 0, end),
            Transposer(arithmetic, layout, coded_rows, before_tail.shape[1]),
            Transposer(unclipped, layout, steps[:, 0], 1),
        )
        return plan


def _turbo_rows(layout: TrellisLayout, outputs_per_step: int) -> TurboRows:
    # An odd pitch keeps the same step of several arrays out of the same set of the cache.
    pitch = layout.rows | 1
    # Each name below is the row at which an array starts; see `TurboRows`. The channel LLRs of both
    # encoders come first. `inputs` and `outputs` have an array for each of the two decoders, and
    # share them if there are no windows. Five single arrays follow.
    inputs = 2 * outputs_per_step * pitch
    outputs = inputs + 2 * pitch * (layout.windows > 1)
    first_info, temporary, memory, info, extrinsic = (outputs + i * pitch for i in range(2, 7))
    size = extrinsic + inputs
    return TurboRows(pitch, inputs, outputs, first_info, temporary, memory, info, extrinsic, size)
