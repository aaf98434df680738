"""Runs the trellis kernels over batches, windows of long codewords and tail-biting circles."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.conv.kernels import (
    ANY_STATE,
    Scratch,
    Swept,
    bcjr_kernel,
)
from sapit_fec.fec.conv.semiring import LOG_MAP, MAX_LOG, PROBABILITY
from sapit_fec.fec.conv.trellis import LISTED_OUTPUTS, Trellis
from sapit_fec.fec.conv.viterbi import viterbi
from sapit_fec.simd.memory import aligned_empty
from sapit_fec.simd.vector import LANES, VECTOR_BYTES

_SEMIRINGS = {"map": PROBABILITY, "max-log": MAX_LOG, "log-map": LOG_MAP}
_SEGMENT_BYTES = 1 << 17
_MAX_WINDOW_STEPS = 1 << 15
_CIRCLE_VALUES = 1 << 20
# Neighbouring windows agree if their log metrics do, down to this far below the best state.
_PROBE_DEPTH = 30.0
_PROBE_TOLERANCE = 2e-3


class Sweeper:
    """Decodes unpunctured LLRs (frames, steps * outputs) to (extrinsic, info) by one rule.

    Without `soft`, the extrinsic LLRs have no columns.
    """

    def __init__(self, trellis: Trellis, rule: str, soft: bool) -> None:
        self._trellis, self._rule, self._soft = trellis, rule, soft

    def whole(
        self,
        llr: Llrs,
        start: int | NDArray[np.int64],
        end: int | NDArray[np.int64],
        probe_steps: tuple[int, ...] = (),
    ) -> Swept:
        """Sweep each row from end to end, between the given states."""
        sequences, steps = len(llr), llr.shape[1] // self._trellis.outputs
        out = Swept(
            aligned_empty((sequences, llr.shape[1] if self._soft else 0)),
            aligned_empty((sequences, steps)),
            np.empty(sequences, np.float32),
            np.empty((sequences, len(probe_steps), 2, self._trellis.states), np.float32),
            np.zeros(sequences, bool),
        )
        start, end = np.full(sequences, start, np.int64), np.full(sequences, end, np.int64)
        job = llr, start, end, np.array(probe_steps, np.int64)
        tables, work = self._trellis.butterflies, self._scratch(steps)
        if self._rule == "viterbi":
            choices = np.empty((steps, self._trellis.states), np.uint16)
            viterbi(tables, self._trellis.branch_bits[:, -1].copy(), *job, choices, work, out)
        else:
            outputs = self._trellis.outputs
            fixed = outputs if 2 <= outputs <= LISTED_OUTPUTS and self._rule != "log-map" else 0
            bcjr_kernel(_SEMIRINGS[self._rule], fixed)(tables, *job, work, out)
        if (redo := np.flatnonzero(out.unreliable)).size:
            exact = Sweeper(self._trellis, "log-map", self._soft)
            again = exact.whole(llr[redo], start[redo], end[redo], probe_steps)
            for result, replacement in zip(out, again, strict=True):
                result[redo] = replacement
        return out

    def windowed(self, llr: Llrs, start: int, end: int, overlap: int) -> tuple[Llrs, Llrs]:
        """Sweep long rows as overlapping windows, one in each lane.

        The overlap grows until neighbouring windows reach the same metrics where they meet,
        which makes the result that of a whole sweep for any code and input.
        """
        frames, steps = len(llr), llr.shape[1] // self._trellis.outputs
        while frames:
            per_group = LANES // frames if 2 * frames <= LANES else 1
            count = min(
                per_group * -(-steps // (per_group * _MAX_WINDOW_STEPS)), steps // (4 * overlap)
            )
            if count < 2:
                break
            if (result := self._try_windows(llr, start, end, overlap, count)) is not None:
                return result
            overlap *= 4
        out = self.whole(llr, start, end)
        return out.extrinsic, out.info

    def wrapped(self, llr: Llrs, overlap: int) -> tuple[Llrs, Llrs]:
        """Sweep tail-biting rows, warming up on `overlap` steps from around the circle."""
        outputs = self._trellis.outputs
        margin, steps = overlap * outputs, llr.shape[1] // outputs
        unrolled = np.pad(llr, ((0, 0), (margin, margin)), mode="wrap")
        extrinsic, info = self.windowed(unrolled, ANY_STATE, ANY_STATE, overlap)
        return extrinsic[:, margin:-margin], info[:, overlap : overlap + steps]

    def circular(self, llr: Llrs) -> tuple[Llrs, Llrs]:
        """Sweep tail-biting rows exactly: once for each state that the circle can close in."""
        if self._soft and self._rule == "map":
            # Mixing the sweeps takes a bit's own input back out, which saturated outputs spoil.
            return Sweeper(self._trellis, "log-map", soft=True).circular(llr)
        chunks = -(-llr.size * self._trellis.states // _CIRCLE_VALUES)
        parts = [
            self._close_circles(part) for part in np.array_split(llr, max(1, min(chunks, len(llr))))
        ]
        extrinsic, info = zip(*parts, strict=True)
        return np.concatenate(extrinsic), np.concatenate(info)

    def _close_circles(self, llr: Llrs) -> tuple[Llrs, Llrs]:
        frames, states = len(llr), self._trellis.states
        closing = np.tile(np.arange(states), frames)
        out = self.whole(np.repeat(llr, states, axis=0), closing, closing)
        weight = out.likelihood.reshape(frames, states, 1)
        info = out.info.reshape(frames, states, out.info.shape[1])
        if self._rule == "viterbi":
            return llr[:, :0], info[np.arange(frames), weight[..., 0].argmax(axis=1)]
        if not self._soft:
            return llr[:, :0], self._mix(weight, info)
        prior = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        posterior = out.extrinsic.reshape(frames, states, llr.shape[1]) + prior[:, None]
        return self._mix(weight, posterior) - prior, self._mix(weight, info)

    def _mix(self, weight: Llrs, llr: Llrs) -> Llrs:
        """The LLR of a mixture over axis 1, given each part's log weight and LLR."""
        if self._rule != "max-log":
            weight = weight - np.log1p(np.exp(-np.minimum(np.abs(llr), 80)))
        sides = weight + np.minimum(np.stack([llr, -llr]), 0)
        total = sides.max(axis=2)
        if self._rule != "max-log":
            total += np.log(np.exp(np.maximum(sides - total[:, :, None], -80)).sum(axis=2))
        return total[0] - total[1]

    def _try_windows(
        self, llr: Llrs, start: int, end: int, overlap: int, count: int
    ) -> tuple[Llrs, Llrs] | None:
        outputs = self._trellis.outputs
        frames, steps = len(llr), llr.shape[1] // outputs
        stride = (steps - 2 * overlap) // count
        width = steps - (count - 1) * stride
        windows = sliding_window_view(llr, width * outputs, axis=1)[:, :: stride * outputs]
        starts, ends = np.full((2, frames, count), ANY_STATE)
        starts[:, 0], ends[:, -1] = start, end
        rows = windows[:, :count].copy().reshape(frames * count, -1)
        out = self.whole(rows, starts.ravel(), ends.ravel(), (overlap, overlap + stride))
        probes = np.maximum(out.probes, -_PROBE_DEPTH).reshape(frames, count, 2, -1)
        if np.abs(probes[:, 1:, 0] - probes[:, :-1, 1]).max() > _PROBE_TOLERANCE:
            return None

        def stitch(values: Llrs) -> Llrs:
            per_step = values.shape[1] // width
            parts = values.reshape(frames, count, values.shape[1])
            low, high = overlap * per_step, (overlap + stride) * per_step
            middles = (parts[:, i, low:high] for i in range(count))
            return np.concatenate([parts[:, 0, :low], *middles, parts[:, -1, high:]], axis=1)

        return stitch(out.extrinsic), stitch(out.info)

    def _scratch(self, steps: int) -> Scratch:
        states, outputs = self._trellis.states, self._trellis.outputs
        labels = len(self._trellis.butterflies.labels)
        fitting = min(_SEGMENT_BYTES // (states * VECTOR_BYTES), 128)
        width = LANES * -(-max(fitting, math.isqrt(steps) // 4, 1) // LANES)
        vectors = (
            *(width * outputs, 2 * width * outputs, labels, 2 * labels),
            *((width + 1) * states, 2 * states, -(-steps // width) * states),
            *(width * outputs, width),
        )
        return Scratch(*(aligned_empty(count * LANES) for count in vectors))
