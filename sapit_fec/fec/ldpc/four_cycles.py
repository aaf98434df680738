"""Removal of the 4-cycles of a lifted graph by random edge swaps in its base graph.

A swap exchanges the rows (check nodes) of two edges, which keeps every degree. The first of the
two also gets a new random shift, the rotation of its circulant. A 4-cycle of the
base graph with shifts s1, s2, s3, s4 survives a lifting by Z if s1 - s2 + s3 - s4 = 0 modulo Z
(Fossorier, "Quasi-cyclic low-density parity-check codes from circulant permutation matrices",
2004).

In the compiled functions, `graph` is (rows, columns, shifts, row_start, by_row, column_start). The
first three have an entry for each edge. Column j has the edges from `column_start[j]` up to the
next start, and row i has the edges `by_row[row_start[i] : row_start[i + 1]]`. Edge e is at
`slots[e]` in `by_row`. An edge is bad if it is in a double edge or in a 4-cycle that survives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import Ints
from sapit_fec.simd.jit import compiled

FIXED = -1
_MAX_PASSES = 40
_SWAPS_PER_EDGE = 60


class EdgeList(NamedTuple):
    """The edges of a base graph, sorted by column.

    Two edges may swap rows only if they have the same number in `classes`. Edges of the class
    `FIXED` keep their rows and shifts. The classes thus preserve a structure, such as a band or an
    accumulator, that makes encoding cheap.
    """

    rows: Ints
    columns: Ints
    shifts: Ints
    classes: Ints


def remove_four_cycles(edges: EdgeList, lifting: int, seed: int) -> EdgeList | None:
    """The edges rearranged to have no double edge, and no 4-cycle once lifted; None on failure."""
    rows, shifts = edges.rows.copy(), edges.shifts.copy()
    by_row = np.argsort(rows, kind="stable")
    graph = (rows, edges.columns, shifts, _starts(rows), by_row, _starts(edges.columns))
    classes = edges.classes - FIXED  # The fixed edges become class 0.
    members = np.argsort(classes, kind="stable")
    rng_state = np.array([seed], np.uint64)
    slots, class_start, before = np.argsort(by_row), _starts(classes), np.inf
    for attempt in range(_MAX_PASSES):
        bad_edges = _repair_pass(graph, lifting, slots, classes, class_start, members, rng_state)
        if not bad_edges:
            return EdgeList(rows, edges.columns, shifts, edges.classes)
        # Give up early if many edges are bad and their number hardly falls.
        if bad_edges > 200 and bad_edges > 0.9 * before and attempt > 2:
            break
        before = bad_edges
    return None


def _starts(labels: Ints) -> Ints:
    """Where each label 0, 1, ... starts once `labels` is sorted, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(np.bincount(labels))])


@compiled
def _random_below(limit: int, rng_state: NDArray[np.uint64]) -> int:
    """A draw from a linear congruential generator (Knuth's MMIX), the same on every platform."""
    rng_state[0] = rng_state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(rng_state[0] >> np.uint64(33)) % limit)


@compiled
def _cycles_through(graph: tuple[Ints, ...], lifting: int, edge: int) -> int:
    """Count the double edges, and the 4-cycles that survive lifting, through a base edge."""
    rows, columns, shifts, row_start, by_row, column_start = graph
    count = 0
    for second in range(column_start[columns[edge]], column_start[columns[edge] + 1]):
        if second == edge:
            continue
        if rows[second] == rows[edge]:
            count += 1
            continue
        for slot in range(row_start[rows[second]], row_start[rows[second] + 1]):
            third = by_row[slot]
            if columns[third] == columns[edge]:
                continue
            for fourth in range(column_start[columns[third]], column_start[columns[third] + 1]):
                if rows[fourth] == rows[edge]:
                    total_shift = shifts[edge] - shifts[second] + shifts[third] - shifts[fourth]
                    count += total_shift % lifting == 0
    return count


@compiled
def _swap_rows(graph: tuple[Ints, ...], slots: Ints, one: int, other: int) -> None:
    rows, _, _, _, by_row, _ = graph
    rows[one], rows[other] = rows[other], rows[one]
    slots[one], slots[other] = slots[other], slots[one]
    by_row[slots[one]], by_row[slots[other]] = one, other


@compiled
def _repair_pass(
    graph: tuple[Ints, ...],
    lifting: int,
    slots: Ints,
    classes: Ints,
    class_start: Ints,
    members: Ints,
    rng_state: NDArray[np.uint64],
) -> int:
    """Try random swaps and shifts on each edge that is in a 4-cycle or a double edge.

    A trial is undone if it raises the number of cycles through the two edges. Class c has the edges
    `members[class_start[c] : class_start[c + 1]]`. The result is the number of bad edges found.
    """
    _, _, shifts, _, _, _ = graph
    bad_edges = 0
    for edge in range(classes.size):
        if not classes[edge] or not _cycles_through(graph, lifting, edge):
            continue
        bad_edges += 1
        first, end = class_start[classes[edge]], class_start[classes[edge] + 1]
        for _ in range(_SWAPS_PER_EDGE):
            other, shift = members[first + _random_below(end - first, rng_state)], shifts[edge]
            before = _cycles_through(graph, lifting, edge) + _cycles_through(graph, lifting, other)
            _swap_rows(graph, slots, edge, other)
            shifts[edge] = _random_below(lifting, rng_state)
            remaining = _cycles_through(graph, lifting, edge)
            if remaining + _cycles_through(graph, lifting, other) > before:
                _swap_rows(graph, slots, edge, other)
                shifts[edge] = shift
            elif not remaining:
                break
    return bad_edges
