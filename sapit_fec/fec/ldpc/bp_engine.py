"""Runs the belief-propagation (BP) kernel on a batch: chooses the mapping and owns the buffers.

`bp_mapping` explains the intra-frame and inter-frame mappings onto SIMD lanes, halos and dummy
variables. A group is the frames that share the vectors. docs/glossary.md defines kernel, batch,
frame and lane.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.ldpc.bp_check_nodes import MinSum, Values
from sapit_fec.fec.ldpc.bp_io import STRIP, ColumnMap, IoFormat
from sapit_fec.fec.ldpc.bp_kernels import BpControl, BpOutput, Buffers, bp_kernel
from sapit_fec.fec.ldpc.graph import TannerGraph
from sapit_fec.fec.ldpc.matrix import KernelIndices
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros
from sapit_fec.simd.vector import LANES, VECTOR_BYTES


class _Quantisation(NamedTuple):
    """A number format: quantisation steps per unit of LLR, and the largest input and message.

    The limits are in steps. An integer message is at most a quarter of the type's largest value, so
    that a saturated posterior keeps its sign when a message is subtracted from it. Within that
    bound the values are choices, which trade the size of a step against the range.
    """

    gain: float
    input_limit: float
    message_limit: float


# As LLRs, the limits are one step below 64 and 44 in int16, and below 12 and 8 in int8.
_QUANTISATIONS = {
    "float32": _Quantisation(1.0, LLR_LIMIT, LLR_LIMIT),
    "int16": _Quantisation(64.0, 4095.0, 2815.0),
    "int8": _Quantisation(4.0, 47.0, 31.0),
}
# Above this many bytes of messages, a group of frames no longer stays in cache.
_CACHE_BYTES = 1 << 21
# Up to this many, buffers are kept for the next call, as fresh pages cost as much as an iteration.
_POOLED_BYTES = 1 << 24


def _min_sum_parameters(options: BpOptions) -> MinSum | None:
    """The parameters of min-sum in quantisation steps; None for sum-product.

    For integers, the ceiling is the largest input that is within the message limit after the scale
    and the offset are applied.
    """
    if options.rule == "spa":
        return None
    gain, _, limit = _QUANTISATIONS[options.precision]
    scale = float(options.scale or 0.8) if options.rule == "nms" else 1.0
    offset = gain * (0.5 if options.offset is None else options.offset) * (options.rule == "oms")
    if options.precision == "float32":
        return MinSum(scale, offset or None, limit)
    ceiling = min((limit + round(offset)) // scale, np.iinfo(options.precision).max)
    return MinSum(scale, float(round(offset)) or None, float(ceiling))


class ColumnRoles(NamedTuple):
    """Lists of columns of H. A column that is neither an input nor shortened is punctured.

    Attributes:
        inputs: The column of each input LLR. No column may occur twice.
        info: The column of each information bit.
        shortened: The columns that are known to be 0.
    """

    inputs: KernelIndices
    info: KernelIndices
    shortened: KernelIndices


@dataclass
class MessageMemory:
    """The check-to-variable messages at the end of the last call, and how they are laid out.

    `messages` has a row for each group, which is one frame if the mapping is `intra_frame`.
    `drops_frames` says that the caller removes each frame that has stopped, with `keep_frames`. The
    messages of those frames then need not be kept, and `has_row` marks the frames whose were.
    """

    frames: int = 0
    messages: Values | None = None
    intra_frame: bool = False
    drops_frames: bool = False
    has_row: NDArray[np.bool_] | None = None

    def keep_frames(self, kept: NDArray[np.bool_]) -> None:
        """Remove the other frames, and close the gaps. The mapping stays."""
        self.drops_frames = True
        if self.messages is None:
            return
        old, frames = self.messages, np.flatnonzero(kept)
        if self.has_row is not None:
            assert self.has_row[frames].all(), "a frame that has converged must be removed"
            frames, self.has_row = np.flatnonzero(kept[self.has_row]), None
        if self.intra_frame:
            for place, row in enumerate(frames):
                if place < row:
                    old[place] = old[row]
            new = old[: len(frames)]
        else:
            size = VECTOR_BYTES // old.itemsize
            new = aligned_zeros((-(-len(frames) // size), old.shape[1]), old.dtype)
            _gather_frames(old.reshape(len(old), -1, size), frames, new.reshape(len(new), -1, size))
        self.frames, self.messages = len(frames), new


@kernel
def _gather_frames(old: Values, frames: NDArray[np.intp], new: Values) -> None:
    """Copy the listed frames. `old` and `new` are (groups, values, frames of a group)."""
    size = old.shape[2]
    for place in range(len(frames)):
        source, target = old[frames[place] // size], new[place // size]
        old_lane, new_lane = np.uint64(frames[place] % size), np.uint64(place % size)
        for i in range(np.uint64(len(source))):
            target[i, new_lane] = source[i, old_lane]


class _BufferPool:
    """One mapping onto the lanes, and working buffers for it that are reused from call to call."""

    def __init__(
        self, graph: TannerGraph, columns: ColumnRoles, precision: str, intra_frame: bool
    ) -> None:
        self._dtype, self._format = np.dtype(precision), _QUANTISATIONS[precision]
        self._lanes = lanes = VECTOR_BYTES // self._dtype.itemsize
        self._mapping = mapping = graph.mapping(lanes, intra_frame)
        self._shortened = mapping.column_offsets[columns.shortened]
        # Sum-product needs four vectors for each edge of a check. There is room for two more edges.
        self._scratch_size = 4 * (graph.max_check_degree + 2) * lanes
        self.group_size = 1 if intra_frame else lanes
        self.schedule = mapping.schedule
        inputs = ColumnMap.padded(mapping.column_offsets[columns.inputs], mapping.home_size)
        info = ColumnMap.padded(mapping.column_offsets[columns.info], mapping.home_size)
        gain, limit, _ = self._format
        self.io = IoFormat(intra_frame, gain, limit / gain, inputs, info)
        self._idle: list[tuple[Buffers, Values]] = []

    def new_messages(self, groups: int) -> Values:
        return aligned_empty((groups, len(self.schedule.reads) * self._lanes), self._dtype)

    def acquire(self) -> tuple[Buffers, Values]:
        """Buffers and a row of messages that no other thread is using."""
        try:
            return self._idle.pop()
        except IndexError:
            return self._new_buffers(), self.new_messages(1)

    def release(self, work: Buffers, messages: Values) -> None:
        if messages.nbytes <= _POOLED_BYTES:
            self._idle.append((work, messages))

    def _new_buffers(self) -> Buffers:
        """The kernel writes only the input columns of `channel`, so the others are set here.

        Punctured columns get 0, and shortened columns and dummy variables a large positive LLR.
        """
        mapping, dtype = self._mapping, self._dtype
        # `home_size` leaves out the temporary rings, which only the posteriors need. Each array
        # ends in a spare vector.
        channel, result = aligned_zeros((2, mapping.home_size + self._lanes), dtype)
        channel[self._shortened[:, None] + np.arange(self.group_size)] = self._format.input_limit
        channel[mapping.dummy_offsets] = np.iinfo(dtype).max if dtype.kind == "i" else LLR_LIMIT**2
        posterior, other_posterior = aligned_zeros((2, mapping.size + self._lanes), dtype)
        scratch, saved, zeros = aligned_zeros((3, self._scratch_size), dtype)
        # `bp_io` transposes in 32-bit words, so `LANES` (16) applies in every precision.
        tiles = aligned_zeros(STRIP * LANES, np.uint32)
        return Buffers(channel, result, posterior, other_posterior, scratch, saved, zeros, tiles)


class BpEngine:
    """Decodes batches of any size. Several threads may run one engine."""

    def __init__(self, graph: TannerGraph, options: BpOptions, columns: ColumnRoles) -> None:
        self._graph, self._options, self._columns = graph, options, columns
        self._rule = _min_sum_parameters(options)
        # Each combination of the precision and the offset's type (float, None, or no min-sum at
        # all) is compiled as a kernel of its own, with this suffix to its name.
        self._variant = f"_{options.precision}_{self._rule and type(self._rule.offset).__name__}"
        self._lanes = VECTOR_BYTES // np.dtype(options.precision).itemsize
        self._pools: dict[bool, _BufferPool] = {}

    def run(self, llr: Llrs, soft: bool, memory: MessageMemory | None = None) -> BpOutput:
        """Decode LLRs (frames, input columns). Unless `soft`, only `bits` and `iterations` are set.

        With a `memory`, decoding starts from its messages if they are for as many frames, and
        leaves the final messages there.
        """
        (frames, width), info, options = llr.shape, len(self._columns.info), self._options
        allocate = aligned_empty if soft else np.empty
        out = BpOutput(
            np.empty((frames, info), np.uint8),
            allocate((frames, info * soft), np.float32),
            allocate((frames, width * soft), np.float32),
            np.zeros(frames, bool),
            np.zeros(frames, np.int32),
        )
        if not frames:
            return out
        pool = self._pool_for(frames, memory)
        # `verify` tests the checks after the last iteration, for `converged`. With `defer`, the
        # kernel may drop the last slow frames of a group, which it leaves at 0 iterations. They are
        # decoded again below, in fuller groups.
        resume = memory is not None and memory.frames == frames
        may_forget = bool(memory and memory.drops_frames and options.early_stop) and not resume
        control = BpControl(
            int(options.iterations),
            options.schedule == "flooding",
            bool(options.early_stop),
            verify=soft,
            resume=resume,
            defer=memory is None and frames > pool.group_size and bool(options.early_stop),
            forget=may_forget and pool.io.intra_frame,
        )
        work, pooled = pool.acquire()
        if memory is not None and not control.resume:
            memory.frames, memory.intra_frame, memory.has_row = frames, pool.io.intra_frame, None
            memory.messages = pool.new_messages(-(-frames // pool.group_size))
        messages = pooled if memory is None else memory.messages
        arguments = pool.schedule, self._rule, control, pool.io, llr, messages, work, out
        bp_kernel(self._variant)(*arguments)
        pool.release(work, pooled)
        if memory is not None and control.forget and out.converged.any():
            memory.frames, memory.has_row = 0, ~out.converged  # Until `keep_frames`, none resumes.
        if control.defer and (deferred := np.flatnonzero(out.iterations == 0)).size:
            retried = self.run(llr[deferred], soft)
            for name in BpOutput._fields:
                getattr(out, name)[deferred] = getattr(retried, name)
        return out

    def _pool_for(self, frames: int, memory: MessageMemory | None) -> _BufferPool:
        graph, options = self._graph, self._options
        # The rows of a matrix like DVB-S2's are reordered to form circulants (see `bp_circulants`).
        # Only the intra-frame mapping updates the checks in that order. It is then used for every
        # batch size, so that a frame's result does not depend on the batch.
        intra = graph.is_reordered or _prefers_intra_frame(
            graph, frames, self._lanes, options.early_stop, bool(memory and not memory.drops_frames)
        )
        if memory is not None and memory.frames == frames:
            intra = memory.intra_frame
        if intra not in self._pools:
            self._pools[intra] = _BufferPool(graph, self._columns, options.precision, intra)
        return self._pools[intra]


def _prefers_intra_frame(
    graph: TannerGraph, frames: int, lanes: int, early_stop: bool, resumes_stopped: bool
) -> bool:
    """Whether the intra-frame mapping is expected to be faster than the inter-frame one."""
    if graph.circulants is None:
        return False
    groups, is_large = -(-frames // lanes), graph.edges * VECTOR_BYTES > _CACHE_BYTES
    if early_stop and resumes_stopped:
        # In the inter-frame mapping, the messages of a frame that has stopped keep changing while
        # other lanes iterate, and the next call starts from them. So here the choice affects the
        # results, and this formula must stay as it is for saved error counts to remain valid.
        # It compares vector updates per edge of H. Intra-frame, each frame takes `vectors` and an
        # overhead of 2 or 4 for the Z edges of a circulant. Inter-frame, each group takes one,
        # which counts double if it does not fit in the cache.
        vectors = -(-graph.lifting // lanes)
        return frames * (vectors + 2 * min(vectors, 2)) / graph.lifting < groups * (1 + is_large)
    # Costs count updates of one vector of edges, and the factors are measured. A circulant's halo
    # and set-up cost 0.7 of one. A group is slower if it does not fit in the cache, and if it must
    # wait for its slowest frame to stop.
    intra_cost = frames * (graph.intra_frame_vectors(lanes) + 0.7 * len(graph.circulants.shifts))
    inter_cost = groups * graph.edges * (1.6 if is_large else 1) * (1.75 if early_stop else 1)
    return intra_cost < inter_cost
