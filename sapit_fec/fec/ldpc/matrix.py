"""Sparse binary matrices, such as H, and lists of their columns."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sparse_arrays import check_size as check_size
from sapit_fec.fec.contract import MAX_CODEWORD_BITS

Matrix: TypeAlias = sparse.csr_array
"""Sparse rows of uint8 ones, with sorted int32 indices and no stored zeros."""
Indices: TypeAlias = NDArray[np.int32]
Ints: TypeAlias = NDArray[np.int64]
KernelIndices: TypeAlias = NDArray[np.uint32]
"""Indices for compiled loops. They are unsigned, so numba omits its test for a negative index."""


def from_entries(rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> Matrix:
    """The matrix with ones at (`rows[i]`, `columns[i]`). Repeated entries add modulo 2.

    The caller makes sure that the entries lie within `shape`.
    """
    coordinates = np.asarray(rows, np.int32), np.asarray(columns, np.int32)
    check_size(*shape, coordinates[0].size)
    matrix = sparse.csr_array((np.ones(coordinates[0].size, np.uint8), coordinates), shape=shape)
    _sum_repeats(matrix).data &= 1
    matrix.eliminate_zeros()
    return matrix


def _sum_repeats(matrix: Matrix) -> Matrix:
    """Add up repeated entries, which SciPy 1.13.0 keeps apart when it builds a matrix."""
    matrix.has_canonical_format = False
    matrix.sum_duplicates()
    return matrix


def as_matrix(values: Any) -> Matrix:
    """Copy a dense or SciPy sparse matrix of zeros and ones."""
    if not sparse.issparse(values):
        try:
            values = np.asarray(values)
        except (ValueError, TypeError):
            raise SapitError("H must be a rectangular array of zeros and ones.") from None
    if values.ndim != 2 or values.dtype.kind not in "buif":
        raise SapitError(
            f"H must be a matrix of zeros and ones; got shape {values.shape} of {values.dtype}."
        )
    check_size(*values.shape)
    if sparse.issparse(values):
        entries = _sum_repeats(sparse.csr_array(values, copy=True)).tocoo()
        stored = entries.data != 0
        rows, columns, data = entries.row[stored], entries.col[stored], entries.data[stored]
    else:
        check_size(values.shape[0], values.shape[1], int(np.count_nonzero(values)))
        rows, columns = np.nonzero(values)
        data = values[rows, columns]
    if (data != 1).any():
        at = (data != 1).argmax()
        raise SapitError(
            f"H must hold only 0 and 1; found {data[at]} in row {rows[at]}, column "
            f"{columns[at]} (counted from 0)."
        )
    return from_entries(rows, columns, values.shape)


def as_columns(values: Any, width: int, name: str) -> Indices:
    """Return a list of column numbers, after checking that they lie from 0 to `width` - 1."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)  # A ragged list. This value fails the test below.
    if array.shape != (0,) and (array.ndim != 1 or array.dtype.kind not in "iu"):
        raise SapitError(f"{name} must be a flat list of column numbers, counted from 0.")
    outside = array[(array < 0) | (array >= width)]
    if outside.size:
        raise SapitError(f"{name} names column {outside[0]}; H has columns 0 to {width - 1}.")
    return array.astype(np.int32)


def format_columns(columns: Indices) -> str:
    """A list of columns as text such as "0-6,9"."""
    if not columns.size:
        return ""
    breaks = np.flatnonzero(np.diff(columns) != 1)
    runs = zip(columns[np.r_[0, breaks + 1]], columns[np.r_[breaks, -1]], strict=True)
    return ",".join(f"{low}-{high}" if high > low else f"{low}" for low, high in runs)


def parse_columns(text: object, width: int, name: str) -> Indices:
    """The inverse of `format_columns`. It also takes a list of numbers."""
    if not isinstance(text, str):
        return as_columns(text, width, name)
    runs = []
    for part in text.split(",") if text else ():
        found = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", part)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise SapitError(f"{name} takes columns and ranges such as 0-63,128; got {part!r}.")
        runs.append(range(int(found[1]), int(found[2] or found[1]) + 1))
    as_columns([run[-1] for run in runs], width, name)  # Only to check the range.
    if sum(map(len, runs)) > MAX_CODEWORD_BITS:
        raise SapitError(f"{name} names more than {MAX_CODEWORD_BITS:,} columns.")
    # The empty range gives `concatenate` an array even if the text is empty.
    parts = [np.arange(run.start, run.stop) for run in (range(0), *runs)]
    return np.concatenate(parts, dtype=np.int32)


def row_of_entries(matrix: Matrix) -> Indices:
    """The row of each stored one, to go with `matrix.indices`."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def ends_in_staircase(matrix: Matrix, step: int = 1) -> bool:
    """Whether the last m columns of H (m, n) form an accumulator.

    Column j of that part then has its ones in rows j and j + `step`, if the latter exists.
    """
    checks, columns = matrix.shape
    # The first row rules out most other matrices at little cost.
    if matrix.indices[: matrix.indptr[1]].max(initial=0) != columns - checks:
        return False
    parity = matrix[:, columns - checks :]
    below_diagonal = row_of_entries(parity) - parity.indices
    return parity.nnz == 2 * checks - step and bool(np.isin(below_diagonal, (0, step)).all())
