"""A quasi-cyclic parity-check matrix with given column degrees and few short cycles.

The parity part ends in the dual-diagonal core of IEEE 802.11: a column of degree 3, then all the
columns of degree 2 as a staircase. Any other parity columns come before it, lower triangular. The
parity bits then follow by back-substitution, and no cycle runs through degree-2 columns alone.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError

Edges: TypeAlias = NDArray[np.bool_]
Shifts: TypeAlias = NDArray[np.int64]

_MAX_LIFTING = 4096
_VECTOR_LANES = 16
_LEAST_ROWS = 12
_WALK_BUDGET = 6_000
_LONGEST_CYCLE = 24


@dataclass(frozen=True)
class Layout:
    """The size of a base matrix, its lifting Z, and how many codewords fill the stream."""

    rows: int
    columns: int
    lifting: int
    frames: int

    @property
    def max_degree(self) -> int:
        return min(20, max(self.rows // 2, 8))

    @property
    def code_rate(self) -> float:
        return (self.columns - self.rows) / self.columns

    @property
    def info_bits(self) -> int:
        return self.frames * (self.columns - self.rows) * self.lifting


def choose_layout(capacity: int, rate: float) -> Layout:
    """The layout of lowest code rate that carries at least `rate` times `capacity` bits."""
    frames = math.ceil(capacity / (125 * _MAX_LIFTING))
    length = capacity // frames
    fewest = max(min(math.isqrt(length) // 4, 100), math.ceil((_LEAST_ROWS + 1) / (1 - rate)))
    layouts = []
    for columns in range(fewest, fewest + 31):
        lifting = min(length // columns, _MAX_LIFTING)
        if lifting >= 16 * _VECTOR_LANES:
            lifting -= lifting % _VECTOR_LANES
        if lifting >= 16:
            rows = columns - math.ceil(rate * capacity / (frames * lifting) - 1e-9)
            layouts.append(Layout(rows, columns, lifting, frames))
    layouts = [layout for layout in layouts if layout.rows >= _LEAST_ROWS]
    if not layouts:
        raise SapitError(
            f"A stream of {capacity:,} bits is too short for a designed code of rate {rate:g}; "
            "use more sub-blocks."
        )
    return min(layouts, key=lambda layout: layout.code_rate)


def base_graph(
    layout: Layout, degrees: Mapping[int, int], rng: np.random.Generator
) -> tuple[Edges, Edges]:
    """A base graph with these counts of columns of each degree, and the places in it that can gain
    or lose an edge without harm to the parity structure.
    """
    core = degrees[2] + 1
    edges = _core(layout, core) >= 0
    rows, columns = edges.shape
    movable = np.tri(rows, columns, columns - rows - 1, dtype=bool)
    movable[:, -core:] = False
    triangle = np.arange(rows - core)
    edges[triangle, columns - rows + triangle] = True
    others = np.repeat(list(degrees), list(degrees.values()))
    falling = np.sort(others[others > 2])[:0:-1]
    for column in reversed(range(len(falling))):
        # Each column goes to the emptiest rows, give or take enough chance to make them unlike.
        load = np.where(movable[:, column], edges.sum(axis=1) + 3 * rng.random(rows), np.inf)
        edges[np.argsort(load)[: falling[column] - edges[:, column].sum()], column] = True
    return edges, movable


def choose_shifts(layout: Layout, edges: Edges, rng: np.random.Generator) -> Shifts:
    """The base matrix of a graph from `base_graph`, with -1 for a zero block."""
    column_degrees = edges.sum(axis=0)
    shifts = _core(layout, int((column_degrees == 2).sum()) + 1)
    # Columns of low degree go first, while the graph is sparse enough to avoid long cycles too.
    for column in np.argsort(column_degrees, kind="stable"):
        for row in rng.permutation(np.flatnonzero(edges[:, column] & (shifts[:, column] < 0))):
            allowed = np.arange(layout.lifting)
            for costs in _cycle_costs(shifts, column_degrees, row, column, layout.lifting):
                allowed = allowed[costs[allowed] == costs[allowed].min()]
            shifts[row, column] = rng.choice(allowed)
    return shifts


def _core(layout: Layout, size: int) -> Shifts:
    shifts = np.full((layout.rows, layout.columns), -1)
    core, steps = shifts[-size:, -size:], np.arange(1, size)
    core[steps - 1, steps] = core[steps, steps] = 0
    core[[0, size // 2, size - 1], 0] = 1, 0, 1
    return shifts


def _cycle_costs(
    shifts: Shifts, degrees: NDArray[np.intp], row: int, column: int, lifting: int
) -> Iterator[NDArray[np.float64]]:
    """For cycles of length 4, 6, ...: what each shift of the new block (row, column) would close.

    Walks that never turn back start at bit 0 of `column` and are followed while they are few. A
    cycle costs more, the fewer edges tie its columns to the rest of the graph.
    """
    present = shifts >= 0
    at, came_by, index, weight = np.array([column]), np.array([row]), np.zeros(1, int), np.ones(1)
    for _ in range(_LONGEST_CYCLE // 2 - 1):
        walk, rows = _branches(present.T, at, came_by)
        index, weight = index[walk] - shifts[rows, at[walk]], weight[walk]
        walk, at = _branches(present, rows, at[walk])
        came_by = rows[walk]
        index, weight = index[walk] + shifts[came_by, at], weight[walk] / (degrees[at] - 1)
        closes = present[row, at] & (came_by != row)
        ends = shifts[row, at[closes]] - index[closes]
        yield np.bincount(ends % lifting, weight[closes], lifting).astype(float)
        if not 0 < len(at) <= _WALK_BUDGET:
            return


def _branches(
    adjacent: NDArray[np.bool_], at: NDArray[np.intp], came_by: NDArray[np.intp]
) -> tuple[NDArray[np.intp], ...]:
    """Extend each walk by every edge but the last: (the walk's number, the node reached)."""
    ways = adjacent[at]
    ways[np.arange(len(at)), came_by] = False
    return np.nonzero(ways)
