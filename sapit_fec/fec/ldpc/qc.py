"""Quasi-cyclic matrices: expanding a base matrix, and finding the base matrix of a given H.

H consists of circulant blocks of Z x Z, where Z is the lifting size. Row r of a block with shift s
has its one in column (r + s) mod Z. In a base matrix, the shift -1 stands for a zero block.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.ldpc.matrix import Indices, Matrix, check_size, from_entries, row_of_entries

_MAX_BASE_ENTRIES = 1 << 24


def as_shifts(shifts: ArrayLike) -> NDArray[np.int64]:
    """Return a base matrix as whole numbers of at least -1."""
    try:
        base = np.asarray(shifts)
    except ValueError:
        raise SapitError("The rows of a base matrix must be equally long.") from None
    if base.ndim != 2 or base.dtype.kind not in "iuf":
        raise SapitError(f"A base matrix is a table of numbers; got shape {base.shape}.")
    wrong = ~((base >= -1) & (base < 2**31) & (base == np.floor(base)))
    if wrong.any():
        raise SapitError(
            f"A base matrix holds shifts 0, 1, 2, ... and -1 for a zero block; "
            f"found {base[wrong][0]}."
        )
    return base.astype(np.int64)


def expand(shifts: ArrayLike, lifting: int) -> Matrix:
    """Expand a base matrix of shifts, taken modulo `lifting`, to the sparse H."""
    base = as_shifts(shifts)
    rows, columns = np.nonzero(base >= 0)
    return expand_blocks(rows, columns, base[rows, columns], base.shape, lifting)


def scaled_shifts(shifts: ArrayLike, lifting: int, scale_from: int) -> NDArray[np.int64]:
    """Scale shifts s from the lifting size Z0 to Z as IEEE 802.16e does: floor(s Z / Z0).

    Z0 is `scale_from`. Zero blocks stay -1.
    """
    given = np.asarray(shifts, np.int64)
    if given.size and given.max() >= scale_from:
        raise SapitError(
            f"scale_from={scale_from} is the lifting size that the shifts are for, so they must be "
            f"smaller, but one of them is {given.max()}."
        )
    return np.where(given < 0, given, given * lifting // scale_from)


def expand_blocks(
    rows: NDArray[np.integer],
    columns: NDArray[np.integer],
    shifts: NDArray[np.integer],
    shape: tuple[int, int],
    lifting: int,
) -> Matrix:
    """Expand a list of circulants, given by block row, block column and shift, to the sparse H.

    `shape` is that of the base matrix. Circulants in the same block add modulo 2.
    """
    z = check_int("lifting", lifting, 1)
    check_size(shape[0] * z, shape[1] * z, rows.size * z)
    step = np.arange(z, dtype=np.int32)
    row, column, shift = (part.astype(np.int32)[:, None] for part in (rows, columns, shifts % z))
    return from_entries(
        (row * z + step).ravel(),
        (column * z + (step + shift) % z).ravel(),
        (shape[0] * z, shape[1] * z),
    )


def block_columns(blocks: Sequence[int], lifting: int) -> Indices:
    """The columns of H that these block columns cover."""
    starts = np.array(blocks, np.int32) * np.int32(lifting)
    return (starts[:, None] + np.arange(lifting, dtype=np.int32)).ravel()


def whole_blocks(columns: Indices, lifting: int) -> list[int]:
    """The block columns that lie wholly among these columns of H."""
    return np.flatnonzero(np.bincount(np.unique(columns) // lifting) == lifting).tolist()


def find_lifting(matrix: Matrix) -> int:
    """The largest Z for which every Z x Z block of H is a sum of circulants; 1 if none."""
    for z in reversed(divisors(math.gcd(*matrix.shape))[1:]):
        if is_shift_invariant(matrix, z, row_step=1, row_period=z):
            return z
    return 1


def list_circulants(matrix: Matrix, lifting: int) -> tuple[Indices, Indices, Indices]:
    """The block row, block column and shift of each circulant of H, sorted in that order."""
    first_rows = matrix[::lifting]
    return row_of_entries(first_rows), first_rows.indices // lifting, first_rows.indices % lifting


def base_matrix(matrix: Matrix, lifting: int) -> NDArray[np.int64] | None:
    """The base matrix of a quasi-cyclic H.

    It is None if a block is a sum of several circulants, or if the table would be huge.
    """
    shape = matrix.shape[0] // lifting, matrix.shape[1] // lifting
    if shape[0] * shape[1] > _MAX_BASE_ENTRIES:
        return None
    rows, columns, shifts = list_circulants(matrix, lifting)
    base = np.full(shape, -1)
    base[rows, columns] = shifts
    return base if np.count_nonzero(base >= 0) == shifts.size else None


def base_cells(matrix: Matrix, lifting: int) -> NDArray[Any] | None:
    """The base matrix with each entry as text; None if it would be huge.

    The entry "1&3" stands for the sum of the two circulants with shifts 1 and 3.
    """
    shape = matrix.shape[0] // lifting, matrix.shape[1] // lifting
    if shape[0] * shape[1] > _MAX_BASE_ENTRIES:
        return None
    cells = np.full(shape, "-1", object)
    for row, column, shift in zip(*list_circulants(matrix, lifting), strict=True):
        cells[row, column] = f"{cells[row, column]}&{shift}".removeprefix("-1&")
    return cells


def divisors(number: int) -> list[int]:
    """All divisors of a positive number, in ascending order."""
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return sorted({*small, *(number // d for d in small)})


def is_shift_invariant(matrix: Matrix, z: int, row_step: int, row_period: int) -> bool:
    """Whether H is unchanged by a cyclic shift of both its columns and its rows.

    The columns move by 1 within each group of `z`, and the rows by `row_step` within each group of
    `row_period`. For a quasi-cyclic H these two are 1 and Z.
    """
    # One pair of rows rules out nearly every wrong size at little cost.
    first, later = (matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]] for i in (0, row_step))
    if not np.array_equal(np.sort(_shifted(first, 1, z)), later):
        return False
    rows = _shifted(row_of_entries(matrix), row_step, row_period)
    return (from_entries(rows, _shifted(matrix.indices, 1, z), matrix.shape) != matrix).nnz == 0


def _shifted(indices: Indices, step: int, period: int) -> Indices:
    """Each index moved on by `step`, cyclically within its group of `period`."""
    return indices - indices % period + (indices + step) % period
