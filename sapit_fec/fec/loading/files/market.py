"""The MatrixMarket format, as coordinates or as an array."""

from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Triplets, parse_table
from sapit_fec.fec.ldpc.matrix import Matrix, check_size, from_entries, row_of_entries

BANNER = "%%matrixmarket"


def read_market(text: str) -> Any:
    start = text.lower().find(BANNER)
    banner = text[max(start, 0) :].partition("\n")[0].lower().replace(",", " ").split()[1:]
    layout, field, symmetry = [*banner, "", "", "", ""][1:4]
    known = {("coordinate", "general"), ("coordinate", "symmetric"), ("array", "general")}
    if (layout, symmetry) not in known or field == "complex":
        raise SapitError(
            f"line {text.count(chr(10), 0, max(start, 0)) + 1}: expected a banner such as "
            f"'%%MatrixMarket matrix coordinate integer general'; found {' '.join(banner)[:60]!r}."
        )
    table = parse_table(text)
    sizes = 3 if layout == "coordinate" else 2
    if not len(table) or table.widths[0] != sizes:
        raise table.error(0, f"expected the {sizes} sizes of the matrix after the banner.")
    rows, columns, *count = table.row(0)
    check_size(rows, columns, *count)
    body = table.rows_from(1)
    if layout == "array":
        if body.values.size != rows * columns:
            raise table.error(
                len(table), f"expected {rows * columns} entries and found {body.values.size}."
            )
        return body.values.reshape(columns, rows).T
    row, column = Triplets((rows, columns), count[0], 2 if field == "pattern" else 3).read(body)
    if symmetry == "symmetric":
        if rows != columns or (row < column).any():
            raise table.error(0, "a symmetric matrix is square and lists only its lower triangle.")
        row, column = np.r_[row, column[row != column]], np.r_[column, row[row != column]]
    return from_entries(row, column, (rows, columns))


def market_text(matrix: Matrix) -> str:
    banner = "%%MatrixMarket matrix coordinate integer general"
    return f"{banner}\n{matrix.shape[0]} {matrix.shape[1]} {matrix.nnz}\n" + triplet_text(
        row_of_entries(matrix), matrix.indices
    )


def triplet_text(rows: Any, columns: Any) -> str:
    """A line "row column 1" for each one, counted from 1."""
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return "".join(f"{row + 1} {column + 1} 1\n" for row, column in pairs)
