"""Sparse matrices from the index arrays that files store, none of which is trusted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table

MAX_SIDE = 1 << 24
MAX_ENTRIES = 1 << 27


def check_size(rows: int, columns: int, entries: int = 0) -> None:
    """Refuse a matrix that is empty or beyond the limits, before it is allocated."""
    if min(rows, columns) < 1:
        raise SapitError(f"A matrix needs at least one row and one column; got {rows} x {columns}.")
    if max(rows, columns) > MAX_SIDE:
        raise SapitError(
            f"The matrix would be {rows:,} x {columns:,}; the limit is {MAX_SIDE:,} rows and "
            "as many columns."
        )
    if entries > MAX_ENTRIES:
        raise SapitError(f"The matrix would hold {entries:,} ones; the limit is {MAX_ENTRIES:,}.")


def compressed_matrix(
    values: NDArray[Any], columns: NDArray[Any], pointers: NDArray[Any], shape: tuple[int, int]
) -> Any:
    """Row i has the entries `pointers[i] : pointers[i + 1]` of `columns` and `values`."""
    check_size(*shape)
    if (
        pointers.dtype.kind not in "iu"
        or pointers.shape != (shape[0] + 1,)
        or pointers[0] != 0
        or (pointers[1:] < pointers[:-1]).any()
        or pointers[-1] > min(columns.size, values.size)
    ):
        raise SapitError("the sparse matrix is damaged: its pointers do not fit its entries.")
    count = int(pointers[-1])
    check_size(*shape, count)
    rows = np.repeat(np.arange(shape[0], dtype=np.int32), np.diff(pointers).astype(np.int64))
    return coordinate_matrix(values.ravel()[:count], rows, columns.ravel()[:count], shape)


def coordinate_matrix(
    values: NDArray[Any], rows: NDArray[Any], columns: NDArray[Any], shape: tuple[int, int]
) -> Any:
    """Entry i is `values[i]`, at `rows[i]` and `columns[i]`."""
    check_size(*shape, values.size)
    if values.ndim != 1 or values.dtype.kind not in "buifc":
        raise SapitError(f"the sparse matrix must hold numbers; found {values.dtype}.")
    for index, size in zip((rows, columns), shape, strict=True):
        if index.dtype.kind not in "iu" or index.shape != values.shape:
            raise SapitError("the sparse matrix is damaged: its indices do not fit its entries.")
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise SapitError("the sparse matrix is damaged: an index lies outside it.")
    with np.errstate(invalid="ignore"):
        entries = values.astype(complex if values.dtype.kind == "c" else float)
    return sparse.coo_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape)


def listed_matrix(table: Table, shape: tuple[int, int], count: int, width: int) -> Any:
    """The matrix of `count` lines with a row and a column, counted from 1, and then a value.

    `table` holds the numbers of these lines (see table.py).

    `width` is how many numbers a line has. With 2 every value is 1, and with 4 the value is a real
    and an imaginary part.
    """
    check_size(*shape, count)
    entries = table.grid(width).real
    if len(table) != count:
        raise table.error(count, f"the header announces {count} entries; found {len(table)}.")
    positions = entries[:, :2] - 1
    is_index = (positions >= 0) & (positions < shape) & (positions == np.floor(positions))
    inside = is_index.all(axis=1)
    rows, columns = np.where(inside[:, None], positions, 0).astype(np.int64).T
    repeated = np.ones(count, bool)
    repeated[np.unique(rows * shape[1] + columns, return_index=True)[1]] = False
    faults = {
        f"lies outside the {shape[0]} x {shape[1]} matrix, counted from 1": ~inside,
        "is listed twice": repeated,
    }
    for cause, wrong in faults.items():
        if wrong.any():
            at = int(wrong.argmax())
            row, column = entries[at, :2]
            raise table.error(at, f"the entry ({row:.12g}, {column:.12g}) {cause}.")
    # The product over one column is that column, and the product over none is 1.
    values = complex_from_pairs(entries[:, 2:])[:, 0] if width == 4 else entries[:, 2:].prod(axis=1)
    return coordinate_matrix(values, rows, columns, shape)


def complex_from_pairs(parts: NDArray[Any]) -> NDArray[Any]:
    """Complex numbers from real and imaginary parts that alternate along the last axis."""
    return np.ascontiguousarray(parts.real, float).view(complex)


def complex_from_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Complex numbers from their parts, in single precision only if both parts are."""
    if real.shape != imaginary.shape:
        raise SapitError("the array is damaged: its real and imaginary parts differ in size.")
    is_single = real.dtype.type == imaginary.dtype.type == np.float32  # In either byte order.
    with np.errstate(invalid="ignore"):
        values = real.astype(np.complex64 if is_single else complex)
        values.imag = imaginary
    return values
