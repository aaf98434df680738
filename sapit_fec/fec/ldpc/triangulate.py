"""Approximate lower triangulation of H by row and column permutations, for `encoder`.

See Richardson and Urbanke, "Efficient encoding of low-density parity-check codes", 2001. The checks
are put in an order in which each determines one new parity bit. Those that determine none are the
gap checks, and their number is the gap.

The compiled functions take H in compressed sparse form: row r has the columns
`row_columns[row_start[r] : row_start[r + 1]]`. `unknown` marks the columns that may still become
parity bits. Any other column is known: an earlier check has determined it, or it is free, which
means that it is an information bit or a gap bit. Gap bits are the parity bits that `encoder` finds
from the gap checks, by a dense matrix.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import Indices, Matrix
from sapit_fec.simd.jit import compiled

_SMALL_GAP = 64
_LARGE_GAP = 4096


def triangulate(matrix: Matrix) -> tuple[Indices, Indices]:
    """Try up to three triangulations of H (m, n), and return the one with the smallest gap.

    1. The checks in their given order, with the parity bits among the last m columns. This suits
       staircase and dual-diagonal matrices, and puts the message first, as the standards do.
    2. If the gap exceeds `_SMALL_GAP`, the greedy order on the same columns.
    3. If it still exceeds `_LARGE_GAP`, the greedy order on all columns.

    Returns:
        `rows` and `solved`, the diagonal of the triangular part: check `rows[i]` determines column
        `solved[i]`.
    """
    checks, columns = matrix.shape
    last = np.arange(columns) >= columns - checks
    rows, solved = _in_order(matrix.indptr, matrix.indices, last.copy())
    for unknown, max_gap in ((last, _SMALL_GAP), (np.ones_like(last), _LARGE_GAP)):
        if checks - rows.size > max_gap:
            by_column = matrix.tocsc()
            graph = matrix.indptr, matrix.indices, by_column.indptr, by_column.indices
            degrees = (matrix @ unknown.astype(np.int32)).astype(np.int32)
            new_rows, new_solved = _greedy(*graph, unknown.copy(), degrees, int(degrees.max()))
            if new_rows.size > rows.size:
                rows, solved = new_rows, new_solved
    return rows, solved


@compiled
def _in_order(
    row_start: Indices, row_columns: Indices, unknown: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """Take the checks in turn. Each determines its last unknown column.

    Its other unknown columns become information bits or gap bits.
    """
    checks = row_start.size - 1
    rows, solved = np.empty(checks, np.int32), np.empty(checks, np.int32)
    count = 0
    for row in range(checks):
        chosen = -1
        for edge in range(row_start[row], row_start[row + 1]):
            if unknown[row_columns[edge]]:
                chosen = row_columns[edge]
                unknown[chosen] = False
        if chosen >= 0:
            rows[count], solved[count] = row, chosen
            count += 1
    return rows[:count], solved[:count]


@compiled
def _greedy(
    row_start: Indices,
    row_columns: Indices,
    column_start: Indices,
    column_rows: Indices,
    unknown: NDArray[np.bool_],
    degrees: Indices,
    max_degree: int,
) -> tuple[Indices, Indices]:
    """Always take a check with the fewest unknown columns. It determines one of them.

    The others become information bits or gap bits.

    `degrees` holds each check's number of unknown columns, its residual degree. There is a stack of
    checks for each residual degree, kept as a linked list in `top` and `below`. A check is pushed
    anew whenever its degree falls, and its stale entries are skipped.
    """
    checks = degrees.size
    rows, solved = np.empty(checks, np.int32), np.empty(checks, np.int32)
    top = np.empty(max_degree + 1, np.int32)
    below = np.empty(checks + row_columns.size, np.int32)
    entry_row = np.empty(checks + row_columns.size, np.int32)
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
            column = row_columns[edge]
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
