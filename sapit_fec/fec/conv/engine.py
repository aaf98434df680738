"""Runs the trellis kernels over a batch: copies frames into SIMD lanes, and the results back.

A call such as `bcjr(variant)(...)` first gets the kernel that is compiled for `variant`, and then
runs it (`simd/tracing.py`). `offsets` gives the rows at which the results lie in its buffer.

`lane_layout.py` explains layouts, groups and windows. docs/glossary.md defines kernel, batch, frame
and lane.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.conv.arithmetic import LogMap, Probability, Semiring
from sapit_fec.fec.conv.kernels import ResultRows, bcjr, trace_back, viterbi_forward
from sapit_fec.fec.conv.lane_layout import (
    Indices,
    Transposer,
    TrellisLayout,
    cache_slices,
    choose_layouts,
    llr_array,
)
from sapit_fec.fec.conv.recursions import ANY_STATE, initial_metrics, shared_initial_metrics
from sapit_fec.fec.conv.section import KernelVariant
from sapit_fec.fec.conv.segments import SegmentPlan, plan_segments
from sapit_fec.fec.conv.trellis import Trellis

States = NDArray[np.int64]


class TrellisResult(NamedTuple):
    """The results for each decoded frame. An array that was not asked for has no columns.

    Attributes:
        bits: Decisions on the information bits, (frames, k).
        info: Their posterior LLRs, (frames, k).
        extrinsic: The extrinsic LLRs of the coded bits, (frames, steps * outputs).
        end_metrics: ln P(inputs, end state), (frames, states), up to a constant that depends on
            neither the start nor the end state. Under max-log it is the best path's metric.
        start_states: The state in which the Viterbi path starts, (frames,).
        unreliable: Whether fixed-point BCJR met saturation near the best path, or a tie, (frames,).
            Its decisions may then not form one best path. On probabilities it marks underflow, but
            `bcjr` decodes those frames again before it returns.
    """

    bits: Bits
    info: Llrs
    extrinsic: Llrs
    end_metrics: Llrs
    start_states: States
    unreliable: NDArray[np.bool_]


class TrellisEngine:
    """Decodes unpunctured LLRs (frames, steps * outputs), whose first k steps carry information.

    Both methods decode `llr[frames]`, by default all frames, from the state `start` to the state
    `end`. A frame may be listed several times, to try it with different states. The states are
    either two numbers, which may be `ANY_STATE`, or two arrays with an entry for each listed frame.

    Args:
        depth: The code's `convergence_depth`; see `decoder.py`.
        likelihoods: Whether to find `TrellisResult.end_metrics`. That needs floating point, and
            rules out windows. `start` and `end` may be arrays only if this is true.
    """

    def __init__(
        self, trellis: Trellis, arithmetic: Semiring, k: int, depth: int, likelihoods: bool = False
    ) -> None:
        self.trellis, self.arithmetic, self._k, self._depth = trellis, arithmetic, k, depth
        self._variant = KernelVariant.of(trellis, arithmetic, likelihoods=likelihoods)

    def bcjr(
        self,
        llr: Llrs,
        start: int | States,
        end: int | States,
        frames: Indices | None = None,
        *,
        info: bool = False,
        extrinsic: bool = False,
    ) -> TrellisResult:
        """Decide each bit by its posterior LLR, and also return the LLRs that are asked for.

        Frames that exceed the range of float32 probabilities are decoded again by log-MAP.
        """
        frames = np.arange(len(llr)) if frames is None else frames
        out = self._empty_result(len(frames), self._k * info, llr.shape[1] * extrinsic)
        for part, layout, buffer, offsets, setup in self._slices(llr, frames, start, end, out):
            masks = np.empty(len(buffer), np.int64)
            bcjr(self._variant)(buffer, offsets, masks, *setup)
            if masks.any():
                lanes = (masks[:, None] >> np.arange(layout.lanes)) & 1
                by_frame = lanes.reshape(-1, layout.windows)[: part.stop - part.start]
                out.unreliable[part] = by_frame.any(axis=1)
        if isinstance(self.arithmetic, Probability) and out.unreliable.any():
            redo, likelihoods = np.flatnonzero(out.unreliable), self._variant.likelihoods
            log_map = TrellisEngine(self.trellis, LogMap(), self._k, self._depth, likelihoods)
            start, end = (one if isinstance(one, int) else one[redo] for one in (start, end))
            again = log_map.bcjr(llr, start, end, frames[redo], info=info, extrinsic=extrinsic)
            result: Any
            for result, replacement in zip(out, again, strict=True):
                result[redo] = replacement
        return out

    def viterbi(
        self, llr: Llrs, start: int | States, end: int | States, frames: Indices | None = None
    ) -> TrellisResult:
        """Decide by the most likely path."""
        frames = np.arange(len(llr)) if frames is None else frames
        out, count = self._empty_result(len(frames), 0, 0), self.trellis.states
        # The last column of `branch_bits` is each branch's information bit.
        signs = 1 - 2 * self.trellis.branch_bits[:, -1].astype(self.arithmetic.dtype)
        for part, layout, buffer, offsets, setup in self._slices(llr, frames, start, end, out):
            decisions = np.empty((len(buffer), layout.rows, count), f"u{layout.lanes // 8}")
            viterbi_forward(self._variant)(buffer, offsets, decisions, *setup)
            states = np.empty((len(buffer), layout.frames), np.int64)
            if not isinstance(end, int):
                states[:] = _in_groups(end[part], layout)
            elif end == ANY_STATE:
                last = np.s_[layout.windows - 1 :: layout.windows]  # Each frame's last window.
                final_alpha = buffer[:, offsets.final_alpha :]
                states[:] = final_alpha[:, :count, last].argmax(axis=1)
            else:
                states[:] = end
            trace_back()(buffer, offsets, decisions, layout, layout.stride, signs, states)
            out.start_states[part] = states.ravel()[: part.stop - part.start]
        return out

    def _empty_result(self, frames: int, info_columns: int, coded_columns: int) -> TrellisResult:
        return TrellisResult(
            np.empty((frames, self._k), np.uint8),
            llr_array(frames, info_columns),
            llr_array(frames, coded_columns),
            np.empty((frames, self.trellis.states * self._variant.likelihoods), np.float32),
            np.empty(frames, np.int64),
            np.zeros(frames, bool),
        )

    def _slices(
        self, llr: Llrs, frames: Indices, start: int | States, end: int | States, out: TrellisResult
    ) -> Iterator[tuple[slice, TrellisLayout, NDArray[Any], ResultRows, tuple[Any, ...]]]:
        """Load each slice of `frames` into a buffer, and yield it with its kernel's arguments.

        The caller runs the kernel in the body of its loop. The results are then copied to `out`.
        """
        arithmetic, trellis, variant = self.arithmetic, self.trellis, self._variant
        states = trellis.states
        shape = arithmetic.lanes, self._k, llr.shape[1] // trellis.outputs
        soft, depth = out.extrinsic.size > 0, None if variant.likelihoods else self._depth
        for same_layout, layout in choose_layouts(len(frames), *shape, depth):
            offsets, segments, coded, information = _plan(trellis, variant, layout, self._depth)
            offsets = offsets if soft else offsets._replace(size=offsets.extrinsic)
            sizes = offsets.size, segments.size, arithmetic.dtype
            for part, buffer, scratch in cache_slices(layout, same_layout, *sizes):
                if isinstance(start, int) and isinstance(end, int):
                    initial = shared_initial_metrics(arithmetic, states, layout.windows, start, end)
                else:
                    both = (_in_groups(np.asarray(one)[part], layout) for one in (start, end))
                    initial = initial_metrics(arithmetic, states, *both)
                coded.to_lanes(llr, frames[part], buffer)
                setup = trellis.butterflies, segments, scratch, initial
                yield part, layout, buffer, offsets, setup
                targets = np.arange(part.start, part.stop, dtype=np.int64)
                information.to_frames(buffer, offsets.info, out.bits, targets)
                if out.info.size:
                    information.to_frames(buffer, offsets.info, out.info, targets)
                if soft:
                    coded.to_frames(buffer, offsets.extrinsic, out.extrinsic, targets)
                if variant.likelihoods:
                    # A row for each state, and then one with ln of what normalisation divided out.
                    final = buffer[:, offsets.final_alpha :]
                    ends = arithmetic.log_probabilities(final[:, :states]) + final[:, states, None]
                    out.end_metrics[part] = ends.swapaxes(1, 2).reshape(-1, states)[: len(targets)]


@lru_cache(64)
def _plan(
    trellis: Trellis, variant: KernelVariant, layout: TrellisLayout, depth: int
) -> tuple[ResultRows, SegmentPlan, Transposer, Transposer]:
    """A layout's result rows, segments, and transposers for coded and for information bits."""
    inputs = layout.rows * trellis.outputs
    # Before the extrinsic LLRs lie the inputs, the posteriors, the last alpha and its log scale.
    extrinsic = inputs + layout.rows + trellis.states + 1
    return (
        ResultRows(inputs, inputs + layout.rows, extrinsic, extrinsic + inputs),
        plan_segments(trellis, variant, layout, depth),
        Transposer(variant.arithmetic, layout, np.arange(inputs), trellis.outputs),
        Transposer(variant.arithmetic, layout, np.arange(layout.info_rows), 1),
    )


def _in_groups(states: States, layout: TrellisLayout) -> States:
    """Reshape one state for each frame to (groups, frames), padding with copies of the last."""
    padded = np.arange(len(states) + (-len(states) % layout.frames))  # Rounds up to whole groups.
    return states.take(padded, mode="clip").reshape(-1, layout.frames)
