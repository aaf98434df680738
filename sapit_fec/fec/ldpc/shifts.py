"""Shifts for the edges of a base graph, chosen one by one to close few short cycles."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = NDArray[np.int64]

_WALK_BUDGET = 6_000
_LONGEST_CYCLE = 24


def fill_shifts(
    rows: Numbers,
    columns: Numbers,
    shifts: Numbers,
    lifting: int,
    rng: np.random.Generator,
    *,
    repeats: bool = False,
) -> Numbers:
    """Give a shift to each edge (`rows[i]`, `columns[i]`) whose entry of `shifts` is -1.

    With `repeats`, cycles that pass through the new edge more than once count too. They are the
    short ones where edges are parallel.
    """
    shifts, degrees = shifts.copy(), np.bincount(columns)
    # Columns of low degree go first, while the graph is sparse enough to avoid long cycles too.
    for column in np.argsort(degrees, kind="stable"):
        for edge in rng.permutation(np.flatnonzero((columns == column) & (shifts < 0))):
            allowed = np.arange(lifting)
            for costs in _cycle_costs(rows, columns, shifts, edge, lifting, repeats):
                allowed = allowed[costs[allowed] == costs[allowed].min()]
                if allowed.size == 1:
                    break
            shifts[edge] = rng.choice(allowed)
    return shifts


class _Incidence:
    """Some of the edges, by the node at one of their ends."""

    def __init__(self, nodes: Numbers, usable: NDArray[np.bool_]) -> None:
        edges = np.flatnonzero(usable)
        self._nodes = nodes
        self._edges = edges[np.argsort(nodes[edges], kind="stable")]
        self._counts = np.bincount(nodes[edges], minlength=nodes.max() + 1)
        self._ends = np.cumsum(self._counts)

    def branches(self, came_by: Numbers) -> tuple[Numbers, Numbers]:
        """Extend each walk by every edge but its last: (the walk's number, the new edge)."""
        at = self._nodes[came_by]
        counts = self._counts[at]
        walk = np.repeat(np.arange(at.size), counts)
        edge = self._edges[np.arange(walk.size) + (self._ends[at] - np.cumsum(counts))[walk]]
        onward = edge != came_by[walk]
        return walk[onward], edge[onward]


def _cycle_costs(
    rows: Numbers, columns: Numbers, shifts: Numbers, new: int, lifting: int, repeats: bool
) -> Iterator[NDArray[np.float64]]:
    """For cycles of length 2, 4, ...: what each shift s of the edge `new` would close.

    Walks that never turn back start at bit 0 of its column and are followed while they are few.
    A walk stands at `index` + `times` s. A cycle costs more, the fewer edges tie its columns to
    the rest of the graph.
    """
    placed, is_new = shifts >= 0, np.arange(shifts.size) == new
    known, ties = np.maximum(shifts, 0), np.maximum(np.bincount(columns) - 1, 1)[columns]
    usable = placed | (is_new & repeats)
    at_bits, at_checks = _Incidence(columns, usable), _Incidence(rows, usable)
    closing = _Incidence(columns, placed & (rows == rows[new]))
    edge, index, times, weight = np.array([new]), np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for _ in range(_LONGEST_CYCLE // 2):
        walk, last = closing.branches(edge)
        ends, costs = (known[last] - index[walk]) % lifting, np.zeros(lifting)
        for count in np.unique(times[walk]):
            these = times[walk] == count
            sums = np.bincount(ends[these], weight[walk][these], lifting)
            costs += sums[np.arange(lifting) * (count + 1) % lifting]
        yield costs
        if not 0 < edge.size <= _WALK_BUDGET:
            return
        for incidence, sign in ((at_bits, -1), (at_checks, 1)):
            walk, edge = incidence.branches(edge)
            index, times = index[walk] + sign * known[edge], times[walk] + sign * is_new[edge]
            weight = weight[walk]
        weight = weight / ties[edge]
