"""Approximate triangulation of H, after Richardson and Urbanke (2001).

Checks are put in an order in which each solves one new parity bit. The checks that find no such
bit are left over; their number is the gap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import Indices, Matrix
from sapit_fec.simd.jit import compiled

_SMALL_GAP = 64
_LARGE_GAP = 4096


@dataclass(frozen=True)
class Triangulation:
    """Check `rows[i]` solves column `columns[i]` from columns that are free or solved earlier."""

    rows: Indices
    columns: Indices


def triangulate(matrix: Matrix) -> Triangulation:
    """Solve for columns among the last m alone, unless that leaves a large gap.

    Keeping to the last columns puts the message first, as the standards do. Taking the checks as
    they come suits staircase and dual-diagonal matrices; other matrices need the greedy order.
    """
    checks, columns = matrix.shape
    last = np.arange(columns) >= columns - checks
    best = Triangulation(*_in_order(matrix.indptr, matrix.indices, last.copy()))
    for unknown, tolerated in ((last, _SMALL_GAP), (np.ones_like(last), _LARGE_GAP)):
        if checks - best.rows.size > tolerated:
            by_column = matrix.tocsc()
            graph = matrix.indptr, matrix.indices, by_column.indptr, by_column.indices
            degrees = (matrix @ unknown.astype(np.int32)).astype(np.int32)
            found = Triangulation(*_greedily(*graph, unknown.copy(), degrees, int(degrees.max())))
            best = max(best, found, key=lambda order: order.rows.size)
    return best


@compiled
def _in_order(
    row_start: Indices, columns: Indices, unknown: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    checks = row_start.size - 1
    rows, solved = np.empty(checks, np.int32), np.empty(checks, np.int32)
    count = 0
    for row in range(checks):
        chosen = -1
        for edge in range(row_start[row], row_start[row + 1]):
            if unknown[columns[edge]]:
                chosen = columns[edge]
                unknown[chosen] = False
        if chosen >= 0:
            rows[count], solved[count] = row, chosen
            count += 1
    return rows[:count], solved[:count]


@compiled
def _greedily(
    row_start: Indices,
    columns: Indices,
    column_start: Indices,
    column_rows: Indices,
    unknown: NDArray[np.bool_],
    degrees: Indices,
    max_degree: int,
) -> tuple[Indices, Indices]:
    """Always take a check with the fewest unknown bits: it solves one and frees the others.

    There is a stack of checks for each number of unknown bits. A check is pushed anew whenever
    its number falls, and its stale entries are skipped.
    """
    checks = degrees.size
    rows, solved = np.empty(checks, np.int32), np.empty(checks, np.int32)
    top = np.empty(max_degree + 1, np.int32)
    below = np.empty(checks + columns.size, np.int32)
    entry_row = np.empty(checks + columns.size, np.int32)
    for degree in range(max_degree + 1):
        top[degree] = -1
    for row in range(checks):
        entry_row[row], below[row] = row, top[degrees[row]]
        top[degrees[row]] = row
    entries, count, degree = checks, 0, 1
    while degree <= max_degree:
        entry = top[degree]
        if entry < 0:
            degree += 1
            continue
        top[degree], row = below[entry], entry_row[entry]
        if degrees[row] != degree:
            continue
        for edge in range(row_start[row], row_start[row + 1]):
            column = columns[edge]
            if unknown[column]:
                unknown[column] = False
                rows[count], solved[count] = row, column
                for link in range(column_start[column], column_start[column + 1]):
                    other = column_rows[link]
                    degrees[other] -= 1
                    entry_row[entries], below[entries] = other, top[degrees[other]]
                    top[degrees[other]] = entries
                    entries += 1
        count += 1
        degree = 1
    return rows[:count], solved[:count]
