"""Circulant shifts for the edges of a base graph, chosen greedily to avoid short cycles.

A closed walk in the base graph gives cycles of the same length in the lifted graph if the
alternating sum of its shifts is 0 modulo the lifting size (Fossorier, "Quasi-cyclic low-density
parity-check codes from circulant permutation matrices", 2004). As in progressive edge growth, the
edges are placed one at a time. Each takes the shift that closes the fewest cycles of the shortest
length, counted with the weights of `_cycle_costs`. Longer cycles break ties, and a random choice
breaks those that remain.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import Ints

_MAX_WALKS = 6_000
_LONGEST_CYCLE = 24


def fill_shifts(
    rows: Ints,
    columns: Ints,
    shifts: Ints,
    lifting: int,
    rng: np.random.Generator,
    *,
    repeats: bool = False,
) -> Ints:
    """Give a shift to each edge (`rows[i]`, `columns[i]`) whose entry of `shifts` is -1.

    With `repeats`, cycles that pass through the new edge more than once count too. Where edges
    are parallel, such cycles are short.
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
    """The usable edges of a graph, grouped by their variable node or by their check node."""

    def __init__(self, nodes: Ints, usable: NDArray[np.bool_]) -> None:
        edges = np.flatnonzero(usable)
        self._nodes = nodes
        self._edges = edges[np.argsort(nodes[edges], kind="stable")]
        self._counts = np.bincount(nodes[edges], minlength=nodes.max() + 1)
        self._ends = np.cumsum(self._counts)

    def extend(self, last_edge: Ints) -> tuple[Ints, Ints]:
        """Extend each walk in every way that does not go back along its last edge.

        For each extension, the result has the number of the walk and the new edge.
        """
        at = self._nodes[last_edge]
        counts = self._counts[at]
        walk = np.repeat(np.arange(at.size), counts)
        # For each walk in turn, this lists the slice of `_edges` that belongs to its node. The
        # offset moves the end of the walk's entries, cumsum(counts), to the end of that slice.
        edge = self._edges[np.arange(walk.size) + (self._ends[at] - np.cumsum(counts))[walk]]
        onward = edge != last_edge[walk]
        return walk[onward], edge[onward]


def _cycle_costs(
    rows: Ints, columns: Ints, shifts: Ints, new: int, lifting: int, repeats: bool
) -> Iterator[NDArray[np.float64]]:
    """For the cycle lengths 2, 4, ..., yield the cost (lifting,) of each shift s of edge `new`.

    Non-backtracking walks start with that edge, and are extended until there are more than
    `_MAX_WALKS`. After a walk's first edge, `total` is the alternating sum of its known shifts, and
    `uses` counts its further passes over the new edge, with their signs. A last edge with shift t
    closes the walk if (uses + 1) * s = t - total modulo `lifting`. The right side is `needed`.

    The cost of s is the total weight of the walks that it closes. A walk's weight is the product
    of 1/(degree - 1) over the variable nodes that it passes, so a cycle costs more if few edges
    connect it to the rest of the graph. The approximate cycle extrinsic message degree (ACE) has
    the same aim (Tian, Jones, Villasenor and Wesel, "Selective avoidance of cycles in irregular
    LDPC code construction", 2004).
    """
    placed, is_new = shifts >= 0, np.arange(shifts.size) == new
    known, other_edges = np.maximum(shifts, 0), np.maximum(np.bincount(columns) - 1, 1)[columns]
    usable = placed | (is_new & repeats)
    at_variables, at_checks = _Incidence(columns, usable), _Incidence(rows, usable)
    closing = _Incidence(columns, placed & (rows == rows[new]))
    edge, total, uses, weight = np.array([new]), np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for _ in range(_LONGEST_CYCLE // 2):
        walk, last = closing.extend(edge)
        needed, costs = (known[last] - total[walk]) % lifting, np.zeros(lifting)
        for count in np.unique(uses[walk]):
            selected = uses[walk] == count
            sums = np.bincount(needed[selected], weight[walk][selected], lifting)
            costs += sums[np.arange(lifting) * (count + 1) % lifting]
        yield costs
        if not 0 < edge.size <= _MAX_WALKS:
            return
        for incidence, sign in ((at_variables, -1), (at_checks, 1)):
            walk, edge = incidence.extend(edge)
            total, uses = total[walk] + sign * known[edge], uses[walk] + sign * is_new[edge]
            weight = weight[walk]
        weight = weight / other_edges[edge]
