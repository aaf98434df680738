"""The forward and backward recursions over all steps of one group of lanes, for traced kernels.

`section.py` gives the formulas of a step, `lane_layout.py` says what lies in the lanes, and
`segments.py` divides the steps into segments and lays out the scratch buffer. A window is the piece
of a frame that one lane decodes, and here a trellis step is counted from the start of the window.

With a whole frame in each lane, this is the textbook BCJR or Viterbi algorithm. With windows, the
metrics at a window's edge are unknown at first. A sliding-window decoder estimates them by a
warm-up from uniform metrics (Viterbi, "An intuitive justification and a simplified implementation
of the MAP decoder for convolutional codes", 1998), which is an approximation. Here they are
corrected until they are exact, as in Maleki, Musuvathi and Mytkowicz, "Parallelizing dynamic
programming through rank convergence", 2014:

1. All windows run at once, from uniform metrics, and save their metrics at each segment boundary.
2. Each window takes the metrics on which its neighbour ended, and runs again.
3. As soon as all lanes reproduce their saved metrics at a boundary, the later ones are correct
   too, and the recursion stops. If that does not happen, stage 2 is repeated.

Stage 2 usually stops after a segment or two. At worst there are as many passes as windows. For any
code and input, the result is that of one recursion over the whole frame, up to rounding.

The kernels are traced (`simd/tracing.py`): their Python source runs once, to generate machine code.
`runtime_range`, `when`, `where`, `Variable` and `call` generate a loop, an if, a choice, a variable
and an operation. Arrays are indexed by one flat offset, and `.length(axis)` is their shape.

docs/glossary.md defines kernel, frame and lane.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.conv.arithmetic import Semiring
from sapit_fec.fec.conv.section import KernelVariant, StateMetrics, StepLlrs, TrellisSection
from sapit_fec.fec.conv.segments import stores_in_first_pass
from sapit_fec.simd.memory import aligned_empty
from sapit_fec.simd.ops import lane_mask, select
from sapit_fec.simd.tracing import (
    Variable,
    VectorRows,
    breakable,
    call,
    maybe_unrolled,
    runtime_range,
    when,
    where,
)
from sapit_fec.simd.vector import Vec

ANY_STATE = -1
"""In place of a start or end state: the state is unknown, so all are equally likely."""
ALL_LANES = -1
"""The lane mask in which every bit is set."""

_Writer = Callable[[Any, StepLlrs], None]


def initial_metrics(
    arithmetic: Semiring, states: int, start: NDArray[Any], end: NDArray[Any]
) -> NDArray[Any]:
    """The first alpha and the last beta, (groups, 2, states, lanes).

    `start` and `end` are (groups, lanes), and give each lane's state or `ANY_STATE`. A known state
    gets the metric `arithmetic.target`, which stands for certainty, and the others get
    `arithmetic.floor`, which stands for impossibility.
    """
    given = np.stack([start, end], axis=1)[:, :, None]
    metrics = aligned_empty((len(given), 2, states, given.shape[-1]), arithmetic.dtype)
    metrics[:] = np.where(given == ANY_STATE, arithmetic.uniform(states), arithmetic.floor)
    group, direction, _, lane = known = np.nonzero(given != ANY_STATE)
    metrics[group, direction, given[known], lane] = arithmetic.target
    return metrics


@lru_cache(64)
def shared_initial_metrics(
    arithmetic: Semiring, states: int, windows: int, start: int, end: int
) -> NDArray[Any]:
    """`initial_metrics` for frames that all start and end alike, (1, 2, states, lanes)."""
    window = np.arange(arithmetic.lanes)[None] % windows
    starts = np.where(window == 0, start, ANY_STATE)
    ends = np.where(window == windows - 1, end, ANY_STATE)
    return initial_metrics(arithmetic, states, starts, ends)


def blend(mask: Any, chosen: Vec, other: Vec) -> Vec:
    """`chosen` in the lanes whose bits are set in `mask`, and `other` elsewhere."""
    return call(select, call(lane_mask, chosen, mask), chosen, other)


class Recursions:
    """Generates the code of the Viterbi or BCJR recursions for one group of lanes.

    Args:
        tables: The trellis's `Butterflies`.
        plan: The `SegmentPlan`. Its `window_end` is the index of the segment boundary at which all
            windows but a frame's last one end, and `last_lanes` is a mask of those last windows.
            `stores_all` says that alpha is kept for every step.
        scratch: The buffer that the plan describes.
        llrs: The input LLRs, as `llrs[output][step]`.
        initial: The first alpha and then the last beta, a row for each state.
    """

    def __init__(
        self,
        variant: KernelVariant,
        tables: Any,
        plan: Any,
        scratch: Any,
        llrs: list[VectorRows],
        initial: VectorRows,
    ) -> None:
        self._scratch = VectorRows(scratch)
        self._section = section = TrellisSection(variant, tables, self._scratch)
        self._plan, self._llrs, self._arithmetic = plan, llrs, variant.arithmetic
        self._states, self._segments = section.states, plan.boundaries.length() - 1
        self._first_alpha, self._last_beta = initial, initial[section.states :]
        self._is_windowed = plan.windows > 1
        # Arithmetic on probabilities first turns each LLR L into the odds e^-|L|.
        self._prepared = self._prepare() if self._arithmetic.prepares else llrs

    def viterbi(self, decisions: Any, offset: Any, final_alpha: VectorRows) -> None:
        """Run the forward pass of the Viterbi algorithm.

        `decisions[offset + step * states + state]` gets a mask of the lanes in which the survivor
        into that state comes from its odd predecessor. `final_alpha` gets the last path metrics,
        followed by one row with their `StateMetrics.log_scale`.
        """
        alpha = self._metrics(self._plan.alpha)

        def advance(step: Any, _: Any) -> None:
            def record(state: Any, mask: Any) -> None:
                decisions[offset + step * self._states + state] = mask

            self._section.forward(self._inputs(step), alpha, record=record)

        self._converge_forward(alpha, advance, self._segments)
        self._copy(self._saved_alpha(self._segments), final_alpha)
        final_alpha[self._states] = alpha.log_scale.value

    def bcjr(self, write: _Writer, final_alpha: VectorRows | None = None) -> Any:
        """Call `write(step, llrs)` for each step, last to first. Returns a mask of lanes.

        The mask marks the lanes whose LLRs may be wrong through underflow, saturation or a tie.

        With windows, a step may come twice, so `write` must not overwrite the inputs.
        `final_alpha` is as in `viterbi`.
        """
        plan, alpha = self._plan, self._metrics(self._plan.alpha)
        beta, unreliable = self._metrics(plan.beta), Variable(0)

        def advance(step: Any, first: Any) -> None:
            slot = self._slot(step, first) if stores_in_first_pass(self._section.variant) else None
            self._section.forward(self._inputs(step), alpha, slot=slot)

        # The output pass recomputes each segment from its start, so the last one can be skipped.
        needs_last = self._is_windowed | plan.stores_all
        self._converge_forward(alpha, advance, self._segments - where(needs_last, 0, 1))
        # Each window needs the beta at step 0 of the next. Long windows first try an estimate of it
        # from a short warm-up. The output pass computes beta at step 0 again, which checks the
        # estimate for free. Only if the two differ is the exact beta found, in a second attempt.
        with breakable() as break_if:
            for attempt in runtime_range(0, 2):
                warms_up = self._is_windowed & (attempt == 0) & (plan.warm_up > 0)
                with when(self._is_windowed):
                    self._converge_backward(beta, warms_up)
                unreliable.value = self._output_pass(beta, write, final_alpha)
                break_if(~warms_up)
                break_if(self._differing_lanes(beta.current, self._saved_beta(0)) == 0)
        return unreliable.value

    def _output_pass(
        self, beta: StateMetrics, write: _Writer, final_alpha: VectorRows | None
    ) -> Any:
        """Run beta back through all segments, and combine it with alpha into each step's LLRs."""
        plan, section, stored_alpha = self._plan, self._section, self._scratch[self._plan.alpha :]
        alpha, unreliable = self._metrics(plan.alpha), Variable(0)
        beta.start_from(self._last_beta)
        for segment in runtime_range(self._segments - 1, -1, -1):
            first, end = plan.boundaries[segment], plan.boundaries[segment + 1]
            with when(~plan.stores_all):
                alpha.start_from(self._saved_alpha(segment))
                for step in runtime_range(first, end):
                    section.forward(self._inputs(step), alpha, slot=step - first)
            if final_alpha is not None:
                with when(segment == self._segments - 1):
                    self._copy(alpha.current, final_alpha)
            # A frame's last window is the longest, so until here only its results were valid. The
            # other windows now join in, each from the beta at the start of the next window.
            with when(self._is_windowed & (segment + 1 == plan.window_end)):
                end_beta = self._saved_beta(plan.window_end)
                self._copy(beta.current, end_beta)
                self._shift(self._saved_beta(0), 1, plan.last_lanes, end_beta)
                beta.start_from(end_beta)
            valid_lanes = where(segment < plan.window_end, ALL_LANES, plan.last_lanes)
            for step in runtime_range(end - 1, first - 1, -1):
                inputs, slot = self._inputs(step), self._slot(step, first)
                # For each tuple of coded bits, the sum of alpha times beta over its branches.
                label_sums = section.backward(inputs, beta, stored_alpha[slot * self._states :])
                llrs = StepLlrs(section, label_sums, inputs, self._llrs[0][step])
                unreliable.value |= valid_lanes & llrs.unreliable
                write(step, llrs)
            beta.end_segment()
        if final_alpha is not None:
            final_alpha[self._states] = alpha.log_scale.value
        return unreliable.value

    def _slot(self, step: Any, first: Any) -> Any:
        """The slot in which a step's alpha is stored, if its segment starts at step `first`."""
        return step - where(self._plan.stores_all, 0, first)

    def _converge_forward(self, alpha: StateMetrics, advance: Any, segments: Any) -> None:
        """Save the exact alpha at the boundaries of the first `segments` segments.

        `advance(step, first)` runs one step of the segment that starts at step `first`.
        """
        plan, start = self._plan, self._saved_alpha(0)
        self._copy(self._first_alpha, start)
        with breakable() as break_if:
            for repeat in runtime_range(0, plan.windows):
                with when(repeat > 0):
                    self._shift(self._saved_alpha(plan.window_end), -1, plan.first_lanes, start)
                alpha.start_from(start)
                for segment in runtime_range(0, segments):
                    first = plan.boundaries[segment]
                    for step in runtime_range(first, plan.boundaries[segment + 1]):
                        advance(step, first)
                    may_stop = (repeat > 0) & (segment < plan.window_end)
                    self._save_or_stop(alpha, self._saved_alpha(segment + 1), may_stop, break_if)

    def _converge_backward(self, beta: StateMetrics, warms_up: Any) -> None:
        """Save beta at step 0 of each window: exactly, or if `warms_up` as an estimate."""
        plan = self._plan
        boundary = Variable(where(warms_up, plan.warm_up, self._segments))
        start = self._saved_beta(boundary.value)
        # Equal metrics for all states. Their common value does not matter.
        uniform = self._arithmetic.constant(self._arithmetic.target)
        for state in maybe_unrolled(0, self._states):
            start[state] = where(warms_up, uniform, self._last_beta[state])
        with breakable() as break_if:
            for repeat in runtime_range(0, where(warms_up, 1, plan.windows)):
                with when(repeat > 0):
                    boundary.value = plan.window_end
                    end_beta = self._saved_beta(plan.window_end)
                    self._shift(self._saved_beta(0), 1, plan.last_lanes, end_beta)
                beta.start_from(self._saved_beta(boundary.value))
                for segment in runtime_range(boundary.value - 1, -1, -1):
                    last = plan.boundaries[segment + 1] - 1
                    for step in runtime_range(last, plan.boundaries[segment] - 1, -1):
                        self._section.backward(self._inputs(step), beta)
                    self._save_or_stop(beta, self._saved_beta(segment), repeat > 0, break_if)

    def _save_or_stop(
        self, metrics: StateMetrics, saved: VectorRows, may_stop: Any, break_if: Any
    ) -> None:
        """Save the metrics at a boundary, or stop if the previous pass saved the same ones."""
        metrics.end_segment()
        with when(may_stop):
            break_if(self._differing_lanes(metrics.current, saved) == 0)
        self._copy(metrics.current, saved)

    def _shift(self, source: VectorRows, offset: int, except_lanes: Any, out: VectorRows) -> None:
        """Pass metrics between windows: lane i of `out` gets lane i + `offset` of `source`."""
        for state in runtime_range(0, self._states):
            out[state] = blend(except_lanes, out[state], source.load(state, offset))

    def _differing_lanes(self, a: Any, b: Any) -> Any:
        mask = Variable(0)
        for state in maybe_unrolled(0, self._states):
            mask.value |= self._arithmetic.differing_lanes(a[state], b[state])
        return mask.value

    def _copy(self, source: Any, target: VectorRows) -> None:
        for state in maybe_unrolled(0, self._states):
            target[state] = source[state]

    def _prepare(self) -> list[VectorRows]:
        """Apply `arithmetic.prepare` to all inputs first, so that no recursion waits for exp."""
        outputs, rows = len(self._llrs), self._scratch[self._plan.prepared :]
        prepared = [rows[output::outputs] for output in range(outputs)]
        for step in runtime_range(0, self._plan.boundaries[self._segments]):
            for target, llr in zip(prepared, self._llrs, strict=True):
                target[step] = self._arithmetic.prepare(llr[step])
        return prepared

    def _inputs(self, step: Any) -> list[Vec]:
        return [values[step] for values in self._prepared]

    def _metrics(self, first_row: Any) -> StateMetrics:
        return StateMetrics(self._section, self._scratch[first_row:])

    def _saved_alpha(self, boundary: Any) -> VectorRows:
        return self._scratch[self._plan.saved_alpha + boundary * self._states :]

    def _saved_beta(self, boundary: Any) -> VectorRows:
        return self._scratch[self._plan.saved_beta + boundary * self._states :]
