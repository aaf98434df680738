"""Text formats that write a matrix out in full: 0/1 tables, base matrices and .qc files.

A .qc file has the header "columns rows Z", where Z is the circulant size, then the base matrix, and
perhaps one more row in which 0 marks a punctured block column.

A `Table` (base/reading/table.py) holds the file's numbers. Its `gap_line` is the first line with an
empty cell, if there is one. A `Reading` (candidates.py) is one way to parse it as a matrix, and its
`selectors` are the option values by which a user picks it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import check_size
from sapit_fec.fec.loading.files.candidates import (
    Plausibility,
    Reading,
    headers,
    is_binary,
    is_rectangle,
    unexplained,
)
from sapit_fec.fec.loading.files.options import FileOptions


def dense_with_header(table: Table, _options: FileOptions) -> Iterator[Reading]:
    """A table after its size: rows and columns in either order, or n and k."""
    for numbers, body in headers(table):
        if len(numbers) < 2 or not is_rectangle(body) or table.gap_line is not None:
            continue
        rows, columns = len(body), int(body.widths[0])
        if numbers[:2] in ([rows, columns], [columns, rows], [columns, columns - rows]):
            ones = int(np.count_nonzero(body.values))
            yield Reading(
                "dense",
                "a table after its size",
                body,
                Plausibility.evident_if(numbers[2:] in ([], [ones])),
                {"header": True},
                skipped=unexplained(numbers[2:], [ones]),
            )


def read_qc(table: Table, options: FileOptions) -> Reading:
    """A .qc file with the usual header, but the rows and the columns in either order."""
    if table.widths[0] != 3 or min(table.row(0)) < 1:
        raise table.error(0, 'a .qc file starts with three positive numbers, "columns rows Z".')
    columns, rows, lifting = table.row(0)
    body = table.rows_from(1)
    # The body has the rows of the base matrix, and one more if there is a puncturing pattern.
    if len(body) and (body.widths == rows).all() and len(body) - columns in (0, 1):
        columns, rows = rows, columns
    try:
        check_size(rows * lifting, columns * lifting)
    except SapitError as error:
        raise table.error(0, str(error)) from None
    found = len(body.grid(columns))
    if found - rows not in (0, 1):
        cut = " The file looks cut short." if found < rows else ""
        raise table.error(rows + 2, f"the header announces {rows} rows; found {found}.{cut}")
    return _qc(body, rows, lifting, options)


def qc_variants(table: Table, options: FileOptions) -> Iterator[Reading]:
    """A base matrix under another header.

    That is Z alone or, in any order, Z and the size of the base matrix, the size of H, or k and n.
    """
    for numbers, body in headers(table):
        if len(numbers) not in (1, 3) or not is_rectangle(body) or table.gap_line is not None:
            continue
        rows, columns = len(body), int(body.widths[0])
        # The base matrix is the whole body, or all but a last row with the puncturing pattern.
        fits = [
            (base_rows, z)
            for base_rows in (rows, rows - 1)
            for z, *size in permutations(numbers)
            if size in ([], [base_rows, columns], [base_rows * z, columns * z])
            or size == [(columns - base_rows) * z, columns * z]
        ]
        try:
            base_rows, z = fits[0]
            reading = _qc(body, base_rows, z, options)
        except (IndexError, SapitError):  # The header does not fit, or the entries do not.
            continue
        # Without a zero block, Z could be any number in the header of some other table.
        is_evident = body.values.min() < 0 or (len(numbers) == 3 and not reading.is_binary)
        plausibility = Plausibility.evident_if(is_evident and base_rows <= columns)
        yield replace(reading, plausibility=plausibility)


def _qc(body: Table, rows: int, lifting: int, options: FileOptions) -> Reading:
    """The first `rows` rows as a base matrix, and any other row as its puncturing pattern."""
    base, pattern = body.rows_from(0, rows), body.rows_from(rows).values
    # For a cell such as 1&3, `extra_values` has a row (position of the cell, further shift).
    shifts = np.r_[base.values, base.extra_values[:, 1]]
    # Shifts are below the Z that they were given for, which `scale_from` states if they are to be
    # scaled. A protograph's count of edges may also equal Z.
    limit = options.scale_from or (lifting + 1 if options.protograph else lifting)
    if (wrong := (shifts < -1) | (shifts >= limit)).any():
        at = int(wrong.argmax())
        raise base.error_at(
            at if at < base.values.size else base.extra_values[at - base.values.size, 0],
            f"found shift {shifts[at]}; with Z = {options.scale_from or lifting} shifts run from "
            f"0 to {limit - 1}, and -1 is a zero block.",
        )
    if not is_binary(pattern):
        raise body.error(
            rows, f"only a puncturing pattern of 0 and 1 may follow the {rows} announced rows."
        )
    return Reading(
        "qc",
        "a table after its size and Z",
        base,
        selectors={"header": True},
        lifting=lifting,
        punctured=tuple(np.flatnonzero(pattern == 0).tolist()),
    )


def grid_text(grid: NDArray[Any]) -> str:
    """A matrix as text in aligned columns. Its entries are integers or strings such as "1&3"."""
    rows = [[str(entry) for entry in row] for row in grid.tolist()]
    width = max(len(entry) for row in rows for entry in row)
    return "".join(" ".join(entry.rjust(width) for entry in row) + "\n" for row in rows)


def bits_text(bits: NDArray[np.uint8], separator: str) -> bytes:
    """A 0/1 matrix with one line a row."""
    text = np.full((bits.shape[0], 2 * bits.shape[1]), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = bits + ord("0"), ord("\n")
    return text.tobytes()
