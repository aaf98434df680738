"""Belief propagation on the columns of H: number formats and grouping into lanes."""

from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.ldpc.bp_checks import MinSum
from sapit_fec.fec.ldpc.bp_kernels import Beliefs, Buffers, Control, bp_kernel
from sapit_fec.fec.ldpc.bp_lanes import Layout
from sapit_fec.fec.ldpc.graph import KernelIndices, TannerGraph
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.simd.memory import aligned_empty, aligned_zeros
from sapit_fec.simd.tiles import new_tile
from sapit_fec.simd.vector import VECTOR_BYTES


class _Format(NamedTuple):
    """Steps per unit of LLR, and the largest input and message in steps.

    Integer messages stay within a quarter of the range, so that a posterior which has saturated
    keeps its sign when a message is taken out of it.
    """

    gain: float
    input_limit: float
    message_limit: float


_FORMATS = {
    "float32": _Format(1.0, LLR_LIMIT, LLR_LIMIT),
    "int16": _Format(64.0, 4095.0, 2815.0),
    "int8": _Format(4.0, 47.0, 31.0),
}
# Above this many bytes of messages, a group of frames no longer stays in cache.
_CACHE_BYTES = 1 << 21


def _min_sum(options: BpOptions) -> MinSum | None:
    """The kernel's view of the rule; None for sum-product."""
    if options.rule == "spa":
        return None
    gain, _, limit = _FORMATS[options.precision]
    scale = float(options.scale or 0.8) if options.rule == "nms" else 1.0
    offset = gain * (0.5 if options.offset is None else options.offset) * (options.rule == "oms")
    if options.precision == "float32":
        return MinSum(scale, offset or None, limit)
    ceiling = min((limit + round(offset)) // scale, np.iinfo(options.precision).max)
    return MinSum(scale, float(round(offset)) or None, float(ceiling))


class BpEngine:
    """The buffers for decoding `frames` frames, and with `remember` their messages between runs."""

    def __init__(self, graph: TannerGraph, options: BpOptions, frames: int, remember: bool) -> None:
        self.frames = frames
        self._options, self._remember, self._has_run = options, remember, False
        dtype = np.dtype(options.precision)
        lanes = VECTOR_BYTES // dtype.itemsize
        across_rows, first = _prefers_rows(graph, frames, lanes), graph.first_column(lanes)
        self._layout = Layout(across_rows, first, *_FORMATS[options.precision][:2], new_tile())
        self._schedule = graph.schedule(lanes, across_rows)
        self._group = 1 if across_rows else lanes
        size = ((first + graph.columns) // lanes + 2 if across_rows else graph.columns) * lanes
        self._work = Buffers(
            *aligned_zeros((4, size), dtype), *aligned_zeros((3, 4 * first), dtype)
        )
        kept = -(-frames // self._group) if remember else 1
        self._messages = aligned_empty((kept, len(self._schedule.offsets) * lanes), dtype)

    def run(self, llr: Llrs, posterior: KernelIndices, extrinsic: KernelIndices) -> Beliefs:
        """Decode (frames, columns), and report on the given columns."""
        frames, options = len(llr), self._options
        out = Beliefs(
            aligned_empty((frames, len(posterior))),
            aligned_empty((frames, len(extrinsic))),
            np.zeros(frames, bool),
            np.zeros(frames, np.int32),
        )
        control = Control(
            int(options.iterations),
            options.schedule == "flooding",
            bool(options.early_stop),
            resume=self._remember and self._has_run,
            defer=not self._remember and frames > self._group,
        )
        rule = _min_sum(options)
        propagate = bp_kernel(f"_{options.precision}_{rule and type(rule.offset).__name__}")
        job = self._schedule, rule, control, self._layout, llr, (posterior, extrinsic)
        propagate(*job, self._messages, self._work, out)
        self._has_run = True
        if (deferred := np.flatnonzero(out.iterations == 0)).size:
            for result, late in zip(
                out, self.run(llr[deferred], posterior, extrinsic), strict=True
            ):
                result[deferred] = late
        return out


def _prefers_rows(graph: TannerGraph, frames: int, lanes: int) -> bool:
    """Whether spreading one frame's rows over the lanes beats giving each frame a lane."""
    size = graph.lifting
    vectors = -(-size // lanes)
    # Edges that wrap around their block, or fill no whole vector, cost about three plain ones.
    by_rows = frames * (vectors + 2 * min(vectors, 2)) / size
    by_frames = -(-frames // lanes) * (2 if graph.edges * VECTOR_BYTES > _CACHE_BYTES else 1)
    return size > 1 and by_rows < by_frames
