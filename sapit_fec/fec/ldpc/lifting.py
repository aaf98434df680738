"""Base matrices for code design: their size, a graph with given column degrees, and its shifts.

The parity part ends in a dual-diagonal core like that of IEEE 802.11n: a column of degree 3, then
all the columns of degree 2 as a staircase. Any other parity columns come before the core and are
lower triangular. The parity bits then follow by substitution, and no cycle consists of degree-2
columns alone.

docs/code-design.md describes code design, and docs/glossary.md defines stream. A block is a Z x Z
submatrix of H, except in "block of the link" and "sub-block", which the glossary defines.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.shifts import fill_shifts

Edges: TypeAlias = NDArray[np.bool_]
"""A base graph, (rows, columns): True where a block is a circulant."""
Shifts: TypeAlias = NDArray[np.int64]
"""A base matrix, (rows, columns): the shift of each circulant, and -1 for a zero block."""

_MAX_LIFTING = 4096
# A large Z is rounded down to a multiple of this, to fill the decoder's vectors of 16 floats.
_VECTOR_LANES = 16
_MIN_ROWS = 12


@dataclass(frozen=True)
class Layout:
    """The shape of a base matrix, its lifting size Z, and how many codewords share a stream.

    `frames` is the number of codewords that the stream sends in one block of the link.
    """

    rows: int
    columns: int
    lifting: int
    frames: int

    @property
    def max_degree(self) -> int:
        """The largest column degree that a design may use: half the rows, from 8 to 20."""
        return min(20, max(self.rows // 2, 8))

    @property
    def code_rate(self) -> float:
        return (self.columns - self.rows) / self.columns

    @property
    def info_bits(self) -> int:
        return self.frames * (self.columns - self.rows) * self.lifting


def choose_layout(stream_bits: int, rate: float) -> Layout:
    """The layout for `stream_bits` coded bits, of which a fraction `rate` is information.

    The stream is split into the fewest codewords that fit 125 block columns at the largest lifting
    size. Then 31 widths of the base matrix are tried, starting from sqrt(length)/4 but at most 100,
    or from the width that `_MIN_ROWS` needs if that is larger. These numbers are a compromise: a
    wider base matrix allows a finer degree distribution, but leaves a smaller lifting size.

    Each width gets the fewest information columns that carry the required bits. Rounding them up
    raises the code rate, so the width with the lowest rate, and thus the most parity, is chosen.
    """
    frames = math.ceil(stream_bits / (125 * _MAX_LIFTING))
    length = stream_bits // frames
    layouts = []
    for columns in _widths(length, rate):
        lifting = min(length // columns, _MAX_LIFTING)
        if lifting >= 16 * _VECTOR_LANES:
            lifting -= lifting % _VECTOR_LANES
        if lifting >= 16:
            rows = columns - math.ceil(rate * stream_bits / (frames * lifting) - 1e-9)
            layouts.append(Layout(rows, columns, lifting, frames))
    layouts = [layout for layout in layouts if layout.rows >= _MIN_ROWS]
    if not layouts:
        raise SapitError(
            f"A stream of {stream_bits:,} bits is too short for a designed code of rate {rate:g}; "
            "use more sub-blocks."
        )
    return min(layouts, key=lambda layout: layout.code_rate)


def codeword_layout(n: int, rate: float) -> Layout:
    """The layout of one codeword of at most n bits, with at least this rate.

    Of the widths of `choose_layout`, it takes the one that loses the least: bits that are left
    over, plus information bits beyond those that the rate asks for.
    """
    layouts = [
        Layout(columns - math.ceil(rate * columns - 1e-9), columns, n // columns, 1)
        for columns in _widths(n, rate)
        if 16 <= n // columns <= _MAX_LIFTING
    ]
    if not layouts:
        shortest, longest = 16 * _widths(0, rate)[0], _MAX_LIFTING * _widths(10**6, rate)[-1]
        raise SapitError(
            f"At rate {rate:g}, n must be from {shortest:,} to {longest:,}; got {n:,}."
        )
    return min(
        layouts, key=lambda one: (n % one.columns + (one.code_rate - rate) * n, -one.columns)
    )


def _widths(length: int, rate: float) -> range:
    fewest = max(min(math.isqrt(length) // 4, 100), math.ceil((_MIN_ROWS + 1) / (1 - rate)))
    return range(fewest, fewest + 31)


def base_graph(
    layout: Layout, degrees: Mapping[int, int], rng: np.random.Generator
) -> tuple[Edges, Edges]:
    """A random base graph in which `degrees[d]` columns have degree d.

    The second result marks the entries that can gain or lose an edge without changing the
    triangular part or the core.
    """
    core = degrees[2] + 1
    edges = _core(layout, core) >= 0
    rows, columns = edges.shape
    movable = np.tri(rows, columns, columns - rows - 1, dtype=bool)
    movable[:, -core:] = False
    triangle = np.arange(rows - core)
    edges[triangle, columns - rows + triangle] = True
    all_degrees = np.repeat(list(degrees), list(degrees.values()))
    # The core already has the columns of degree 2, and one of degree 3, which [1:] drops.
    descending = np.sort(all_degrees[all_degrees > 2])[1:][::-1]
    for column in reversed(range(len(descending))):
        # Each column takes the rows of lowest degree, with noise added so that columns differ.
        cost = np.where(movable[:, column], edges.sum(axis=1) + 3 * rng.random(rows), np.inf)
        edges[np.argsort(cost)[: descending[column] - edges[:, column].sum()], column] = True
    return edges, movable


def choose_shifts(
    layout: Layout, edges: Edges, rng: np.random.Generator, *, has_core: bool = True
) -> Shifts:
    """Choose a shift for each edge. With `has_core`, the dual-diagonal core keeps fixed shifts."""
    core = int((edges.sum(axis=0) == 2).sum()) + 1
    shifts = _core(layout, core) if has_core else np.full(edges.shape, -1)
    rows, columns = np.nonzero(edges)
    given = shifts[rows, columns]
    shifts[rows, columns] = fill_shifts(rows, columns, given, layout.lifting, rng)
    return shifts


def _core(layout: Layout, size: int) -> Shifts:
    """A base matrix that is empty but for a dual-diagonal core in its last `size` columns."""
    shifts = np.full((layout.rows, layout.columns), -1)
    core, steps = shifts[-size:, -size:], np.arange(1, size)
    core[steps - 1, steps] = core[steps, steps] = 0
    core[[0, size // 2, size - 1], 0] = 1, 0, 1
    return shifts
