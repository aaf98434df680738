"""Interleaving inside the turbo kernel, where the values lie in the lanes of vectors.

There are three cases, from the fastest to the slowest:

1. With a whole frame in each lane, interleaving moves whole rows.
2. With windows, an interleaver is contention-free if at each step all windows read from the same
   row. It then moves whole rows and permutes their lanes. LTE's interleaver is contention-free
   (Takeshita, "On maximum contention-free interleavers and permutation polynomials over integer
   rings", 2006).
3. With windows and any other interleaver, the values move one by one.

The kernel is traced (`simd/tracing.py`): its Python source runs once, to generate machine code.
`runtime_range`, `when`, `Variable` and `call` generate a loop, an if, a variable and an operation.
Arrays are indexed by one flat offset, and `.length(axis)` is their shape.

A row is one SIMD vector, and a window is the piece of a frame that one lane decodes
(`conv/lane_layout.py`). docs/glossary.md defines kernel, frame and lane.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.conv.lane_layout import TrellisLayout
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.tracing import Variable, VectorRows, call, runtime_range, when
from sapit_fec.simd.vector import Vec

# In case 3, each pass of the loop copies this many values. It divides every number of lanes.
_UNROLLED_COPIES = 16


class InterleaverTables(NamedTuple):
    """The source of each value. On the first axis, 0 interleaves and 1 deinterleaves.

    Attributes:
        rows: The source row, (2, rows). In case 3 it is the identity.
        lanes: The source lane, (2, rows, lanes). It is empty except in case 2.
        elements: The flat offset of the source, (2, rows, lanes). It is empty except in case 3.
    """

    rows: NDArray[np.uint32]
    lanes: NDArray[np.integer]
    elements: NDArray[np.uint32]


def interleaver_tables(permutation: NDArray[np.intp], layout: TrellisLayout) -> InterleaverTables:
    """The tables of the interleaver whose output i is input `permutation[i]`."""
    # Window w starts at step w * stride of its frame, and has a row for each information bit.
    windows, stride, rows = layout.windows, layout.stride, np.arange(layout.info_rows)
    both = np.stack([permutation, np.argsort(permutation)]).astype(np.uint32)
    # The position in the frame that each window reads at each step, (2, rows, windows).
    sources = both[:, rows[:, None] + stride * np.arange(windows)]
    window = np.minimum(sources // stride, windows - 1)
    row = sources - window * stride
    # The lane of each frame's first window.
    first_lanes = np.arange(0, layout.lanes, windows, dtype=np.uint32)[:, None]
    lane_type = f"i{64 // layout.lanes}"  # Integers as wide as a lane of the 64-byte vector.
    empty, shape = np.empty((2, 0, layout.lanes), np.uint32), (2, len(rows), -1)
    if (row == row[..., :1]).all():
        lanes = (first_lanes + window[:, :, None]).reshape(shape) if windows > 1 else empty
        return InterleaverTables(row[..., 0].copy(), np.ascontiguousarray(lanes, lane_type), empty)
    elements = (first_lanes + (row * layout.lanes + window)[:, :, None]).reshape(shape)
    identity = np.tile(rows.astype(np.uint32), (2, 1))
    return InterleaverTables(identity, empty.astype(lane_type), np.ascontiguousarray(elements))


def is_contention_free(permutation: NDArray[np.intp], windows: int) -> bool:
    """Whether that many equal windows all read from the same row at each step."""
    if len(permutation) % windows:
        return False
    rows = permutation.reshape(windows, -1) % (len(permutation) // windows)
    return bool((rows == rows[0]).all())


def permuted_rows(
    tables: Any, direction: Any, rows: VectorRows, source: Any, temporary: Any
) -> Iterator[tuple[Any, Vec]]:
    """In a traced kernel, loop over the steps, and yield each with its row of permuted values.

    The values are those from row `source` on. `direction` is 0 to interleave and 1 to deinterleave.
    In case 3 they are first copied, in their new order, to the rows from `temporary` on.
    """
    count, origin = tables.rows.length(1), Variable(source)
    with when(tables.elements.length(1) > 0):
        size, old, new = count * rows.lanes, rows.offset(source), rows.offset(temporary)
        for first in runtime_range(0, size, _UNROLLED_COPIES):
            for i in range(_UNROLLED_COPIES):
                element = tables.elements[direction * size + first + i]
                rows.array[new + first + i] = rows.array[old + element]
        origin.value = temporary
    for step in runtime_range(0, count):
        values = Variable(rows[origin.value + tables.rows[direction * count + step]])
        with when(tables.lanes.length(1) > 0):
            order = VectorRows(tables.lanes)[direction * count + step]
            values.value = call(permute, values.value, order)
        yield step, values.value
