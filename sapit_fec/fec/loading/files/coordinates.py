"""Sparse formats in text: coordinate lists (COO), and compressed columns or rows (CSC, CSR).

A `Table` (base/reading/table.py) holds the file's numbers in `values`, and in `start` the position
at which each line begins. Its `gap_line` is the first line with an empty cell, if there is one.
A `Reading` (candidates.py) is one way to parse it as a matrix, and its `selectors` are the option
values by which a user picks it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.reading.table import Table
from sapit_fec.fec.loading.files.candidates import (
    SMALL_TABLE,
    Entries,
    Plausibility,
    Reading,
    headers,
    is_binary,
    is_rectangle,
)
from sapit_fec.fec.loading.files.options import FileOptions

# A matrix is clearly not square if its numbers of rows and columns differ by more than this.
_NOT_SQUARE_MARGIN = 10


def pair_lists(table: Table, options: FileOptions) -> Iterator[Reading]:
    """A row and a column on each line, and perhaps a value.

    The value is a bit, the shift of a circulant or a protograph's count of edges.
    """
    # The better a header fits, the lower is the ceiling on the plausibility of `headerless`.
    headerless, ceiling = _pairs(table, options, None), Plausibility.EVIDENT
    for numbers, body in headers(table):
        # A header has the two sizes, in either order, and perhaps the number of entries.
        if len(numbers) < 2 or numbers[2:] not in ([], [len(body)]):
            continue
        fits = (_pairs(body, options, shape) for shape in {(*numbers[:2],), (*numbers[1::-1],)})
        for reading in filter(None, fits):
            # In a short unsorted list, the first pair may equal the matrix's size by chance.
            is_short = len(body) < SMALL_TABLE
            if headerless and len(numbers) == 2 and is_short and not _is_sorted(body.grid()):
                ceiling = min(ceiling, Plausibility.POSSIBLE)
                reading = replace(reading, plausibility=Plausibility.POSSIBLE)
            elif reading.plausibility == Plausibility.EVIDENT:
                ceiling = Plausibility.UNLIKELY
            yield reading
    if headerless:
        yield replace(headerless, plausibility=min(headerless.plausibility, ceiling))


def compressed_lists(table: Table, _options: FileOptions) -> Iterator[Reading]:
    """CSC or CSR: the pointers, then the indices, and perhaps a value of 1 for each index."""
    values = table.values
    # A header has 2 or 3 numbers in any order: the two sizes, and perhaps the number of entries.
    # CSC is read as the CSR form of the transpose, so `rows` is the number of pointers less one.
    layouts: set[tuple[int, tuple[int, ...]]] = {
        (header, order)
        for header in (2, 3)
        if values.size > header and values[:header].min() > 0
        for order in permutations(values[:header].tolist())
    }
    for header, (rows, width, *count) in sorted(layouts):
        start, rest = np.split(values[header:], [rows + 1])
        entries = compressed_entries(start, rest, width)
        if entries and count in ([], [entries.rows.size]):
            # The pointers and the indices should each begin a line.
            fits_lines = len(table) == 1 or np.isin([header, header + rows + 1], table.start).all()
            # If there are few indices, they and the pointers could as well be two adjacency lists.
            is_evident = bool(fits_lines) and (entries.rows.size >= width or entries.is_tall)
            yield _compressed_reading(entries, is_evident=is_evident, header=True)
    # Without a header: a line of pointers and one of indices, in either order, and perhaps one of
    # ones. Every column must then have an entry.
    if len(table) in (2, 3):
        parts = [row for row in np.split(values, table.start[1:-1]) if (row != 1).any()]
        for start, rest in permutations(parts, 2) if len(parts) == 2 else ():
            entries = compressed_entries(start, rest, None)
            if entries and entries.rows.size == rest.size and entries.fraction_used(axis=1) == 1:
                yield _compressed_reading(
                    entries, is_evident=rest.size >= SMALL_TABLE, header=False
                )


def compressed_entries(
    start: NDArray[Any], rest: NDArray[Any], width: int | None
) -> Entries | None:
    """Row i has the indices `rest[start[i] : start[i + 1]]`. None if the arrays do not fit.

    A value of 1 for each index may follow the indices in `rest`.
    """
    if not rest.size or start[0] not in (0, 1) or (start[1:] < start[:-1]).any():
        return None
    count = int(start[-1] - start[0])
    if not count or rest.size not in (count, 2 * count) or (rest[count:] != 1).any():
        return None
    # The indices count from 1 if the pointers do, or if the largest index equals the width.
    origin = start[0] or rest[:count].max() == width
    indices = rest[:count] - origin
    rows = np.repeat(np.arange(start.size - 1), np.diff(start))
    entries = Entries(rows, indices, None, (start.size - 1, width or int(indices.max()) + 1))
    return entries if entries.is_valid and not entries.has_repeats else None


def _compressed_reading(entries: Entries, *, is_evident: bool, header: bool) -> Reading:
    description = "compressed columns" if entries.is_tall else "compressed rows"
    return Reading(
        "compressed",
        description,
        entries,
        Plausibility.evident_if(is_evident),
        {"header": header},
        either_orientation=True,
    )


def _pairs(table: Table, options: FileOptions, shape: Any) -> Reading | None:
    """The table as a coordinate list, if it is one. `shape` is the size from a header, or None."""
    if not is_rectangle(table) or table.gap_line is not None:
        return None
    grid = table.grid()
    is_sideways = grid.shape[1] not in (2, 3)  # Row indices on one line, column indices below.
    if is_sideways and (len(grid) != 2 or shape):
        return None
    grid = grid.T if is_sideways else grid
    origin = int(grid[:, :2].min() > 0) if options.count_from is None else options.count_from
    rows, columns = grid[:, 0] - origin, grid[:, 1] - origin
    values = grid[:, 2] if grid.shape[1] == 3 else None
    least_shape = int(rows.max()) + 1, int(columns.max()) + 1
    entries = Entries(rows, columns, values, shape or least_shape)
    is_shifts = values is not None and options.lifting and not options.protograph
    if not entries.is_valid or (entries.has_repeats and not is_shifts):
        return None
    used = min(entries.fraction_used(axis=0), entries.fraction_used(axis=1))
    # If every bit is in two checks, its adjacency lists look like pairs too. But those are
    # unsorted, never hold a pair (i, i), and give a nearly square matrix.
    is_unlike_lists = values is not None or _is_sorted(grid) or (rows == columns).any()
    is_unlike_lists |= abs(least_shape[0] - least_shape[1]) > _NOT_SQUARE_MARGIN
    is_evident = used == 1 and (shape or (is_unlike_lists and least_shape[0] != least_shape[1]))
    if is_evident and not is_sideways and (values is None or is_binary(values)):
        plausibility = Plausibility.EVIDENT
    else:
        plausibility = Plausibility.POSSIBLE if used >= 0.5 else Plausibility.UNLIKELY
    description = "(column, row" if entries.is_tall else "(row, column"
    description += ") pairs" if values is None else ", value) triples"
    description += f", counted from {origin}" + ", after a header" * bool(shape)
    selectors = {"header": bool(shape), "count_from": origin}
    return Reading("pairs", description, entries, plausibility, selectors, either_orientation=True)


def _is_sorted(grid: NDArray[Any]) -> bool:
    """Whether the pairs are sorted by their first number or by their second."""
    return any((grid[1:, side] >= grid[:-1, side]).all() for side in (0, 1))
