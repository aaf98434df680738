"""Text formats that write a matrix out in full: 0/1 tables, base matrices and .qc files.

A .qc file has the header "columns rows Z", the base matrix, and perhaps one more row in which 0
marks a punctured block column.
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
from sapit_fec.fec.loading.files.options import FileOptions
from sapit_fec.fec.loading.files.reading import (
    Reading,
    Standing,
    headers,
    is_binary,
    is_rectangle,
)


def read_grid(table: Table, *, labels: bool) -> Reading:
    """A table without a header. With `labels`, a 0/1 table may have those of pandas and R."""
    if labels:
        table.check_filled()
        table = _without_labels(table)
    table.grid()
    return Reading("dense", "a table", table, picks={"header": False})


def headed_grids(table: Table, _options: FileOptions) -> Iterator[Reading]:
    """A table behind its size: rows and columns in either order, or n and k."""
    for numbers, body in headers(table):
        if len(numbers) < 2 or not is_rectangle(body) or table.gap_line is not None:
            continue
        rows, columns = len(body), int(body.widths[0])
        if numbers[:2] in ([rows, columns], [columns, rows], [columns, columns - rows]):
            is_plain = len(numbers) == 2 or numbers[2:] == [np.count_nonzero(body.values)]
            standing = Standing.EVIDENT if is_plain else Standing.POSSIBLE
            yield Reading("dense", "a table behind its size", body, standing, {"header": True})


def read_qc(table: Table, options: FileOptions) -> Reading:
    """The usual header, with the rows and the columns in either order."""
    if table.widths[0] != 3 or min(table.row(0)) < 1:
        raise table.error(0, 'a .qc file starts with three positive numbers, "columns rows Z".')
    columns, rows, lifting = table.row(0)
    body = table.rows_from(1)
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


def other_qcs(table: Table, options: FileOptions) -> Iterator[Reading]:
    """A base matrix behind Z and its size in any order, Z and the size of H, or Z alone."""
    for numbers, body in headers(table):
        if len(numbers) not in (1, 3) or not is_rectangle(body) or table.gap_line is not None:
            continue
        rows, columns = len(body), int(body.widths[0])
        fits = [
            (used, z)
            for used in (rows, rows - 1)
            for z, *size in permutations(numbers)
            if size in ([], [used, columns], [used * z, columns * z])
            or size == [(columns - used) * z, columns * z]
        ]
        try:
            reading = _qc(body, *fits[0], options)
        except (IndexError, SapitError):
            continue
        # Without a zero block, Z could be any number in the header of some other table.
        is_sure = body.values.min() < 0 or (len(numbers) == 3 and not reading.is_binary)
        yield (
            reading
            if is_sure and fits[0][0] <= columns
            else replace(reading, standing=Standing.POSSIBLE)
        )


def _qc(body: Table, rows: int, lifting: int, options: FileOptions) -> Reading:
    base, pattern = body.rows_from(0, rows), body.rows_from(rows).values
    shifts = np.r_[base.values, base.further[:, 1]]
    limit = options.scale_from or lifting + bool(options.protograph)
    if (wrong := (shifts < -1) | (shifts >= limit)).any():
        at = int(wrong.argmax())
        raise base.error_at(
            at if at < base.values.size else base.further[at - base.values.size, 0],
            f"found shift {shifts[at]}; with Z = {options.scale_from or lifting} shifts run from "
            f"0 to {limit - 1}, and -1 is a zero block.",
        )
    if not is_binary(pattern):
        raise body.error(
            rows, f"only a puncturing pattern of 0 and 1 may follow the {rows} rows of the header."
        )
    return Reading(
        "qc",
        "a table behind its size and Z",
        base,
        picks={"header": True},
        lifting=lifting,
        punctured=tuple(np.flatnonzero(pattern == 0).tolist()),
    )


def _without_labels(table: Table) -> Table:
    header, body = table.row(0), table.rows_from(1)
    if len(table.further):
        return table
    if len(body) and _counts_up(header):
        grid = body.grid()
        labels = grid.shape[1] - len(header)
        if labels in (0, 1) and is_binary(grid[:, labels:]):
            return _of_grid(body, grid[:, labels:])
        if (grid < 0).any() and len(header) > 4:
            raise table.error(
                0, "remove these column numbers, or add format=base if they are shifts."
            )
    grid = table.grid()
    is_labelled = _counts_up(grid[:, 0].tolist()) and is_binary(grid[:, 1:]) and grid.shape[1] > 1
    return _of_grid(table, grid[:, 1:]) if is_labelled else table


def _of_grid(table: Table, grid: NDArray[Any]) -> Table:
    return replace(table, values=grid.ravel(), start=np.arange(len(grid) + 1) * grid.shape[1])


def grid_text(grid: NDArray[Any]) -> str:
    """Whole numbers, or text for each, in aligned columns."""
    rows = [[str(entry) for entry in row] for row in grid.tolist()]
    width = max(len(entry) for row in rows for entry in row)
    return "".join(" ".join(entry.rjust(width) for entry in row) + "\n" for row in rows)


def bits_text(bits: NDArray[np.uint8], separator: str) -> bytes:
    """A 0/1 matrix with one line a row."""
    text = np.full((bits.shape[0], 2 * bits.shape[1]), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = bits + ord("0"), ord("\n")
    return text.tobytes()


def _counts_up(labels: list[int]) -> bool:
    """Whether these are labels 0, 1, 2, ... or 1, 2, ..., which no 0/1 matrix holds."""
    return (
        labels[-1] > 1
        and labels[0] in (0, 1)
        and labels == list(range(labels[0], labels[0] + len(labels)))
    )
