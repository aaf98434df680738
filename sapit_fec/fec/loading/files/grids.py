"""Text formats that write a matrix out in full: 0/1 tables, base matrices and .qc files.

A .qc file has the header "columns rows Z", the base matrix, and perhaps one more row in which 0
marks a punctured block column.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import Indices, check_size


def read_grid(table: Table) -> tuple[NDArray[np.int32], Table]:
    """The numbers of a table, and the rows of the file that they stand in.

    A 0/1 table may have the numbered rows and columns that pandas and R add.
    """
    if table.gap_line is not None:
        raise SapitError(f"line {table.gap_line}: a cell is empty; write every entry out.")
    header, body = table.row(0), table.rows_from(1)
    if len(body) and _counts_up(header):
        grid = body.grid()
        labels = grid.shape[1] - len(header)
        if labels in (0, 1) and _is_binary(grid[:, labels:]):
            return grid[:, labels:], body
        if (grid < 0).any() and len(header) > 4:
            raise table.error(
                0, "remove these column numbers, or add format=base if they are shifts."
            )
    grid = table.grid()
    labelled = _counts_up(grid[:, 0].tolist()) and _is_binary(grid[:, 1:])
    return (grid[:, 1:] if labelled else grid), table


def read_qc(table: Table) -> tuple[NDArray[np.int32], int, Indices]:
    """The base matrix, the lifting size and the punctured block columns."""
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
    grid = body.grid(columns)
    if len(grid) - rows not in (0, 1):
        cut = " The file looks cut short." if len(grid) < rows else ""
        raise table.error(rows + 2, f"the header announces {rows} rows; found {len(grid)}.{cut}")
    base, pattern = grid[:rows], grid[rows:].ravel()
    wrong = (base < -1) | (base >= lifting)
    if wrong.any():
        raise body.error_at(
            int(wrong.argmax()),
            f"found shift {base[wrong][0]}; with Z = {lifting} shifts run from 0 to "
            f"{lifting - 1}, and -1 is a zero block.",
        )
    if not _is_binary(pattern):
        raise body.error(
            rows, f"only a puncturing pattern of 0 and 1 may follow the {rows} rows of the header."
        )
    return base, lifting, np.flatnonzero(pattern == 0).astype(np.int32)


def grid_text(grid: NDArray[Any]) -> str:
    """Whole numbers in aligned columns."""
    width = max(len(str(grid.max())), len(str(grid.min())))
    return "".join(" ".join(f"{entry:{width}}" for entry in row) + "\n" for row in grid.tolist())


def bits_text(bits: NDArray[np.uint8], separator: str) -> bytes:
    """A 0/1 matrix with one line a row."""
    text = np.full((bits.shape[0], 2 * bits.shape[1]), ord(separator), np.uint8)
    text[:, ::2], text[:, -1] = bits + ord("0"), ord("\n")
    return text.tobytes()


def _is_binary(values: Any) -> bool:
    array = np.asarray(values)
    return not array.size or bool(array.min() >= 0 and array.max() <= 1)


def _counts_up(labels: list[int]) -> bool:
    """Whether these are labels 0, 1, 2, ... or 1, 2, ..., which no 0/1 matrix holds."""
    return (
        labels[-1] > 1
        and labels[0] in (0, 1)
        and labels == list(range(labels[0], labels[0] + len(labels)))
    )
