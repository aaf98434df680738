"""Sparse matrices from the index arrays that binary files store, none of which is trusted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.matrix import check_size


def compressed_matrix(
    values: NDArray[Any], columns: NDArray[Any], start: NDArray[Any], shape: tuple[int, int]
) -> Any:
    """Row i has the entries `start[i] : start[i + 1]` of `columns` and `values`."""
    check_size(*shape)
    if (
        start.dtype.kind not in "iu"
        or start.shape != (shape[0] + 1,)
        or start[0] != 0
        or (start[1:] < start[:-1]).any()
        or start[-1] > min(columns.size, values.size)
    ):
        raise SapitError("the sparse matrix is damaged: its pointers do not fit its entries.")
    count = int(start[-1])
    check_size(*shape, count)
    rows = np.repeat(np.arange(shape[0], dtype=np.int32), np.diff(start).astype(np.int64))
    return coordinate_matrix(values.ravel()[:count], rows, columns.ravel()[:count], shape)


def coordinate_matrix(
    values: NDArray[Any], rows: NDArray[Any], columns: NDArray[Any], shape: tuple[int, int]
) -> Any:
    """Entry i is `values[i]`, at `rows[i]` and `columns[i]`."""
    check_size(*shape, values.size)
    if values.ndim != 1 or values.dtype.kind not in "buif":
        raise SapitError(f"the sparse matrix must hold real numbers; found {values.dtype}.")
    for index, size in zip((rows, columns), shape, strict=True):
        if index.dtype.kind not in "iu" or index.shape != values.shape:
            raise SapitError("the sparse matrix is damaged: its indices do not fit its entries.")
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise SapitError("the sparse matrix is damaged: an index lies outside it.")
    with np.errstate(invalid="ignore"):
        entries = values.astype(np.float64)
    return sparse.coo_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape)
