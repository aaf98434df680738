"""The MatrixMarket format, as coordinates or as an array."""

from typing import Any

import numpy as np
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.sparse_arrays import check_size, complex_from_pairs, listed_matrix
from sapit_fec.base.reading.table import Table, Text, parse_rows

BANNER = "%%matrixmarket"


def read_market(text: str) -> tuple[Any, tuple[Skipped, ...]]:
    """The dense or sparse matrix, and the lines around it that were skipped."""
    start = max(text[:4096].lower().find(BANNER), 0)
    banner = text[start : start + 200].partition("\n")[0].lower()
    words = banner.translate(str.maketrans(',;"', "   ")).split()[1:]
    # Such as "matrix coordinate integer general". The padding stands in for missing words.
    _, layout, field, symmetry = [*words, "", "", "", ""][:4]
    if layout not in ("coordinate", "array") or symmetry not in ("general", "symmetric"):
        raise SapitError(
            f"line {text.count(chr(10), 0, start) + 1}: expected a banner such as "
            f"'%%MatrixMarket matrix coordinate integer general'; found {' '.join(words)[:60]!r}."
        )
    # A "real" matrix is parsed as whole numbers too, so 1.0 is accepted and 0.5 is not.
    integers = field != "complex"
    # Separate the lines of numbers from the comments and any other words around them.
    sheet = Text.of(text[:start] + text[start + len(banner) :]).sheet(integers=integers)
    table = parse_rows(sheet.rows, integers=integers)
    return _matrix(table, layout, field, symmetry), sheet.skipped


def _matrix(table: Table, layout: str, field: str, symmetry: str) -> Any:
    sizes = 3 if layout == "coordinate" else 2
    if not len(table) or table.widths[0] != sizes or not np.isfinite(table.values[:sizes]).all():
        raise table.error(0, f"expected the {sizes} sizes of the matrix after the banner.")
    table.check_single()  # No cell may hold several numbers, as 1&3 does.
    rows, columns, *count = (int(size.real) for size in table.row(0))
    check_size(rows, columns, *count)
    is_symmetric = symmetry == "symmetric"
    if is_symmetric and rows != columns:
        raise table.error(0, f"a symmetric matrix is square, and this one is {rows} x {columns}.")
    per_value = {"pattern": 0, "complex": 2}.get(field, 1)  # How many numbers make one value.
    if layout == "array":
        return _array(table, rows, columns, max(per_value, 1), is_symmetric)
    # Each further line has a row index, a column index and a value.
    matrix = listed_matrix(table.rows_from(1), (rows, columns), count[0], 2 + per_value)
    if is_symmetric and (matrix.row < matrix.col).any():
        raise table.error(0, "a symmetric matrix lists only its lower triangle.")
    return matrix + sparse.tril(matrix, -1).T if is_symmetric else matrix


def _array(table: Table, rows: int, columns: int, per_value: int, is_symmetric: bool) -> Any:
    """Entries by column; a symmetric matrix has only those on and below the diagonal."""
    values, count = table.values[2:], rows * (rows + 1) // 2 if is_symmetric else rows * columns
    if values.size != per_value * count:
        raise table.error(
            len(table), f"expected {count} entries and found {values.size // per_value}."
        )
    values = complex_from_pairs(values) if per_value == 2 else values
    if not is_symmetric:
        return values.reshape(columns, rows).T
    matrix, upper = np.zeros((rows, rows), values.dtype), ~np.tri(rows, k=-1, dtype=bool)
    matrix[upper] = matrix.T[upper] = values
    return matrix
