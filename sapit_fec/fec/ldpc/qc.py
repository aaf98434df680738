"""Quasi-cyclic matrices: expanding a base matrix, and finding one in a given H.

Row r of a Z x Z block with shift s has its one in column (r + s) mod Z. Shift -1 is a zero block.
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
    shape = base.shape[0], base.shape[1]
    return expand_blocks(rows, columns, base[rows, columns], shape, lifting)


def scaled_shifts(shifts: ArrayLike, lifting: int, scale_from: int) -> NDArray[np.int64]:
    """IEEE 802.16e's shifts for a block size Z from those for Z0: floor(s Z / Z0). -1 stays."""
    given = np.asarray(shifts, np.int64)
    if given.size and given.max() >= scale_from:
        raise SapitError(
            f"scale_from={scale_from} is the block size that the shifts are for, but one of them "
            f"is {given.max()}."
        )
    return np.where(given < 0, given, given * lifting // scale_from)


def expand_blocks(
    rows: NDArray[np.integer],
    columns: NDArray[np.integer],
    shifts: NDArray[np.integer],
    shape: tuple[int, int],
    lifting: int,
) -> Matrix:
    """Expand a list of circulants in a base matrix of `shape`. Those in one block add up."""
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
        # The first two rows rule out nearly every wrong size at little cost.
        first, second = (matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]] for i in (0, 1))
        if np.array_equal(np.sort(_rotated(first, z)), second) and _is_cyclic(matrix, z):
            return z
    return 1


def base_matrix(matrix: Matrix, lifting: int) -> NDArray[np.int64] | None:
    """The shifts of a quasi-cyclic H, or None if a block is a sum of several circulants or the
    table would be huge."""
    leading = matrix[::lifting]
    shape = leading.shape[0], matrix.shape[1] // lifting
    if shape[0] * shape[1] > _MAX_BASE_ENTRIES:
        return None
    base = np.full(shape, -1)
    base[row_of_entries(leading), leading.indices // lifting] = leading.indices % lifting
    return base if np.count_nonzero(base >= 0) == leading.nnz else None


def base_cells(matrix: Matrix, lifting: int) -> NDArray[Any] | None:
    """The base matrix as text, with the shifts of one block as in 1&3; None if it would be huge."""
    leading = matrix[::lifting]
    shape = leading.shape[0], matrix.shape[1] // lifting
    if shape[0] * shape[1] > _MAX_BASE_ENTRIES:
        return None
    cells = np.full(shape, "-1", object)
    for row, index in zip(row_of_entries(leading).tolist(), leading.indices.tolist(), strict=True):
        column, shift = divmod(index, lifting)
        cells[row, column] = f"{cells[row, column]}&{shift}".removeprefix("-1&")
    return cells


def divisors(number: int) -> list[int]:
    """All divisors of a positive number, rising."""
    small = [d for d in range(1, math.isqrt(number) + 1) if number % d == 0]
    return sorted({*small, *(number // d for d in small)})


def _rotated(indices: NDArray[np.int32], z: int) -> NDArray[np.int32]:
    return indices - indices % z + (indices + 1) % z


def _is_cyclic(matrix: Matrix, z: int) -> bool:
    rows, columns = _rotated(row_of_entries(matrix), z), _rotated(matrix.indices, z)
    return (from_entries(rows, columns, matrix.shape) != matrix).nnz == 0
