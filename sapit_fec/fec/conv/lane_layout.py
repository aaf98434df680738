"""How frames lie in the lanes of SIMD vectors, and the transposes into and out of that order.

The kernels decode one frame in each lane. A group is the set of frames that are decoded side by
side, and a row is one vector, with the same quantity for each of them. So a buffer has the shape
(groups, rows, lanes), where the caller's arrays are (frames, columns).

If there are too few frames to fill the lanes, or they are very long, each is cut into windows of
consecutive trellis steps. With 16 lanes and 4 windows, a group is four frames A to D:

    lane     0   1   2   3   4   5   ...  15
    window   A0  A1  A2  A3  B0  B1  ...  D3

Window w starts at step w * stride of its frame. `recursions.py` tells how the windows are joined.

`LANES` is 16, the lanes of a float32 vector and the side of the tiles that are transposed. `lanes`
is that number for the buffer's type: 16, 32 or 64.

The kernels are traced (`simd/tracing.py`): their Python source runs once, to generate machine code.
`runtime_range`, `when`, `where`, `Variable` and `call` generate a loop, an if, a choice, a variable
and an operation. Arrays are indexed by one flat offset, and `.length(axis)` is their shape.
`kernel(constant)(...)` compiles a kernel for its first argument, and runs it on the others.

docs/glossary.md defines kernel, frame, batch and lane.
"""

import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.conv.arithmetic import MaxLog, Semiring
from sapit_fec.simd.memory import aligned_empty, load16, registers, store, transpose_tile
from sapit_fec.simd.ops import convert, select
from sapit_fec.simd.tracing import VectorRows, call, runtime_range, traced, where
from sapit_fec.simd.vector import LANES, VECTOR_BYTES, Vec

Indices = NDArray[np.int64]
"""Indices of frames in a batch."""

MAX_LANE_STEPS = 1 << 15
"""Longer frames are cut into windows even in a large batch, to limit the size of the buffers."""

# A slice's buffer has about this many vectors, 1 MiB, so that it stays in the cache.
_SLICE_VECTORS = 1 << 14
# A thread keeps at most this many vectors between calls, 32 MiB.
_MAX_KEPT_VECTORS = 1 << 19
# The shortest window. The shorter they are, the more of the time goes into joining them.
_MIN_WINDOW_STEPS = 48
# A transpose finishes this many columns in all lanes before it goes on, to reuse cached rows.
_COLUMNS_AT_ONCE = 1024


class TrellisLayout(NamedTuple):
    """Frames of `steps` trellis steps, each spread over `windows` lanes.

    The `k` steps with information bits are divided equally among the windows. The last window also
    takes the remainder and the tail. All lanes run as many steps as the last window, so the others
    run on into their successors, and their results for those extra steps are dropped.
    """

    lanes: int
    windows: int
    k: int
    steps: int

    @property
    def frames(self) -> int:
        """The frames in a group."""
        return self.lanes // self.windows

    @property
    def stride(self) -> int:
        """The steps from the start of one window to the start of the next."""
        return self.steps if self.windows == 1 else self.k // self.windows

    @property
    def rows(self) -> int:
        """The steps that each lane runs. An array with one value per step takes this many rows."""
        return self.steps - (self.windows - 1) * self.stride

    @property
    def info_rows(self) -> int:
        """Those of the `rows` that come before the tail."""
        return self.rows - (self.steps - self.k)


@lru_cache(256)
def choose_layouts(
    frames: int, lanes: int, k: int, steps: int, depth: int | None, min_windows: int = 1
) -> tuple[tuple[slice, TrellisLayout], ...]:
    """Split a batch into at most two parts, and give the frames and the layout of each.

    Frames that fill whole groups get as few windows as possible, but at least `min_windows`. The
    remaining frames get the number of windows with the least estimated time. `depth` is the code's
    `decoder.convergence_depth`, or None to forbid windows.
    """
    # The number of windows is a power of two, from `min_windows` up to one frame in all lanes.
    powers = range(min_windows.bit_length() - 1, 1 if depth is None else lanes.bit_length())
    layouts = (TrellisLayout(lanes, 1 << power, k, steps) for power in powers)
    allowed = [each for each in layouts if each.windows == 1 or each.stride >= _MIN_WINDOW_STEPS]
    allowed = [each for each in allowed if each.rows <= MAX_LANE_STEPS] or allowed[-1:]

    def cost(layout: TrellisLayout, count: int) -> float:
        """The estimated time for `count` frames, in trellis steps.

        Windows are charged a rough allowance for the repeated passes that join them: a quarter more
        steps, and half the convergence depth.
        """
        rows = layout.rows if layout.windows == 1 else 1.25 * layout.rows + (depth or 0) / 2
        return -(-count // layout.frames) * rows

    split = frames - frames % allowed[0].frames
    for_remainder = min(allowed, key=lambda layout: cost(layout, frames - split))
    if for_remainder == allowed[0]:
        split = frames
    parts = (slice(0, split), allowed[0]), (slice(split, frames), for_remainder)
    return tuple((part, layout) for part, layout in parts if part.start < part.stop)


def cache_slices(
    layout: TrellisLayout, part: slice, rows: int, scratch_rows: int, dtype: Any
) -> Iterator[tuple[slice, NDArray[Any], NDArray[Any]]]:
    """Cut the frames `part` into slices that fit the processor's cache.

    Yields each slice with a buffer (groups, rows, lanes) and a scratch buffer (scratch_rows,
    lanes). The thread's next slice, or its next call, reuses their memory.
    """
    frames, lanes = layout.frames, layout.lanes
    groups = min(max(1, _SLICE_VECTORS // rows), -(-(part.stop - part.start) // frames))
    memory = _thread_memory.vectors(scratch_rows + groups * rows)
    scratch = np.ndarray((scratch_rows, lanes), dtype, memory)
    for first in range(part.start, part.stop, groups * frames):
        last = min(first + groups * frames, part.stop)
        shape = -(-(last - first) // frames), rows, lanes
        yield slice(first, last), np.ndarray(shape, dtype, memory, scratch.nbytes), scratch


class _ThreadMemory(threading.local):
    """Memory that is kept between calls, since page faults cost as much as decoding."""

    _kept = np.empty((0, VECTOR_BYTES), np.uint8)

    def vectors(self, count: int) -> NDArray[np.uint8]:
        if count <= len(self._kept):
            return self._kept
        memory = aligned_empty((count, VECTOR_BYTES), np.uint8)
        if count <= _MAX_KEPT_VECTORS:
            self._kept = memory
        return memory


_thread_memory = _ThreadMemory()


def llr_array(frames: int, columns: int) -> Llrs:
    """An uninitialised array for results. One that is not wanted is made with no columns."""
    return aligned_empty((frames, columns)) if columns else np.empty((frames, 0), np.float32)


class Transposer:
    """Moves values between an array (frames, columns) and a buffer (groups, rows, lanes).

    Lanes that are left over in the last group get copies of the last frame.

    Args:
        arithmetic: The number format of the buffer. `to_lanes` clips to its `input_limit`.
        layout: How the frames lie in the lanes.
        rows: A table that gives the buffer's row for each column of a window. It covers the last
            window, which is the longest.
        per_step: The columns for each trellis step.
    """

    def __init__(
        self, arithmetic: Semiring, layout: TrellisLayout, rows: NDArray[np.integer], per_step: int
    ) -> None:
        # Only the type and the gain, the stored value of an LLR of 1, matter here. So the base
        # class stands for every arithmetic, and all float32 rules share their kernels.
        self._format = MaxLog(arithmetic.dtype, arithmetic.gain)
        self._limit = float(arithmetic.input_limit)
        # The kernels move 16 columns at a time, so a narrower array is padded.
        self._padding = max(LANES - len(rows), 0)
        padded_rows = np.pad(rows, (0, self._padding), "edge").astype(np.int32)
        self._geometry = padded_rows, layout.windows.bit_length() - 1, layout.stride * per_step

    def to_lanes(self, llr: Llrs, frames: Indices, buffer: NDArray[Any], row: int = 0) -> None:
        """Clip and quantise `llr[frames]` into each group of `buffer`, from `row` on."""
        if self._padding:
            llr = np.pad(llr[frames], ((0, 0), (0, self._padding)), "edge")
            frames = np.arange(len(llr))
        _to_lanes(self._format)(llr, self._limit, frames, *self._geometry, buffer, row)

    def to_frames(self, buffer: NDArray[Any], row: int, out: NDArray[Any], frames: Indices) -> None:
        """Set `out[frames]` to the LLRs from `row` on, or to their decisions if `out` is uint8."""
        kernel = _to_frames(self._format)
        if self._padding:
            padded = np.empty((len(frames), LANES), out.dtype)
            kernel(padded, np.arange(len(frames)), *self._geometry, buffer, row)
            out[frames] = padded[:, : -self._padding]
        else:
            kernel(out, frames, *self._geometry, buffer, row)


def _tiles(
    array: Any, frames: Any, rows: Any, log_windows: Any, stride: Any, buffer: Any, first_row: Any
) -> Iterator[tuple[list[Any], list[Any], VectorRows, Any]]:
    """In a traced kernel, loop over tiles of 16 lanes by 16 columns.

    For each tile it yields the flat offset in `array` of each lane's columns, the row of each
    column, the group's part of `buffer`, and the first lane. `stride` is in columns. Columns come
    last to first, so the extra steps of a window are overwritten by its successor's real ones.
    """
    columns, lanes, last = rows.length(), VectorRows(buffer).lanes, frames.length() - 1
    for group in runtime_range(0, buffer.length()):
        vectors = VectorRows(buffer)[group * buffer.length(1) + first_row :]
        for end in runtime_range(columns, 0, -_COLUMNS_AT_ONCE):
            start = where(end > _COLUMNS_AT_ONCE, end - _COLUMNS_AT_ONCE, 0)
            for lane in runtime_range(0, lanes, LANES):
                origins = []
                for i in range(LANES):
                    window = group * lanes + lane + i  # Counted through all frames.
                    index = window >> log_windows
                    origin = frames[where(index < last, index, last)] * array.length(1)
                    origins.append(origin + (window - (index << log_windows)) * stride)
                for stop in runtime_range(end, start, -LANES):
                    column = where(stop > LANES, stop - LANES, 0)
                    offsets = [origin + column for origin in origins]
                    yield offsets, [rows[column + i] for i in range(LANES)], vectors, lane


def _transposed(vectors: list[Vec]) -> list[Vec]:
    tile = call(registers, np.float32)  # Scratch space for 16 vectors, kept in registers.
    for i, vector in enumerate(vectors):
        VectorRows(tile)[i] = vector
    call(transpose_tile, tile, 0, LANES, tile, 0, LANES)
    return [VectorRows(tile)[i] for i in range(LANES)]


@traced
def _to_lanes(number_format: Semiring, llr: Any, limit: Any, *tiling: Any) -> None:
    for offsets, rows, vectors, lane in _tiles(llr, *tiling):
        columns = _transposed([call(load16, llr, offset) for offset in offsets])
        for row, column in zip(rows, columns, strict=True):
            scaled = number_format.clip(column * number_format.gain, limit)
            vectors.store(row, lane, call(convert, scaled, number_format.dtype))


@traced
def _to_frames(number_format: Semiring, out: Any, *tiling: Any) -> None:
    for offsets, rows, vectors, lane in _tiles(out, *tiling):
        columns = [call(convert, vectors.load(row, lane, LANES), np.float32) for row in rows]
        for offset, scaled in zip(offsets, _transposed(columns), strict=True):
            if out.type.dtype.bitwidth == 8:
                # Decisions: 1 where the LLR is negative, converted to the element type of `out`.
                call(store, out, offset, call(convert, call(select, scaled < 0, 1.0, 0.0), out))
            else:
                call(store, out, offset, scaled * (1 / number_format.gain))
