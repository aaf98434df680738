"""MacKay's alist format.

It holds the numbers of columns and rows, the largest column and row degrees, all column degrees,
all row degrees, the rows of each column, and the columns of each row. Lists count from 1 and may
be padded with zeros. The row lists repeat the column lists, so some files leave them out.

A side is the columns or the rows, and a degree is the number of ones in a column or a row.

A `Table` (base/reading/table.py) holds the file's numbers in `values`, and in `start` the position
at which each line begins. A `Reading` (candidates.py) is one way to parse it as a matrix.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import Indices, Matrix, check_size, from_entries
from sapit_fec.fec.loading.files.candidates import Entries, Plausibility, Reading
from sapit_fec.fec.loading.files.options import FileOptions

_HEADER = 4  # The two sizes and the two largest degrees.


def read_alist(table: Table) -> Reading:
    """Read the standard form. An error names the line and the cause."""
    table.check_single()  # One number in each cell.
    column_degrees, row_degrees = _degrees(table)
    columns, rows = column_degrees.size, row_degrees.size
    ones, lists_start = int(column_degrees.sum()), _HEADER + columns + rows
    positions = lists_start + np.flatnonzero(table.values[lists_start:])  # Zeros are padding.
    try:
        if positions.size not in (ones, 2 * ones):
            raise table.error(
                len(table),
                f"the degrees call for {2 * ones} entries in the lists and there are "
                f"{positions.size}."
                + (" The file looks cut short." if positions.size < 2 * ones else ""),
            )
        by_column = _lists(table, positions[:ones], column_degrees, rows, ("column", "row"))
        matrix = by_column.T.tocsr()
        if positions.size == ones:
            _compare_degrees(table, matrix, row_degrees)
        else:
            _compare_rows(table, matrix, positions[ones:], row_degrees)
    except SapitError:
        # Lists may run over several lines, so a line's length is only blamed once something is
        # wrong. It is then the likeliest cause.
        _check_line_lengths(table, positions, column_degrees, row_degrees)
        raise
    return Reading("alist", "an alist", Entries.of_ones(matrix))


def alist_variants(table: Table, _options: FileOptions) -> Iterator[Reading]:
    """Alists that count from 0, or lack the largest degrees or one side's degrees or lists."""
    values = table.values
    if values.size <= _HEADER or values[:2].min() < 1:
        return
    # Try the sizes in either order, a header of 4 or 2 numbers, and degrees for 2 sides or 1.
    for sizes, header, sides in product({tuple(values[:2]), tuple(values[1::-1])}, (4, 2), (2, 1)):
        ends = np.cumsum([header, *map(int, sizes[:sides])])
        if ends[-1] >= values.size or values[header : ends[-1]].min() < 0:
            continue
        _, *degrees, rest = np.split(values, ends)
        if header == _HEADER and max(side.max() for side in degrees) > values[2:4].max():
            continue
        # The header and each side's degrees should end where a line ends.
        fits_lines = np.isin(ends, table.start).all()
        if sides == 1:  # One side's degrees are weak evidence, so ask for one line per list too.
            fits_lines &= np.count_nonzero(table.start > ends[-1]) == sizes[0]
        plausibility = Plausibility.evident_if(fits_lines or len(table) == 1)
        for origin, side in product((1, 0), range(sides)):
            if entries := _verified(rest[rest >= origin] - origin, degrees, side, sizes):
                description = f"an alist in another layout, counted from {origin}"
                yield Reading(
                    "alist",
                    description,
                    entries,
                    plausibility,
                    {"count_from": origin},
                    either_orientation=True,
                )


def check_binary(table: Table) -> None:
    """Refuse an alist over GF(q), in which a coefficient follows each index."""
    values = table.values
    if values.size <= _HEADER or values[:2].min() < 1:
        return
    columns, rows, q = values[:3].tolist()
    # If the third number can be a field size q, the header may be "columns rows q" with the largest
    # degrees (5 numbers) or without them (3). The usual header of 4 numbers has no q.
    for header in (5, 3, 4) if q > 2 and q.bit_count() == 1 else (4,):
        _, *degrees, rest = np.split(values, np.cumsum([header, columns, rows]))
        ones = degrees[0].sum()
        listed = np.count_nonzero(rest)
        # An index and a coefficient on each of two sides make 4 numbers for each entry of H.
        # Without q in the header, only that exact count shows coefficients. With q, some of the
        # numbers may be 0, and one side's lists are enough.
        has_coefficients = listed == 4 * ones if header == _HEADER else 2 * ones <= rest.size
        if ones > 0 and ones == degrees[1].sum() and listed <= 4 * ones and has_coefficients:
            field = "" if header == _HEADER else f" over GF({q})"
            raise table.error(
                0, f"this is the alist of a non-binary code{field}; only binary codes are read."
            )


def _verified(
    listed: Indices, degrees: list[Indices], side: int, sizes: tuple[int, ...]
) -> Entries | None:
    """The matrix whose rows are the first lists in the file, if the rest agrees with it.

    `listed` holds the indices of all lists, counted from 0 and without padding.
    `side` says which of `degrees` and `sizes`, the first or the second, belongs to those lists.
    """
    ones = int(degrees[side].sum())
    if listed.size not in (ones, len(degrees) * ones) or degrees[-1 - side].sum() != ones:
        return None
    shape = int(sizes[side]), int(sizes[1 - side])
    entries = Entries(np.repeat(np.arange(shape[0]), degrees[side]), listed[:ones], None, shape)
    if not entries.is_valid or entries.has_repeats:
        return None
    if len(degrees) == 1:
        return entries if entries.fraction_used(axis=1) == 1 else None
    if not np.array_equal(np.bincount(entries.columns, minlength=shape[1]), degrees[1 - side]):
        return None
    second = Entries(listed[ones:], np.repeat(np.arange(shape[1]), degrees[1 - side]), None, shape)
    return entries if listed.size == ones or (second.is_valid and entries.same_as(second)) else None


def alist_text(matrix: Matrix) -> str:
    """H as an alist, padded with zeros unless very uneven degrees would bloat it."""
    sides = matrix.T.tocsr(), matrix
    degrees = [np.diff(side.indptr) for side in sides]
    lines = [[side.size for side in degrees], [side.max() for side in degrees]]
    lines += [side.tolist() for side in degrees]
    for side, degree in zip(sides, degrees, strict=True):
        # Pad to the largest degree if that takes at most 8 numbers per one. Otherwise pad to 1, so
        # that an empty list is a 0 and not a blank line.
        width = degree.max() if degree.size * int(degree.max()) <= 8 * side.nnz else 1
        for entries in np.split(side.indices + 1, side.indptr[1:-1]):
            lines.append(entries.tolist() + [0] * (width - entries.size))
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _degrees(table: Table) -> tuple[Indices, Indices]:
    """The degrees of the columns and of the rows, checked against the header and each other."""
    values = table.values
    if values.size < _HEADER:
        raise table.error(len(table), "the alist ends within its header; the file looks cut short.")
    columns, rows, *largest = values[:_HEADER].tolist()
    try:
        check_size(rows, columns)
    except SapitError as error:
        raise table.error(0, str(error)) from None
    if values.size < _HEADER + columns + rows:
        raise table.error(
            len(table),
            f"the alist ends before the degrees of its {columns} columns and {rows} rows; "
            "the file looks cut short.",
        )
    degrees = values[_HEADER : _HEADER + columns + rows]
    wrong = (degrees < 0) | (degrees > np.repeat(largest, (columns, rows)))
    totals = int(degrees[:columns].sum()), int(degrees[columns:].sum())
    if (wrong.any() or totals[0] != totals[1]) and len(table) > 3:
        for row, count, kind in ((2, columns, "column"), (3, rows, "row")):
            if (found := table.widths[row]) != count:
                raise table.error(row, f"expected {count} {kind} degrees and found {found}.")
    if wrong.any():
        at = int(wrong.argmax())
        raise table.error_at(
            _HEADER + at,
            f"found degree {degrees[at]}, but the header allows 0 to {largest[at >= columns]}.",
        )
    if totals[0] != totals[1]:
        raise table.error_at(
            _HEADER + columns,
            f"the row degrees add up to {totals[1]} and the column degrees to {totals[0]}.",
        )
    check_size(rows, columns, totals[0])
    return degrees[:columns], degrees[columns:]


def _lists(
    table: Table, positions: NDArray[np.intp], degrees: Indices, limit: int, kinds: tuple[str, str]
) -> Matrix:
    """One side's lists as a matrix with a row for each list.

    `positions` locates their indices in `table.values`, and `limit` is the largest legal index.
    For messages, `kinds` names what a list belongs to and what it lists: ("column", "row").
    """
    entries = table.values[positions]
    entry_rows = np.repeat(np.arange(degrees.size), degrees)
    outside = (entries < 1) | (entries > limit)
    if outside.any():
        at = outside.argmax()
        raise table.error_at(
            positions[at],
            f"{kinds[0]} {entry_rows[at] + 1} names {kinds[1]} {entries[at]}, but they run "
            f"from 1 to {limit}.",
        )
    matrix = from_entries(entry_rows, entries - 1, (degrees.size, limit))
    if matrix.nnz != entries.size:
        list_index = (np.diff(matrix.indptr) != degrees).argmax()
        raise table.error_at(
            positions[degrees[:list_index].sum()],
            f"{kinds[0]} {list_index + 1} names a {kinds[1]} twice.",
        )
    return matrix


def _compare_degrees(table: Table, matrix: Matrix, degrees: Indices) -> None:
    found = np.diff(matrix.indptr)
    if (found != degrees).any():
        row = int((found != degrees).argmax())
        raise table.error_at(
            _HEADER + matrix.shape[1] + row,
            f"row {row + 1} has degree {degrees[row]}, but {found[row]} columns name it.",
        )


def _compare_rows(
    table: Table, matrix: Matrix, positions: NDArray[np.intp], degrees: Indices
) -> None:
    by_row = _lists(table, positions, degrees, matrix.shape[1], ("row", "column"))
    rows, columns = (by_row > matrix).nonzero()
    if rows.size:
        raise table.error_at(
            positions[degrees[: rows[0]].sum()],
            f"row {rows[0] + 1} names column {columns[0] + 1}, whose own list lacks that row.",
        )


def _check_line_lengths(
    table: Table, positions: NDArray[np.intp], column_degrees: Indices, row_degrees: Indices
) -> None:
    """Raise if a line, taken as one list, has more or fewer indices than its degree says."""
    lines, found = np.unique(table.row_of_values[positions], return_counts=True)
    degrees = np.r_[column_degrees, row_degrees]
    list_on_line = np.flatnonzero(degrees)[: lines.size]  # A list of degree 0 has no line here.
    wrong = np.flatnonzero(found[: list_on_line.size] != degrees[list_on_line])
    if wrong.size:
        at, list_index, columns = wrong[0], list_on_line[wrong[0]], column_degrees.size
        what = (
            f"column {list_index + 1}"
            if list_index < columns
            else f"row {list_index - columns + 1}"
        )
        hint = "The file looks cut short." if at == lines.size - 1 else "Lists count from 1."
        raise table.error(
            lines[at],
            f"{what} has degree {degrees[list_index]}, but its list has {found[at]} entries"
            + (f". {hint}" if found[at] < degrees[list_index] else "."),
        ) from None
