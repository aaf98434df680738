"""Belief propagation on the columns of H: options, number formats and grouping into lanes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.arrays import Llrs
from sapit_fec.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.ldpc.bp_checks import SCALE_BITS, Rule, Values
from sapit_fec.fec.ldpc.bp_kernels import Buffers, Control, bp_kernel
from sapit_fec.fec.ldpc.bp_lanes import export_kernel, import_kernel
from sapit_fec.fec.ldpc.graph import Indices, TannerGraph
from sapit_fec.simd.memory import aligned_zeros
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

    def kernel_rule(self) -> Rule:
        gain, _, limit = _FORMATS[self.precision]
        scale = float(self.scale or 0.8) if self.rule == "nms" else 1.0
        offset = (0.5 if self.offset is None else self.offset) if self.rule == "oms" else 0.0
        if self.precision == "float32":
            return Rule(scale, float(offset), limit)
        return Rule(float(round(scale * 2**SCALE_BITS)), float(round(offset * gain)), limit)


class Beliefs(NamedTuple):
    """Posteriors and extrinsic LLRs of chosen columns, and how each frame ended."""

    posterior: Llrs
    extrinsic: Llrs
    converged: NDArray[np.bool_]
    iterations: NDArray[np.int32]


class BpEngine:
    """One decoding job: `frames` frames, reporting on the given columns."""

    def __init__(
        self,
        graph: TannerGraph,
        options: BpOptions,
        frames: int,
        posterior: Indices,
        extrinsic: Indices,
    ) -> None:
        self.frames = frames
        self._options, self._format = options, _FORMATS[options.precision]
        self._columns = posterior, extrinsic
        lanes = VECTOR_BYTES // np.dtype(options.precision).itemsize
        self._across_rows = _prefers_rows(graph, frames, lanes)
        self._schedule = graph.schedule(lanes, self._across_rows)
        self._group = 1 if self._across_rows else lanes
        first = graph.first_column(lanes)
        self._span = slice(first, first + graph.columns)
        size = (self._span.stop // lanes + 2 if self._across_rows else graph.columns) * lanes
        sizes = (size, size, size, size, 4 * first, first)
        self._work = Buffers(*(aligned_zeros(count, options.precision) for count in sizes))
        self._message_count = len(self._schedule.offsets) * lanes
        self._messages: list[Values] = []
        self._tile = new_tile()

    def run(self, llr: Llrs, *, remember: bool = False) -> Beliefs:
        """Decode (frames, columns). With `remember`, the next run starts from these messages."""
        frames, options = len(llr), self._options
        out = Beliefs(
            np.empty((frames, len(self._columns[0])), np.float32),
            np.empty((frames, len(self._columns[1])), np.float32),
            np.zeros(frames, bool),
            np.zeros(frames, np.int32),
        )
        control = Control(
            int(options.iterations),
            options.schedule == "flooding",
            bool(options.early_stop),
            self._across_rows,
            resume=remember and bool(self._messages),
            defer=not remember and frames > self._group > 1,
        )
        while len(self._messages) < (-(-frames // self._group) if remember else 1):
            self._messages.append(aligned_zeros(self._message_count, options.precision))
        propagate, rule = bp_kernel(options.precision, options.rule == "spa"), options.kernel_rule()
        for index, first in enumerate(range(0, frames, self._group)):
            rows = slice(first, first + self._group)
            self._import(llr[rows])
            messages = self._messages[index if remember else 0]
            status = out.converged[rows], out.iterations[rows]
            propagate(self._schedule, rule, control, messages, self._work, *status)
            self._export(self._columns[0], out.posterior[rows], subtract=False)
            self._export(self._columns[1], out.extrinsic[rows], subtract=True)
        if (deferred := np.flatnonzero(out.iterations == 0)).size:
            for result, late in zip(out, self.run(llr[deferred]), strict=True):
                result[deferred] = late
        return out

    def _import(self, llr: Llrs) -> None:
        gain, limit, _ = self._format
        if self._across_rows:
            values = np.clip(llr[0], -limit / gain, limit / gain) + np.float32(0)
            self._work.channel[self._span] = values if gain == 1 else np.rint(values * gain)
        else:
            import_kernel(self._options.precision)(llr, gain, limit, self._work.channel, self._tile)

    def _export(self, columns: Indices, out: Llrs, *, subtract: bool) -> None:
        result, channel, step = self._work.result, self._work.channel, 1 / self._format.gain
        if not len(columns):
            return
        if self._across_rows:
            values = result[self._span].astype(np.float32)
            if subtract:
                values -= channel[self._span]
            out[0] = values.take(columns) * step
        else:
            export = export_kernel(self._options.precision)
            export(result, channel, subtract, columns, step, out, self._tile)


def _prefers_rows(graph: TannerGraph, frames: int, lanes: int) -> bool:
    """Whether spreading one frame's rows over the lanes beats giving each frame a lane."""
    size = graph.lifting
    vectors = -(-size // lanes)
    # Edges that wrap around their block, or fill no whole vector, cost about three plain ones.
    by_rows = frames * (vectors + 2 * min(vectors, 2)) / size
    by_frames = -(-frames // lanes) * (2 if graph.edges * VECTOR_BYTES > _CACHE_BYTES else 1)
    return size > 1 and by_rows < by_frames
