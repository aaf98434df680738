"""Belief propagation on the columns of H: options, number formats and grouping into lanes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.ldpc.bp_checks import MinSum
from sapit_fec.fec.ldpc.bp_kernels import Beliefs, Buffers, Control, bp_kernel
from sapit_fec.fec.ldpc.bp_lanes import Layout
from sapit_fec.fec.ldpc.graph import KernelIndices, TannerGraph
from sapit_fec.simd.memory import aligned_empty, aligned_zeros
from sapit_fec.simd.tiles import new_tile
from sapit_fec.simd.vector import VECTOR_BYTES

BP_RULES = ("spa", "nms", "oms")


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


@dataclass(frozen=True)
class BpOptions:
    """The options of a BP decoder.

    Attributes:
        rule: "spa" (sum-product), "nms" (normalised min-sum) or "oms" (offset min-sum).
        schedule: "layered" or "flooding".
        iterations: The most iterations.
        early_stop: Whether a frame ends once its decisions satisfy every check.
        scale: The factor of "nms"; 0.8 if None.
        offset: The offset of "oms"; 0.5 if None.
        precision: "float32", or for min-sum "int16" or "int8".
    """

    rule: str = BP_RULES[0]
    schedule: str = "layered"
    iterations: int = 50
    early_stop: bool = True
    scale: float | None = None
    offset: float | None = None
    precision: str = "float32"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, BP_RULES)
        check_choice("schedule", self.schedule, ("layered", "flooding"))
        check_choice("precision", self.precision, _FORMATS)
        check_int("iterations", self.iterations, 1, 1_000_000)
        check_flag("early_stop", self.early_stop)
        for name, rule, low, high in (("scale", "nms", 0.01, 1.0), ("offset", "oms", 0.0, 7.0)):
            if getattr(self, name) is not None:
                check_float(name, getattr(self, name), low, high)
                if self.rule != rule:
                    raise SapitError(f"{name} belongs to the rule {rule}, not to {self.rule}.")
        if self.rule == "spa" and self.precision != "float32":
            raise SapitError(f"precision {self.precision} needs a min-sum rule: nms or oms.")

    def min_sum(self) -> MinSum | None:
        """The kernel's view of the rule; None for sum-product."""
        if self.rule == "spa":
            return None
        gain, _, limit = _FORMATS[self.precision]
        scale = float(self.scale or 0.8) if self.rule == "nms" else 1.0
        offset = gain * (0.5 if self.offset is None else self.offset) * (self.rule == "oms")
        if self.precision == "float32":
            return MinSum(scale, offset or None, limit)
        ceiling = min((limit + round(offset)) // scale, np.iinfo(self.precision).max)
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
        rule = options.min_sum()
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
