"""Transposes between one frame per row and one frame per lane, 16 x 16 values at a time.

Such a 16 x 16 square is a tile. The last number given to `load_part` and `store_part` is a stride,
and 1 means consecutive elements. A `@helper` (see jit.py) is inlined into the kernels that call it.

docs/glossary.md defines frame and lane.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.simd.jit import helper
from sapit_fec.simd.memory import aligned_zeros, load, load_part, store, store_part, transpose_tile
from sapit_fec.simd.vector import LANES

Singles = NDArray[np.float32]
"""An array of single-precision floats."""


def new_tile() -> Singles:
    """The scratch buffer that `read_tile` and `write_tile` work in."""
    return aligned_zeros(LANES * LANES)


@helper
def read_tile(matrix: Singles, row: int, column: int, tile: Singles, offset: int) -> None:
    """Set tile[offset + 16 i + lane] = matrix[row + lane, column + i], for i and lane below 16.

    Entries outside the matrix read as 0.
    """
    rows, columns = matrix.shape
    if row + LANES <= rows and column + LANES <= columns:
        transpose_tile(matrix, row * columns + column, columns, tile, offset, LANES)
        return
    for lane in range(LANES):
        count = columns - column if row + lane < rows else 0
        values = load_part(matrix, (row + lane) * columns + column, count, 1)
        store(tile, offset + lane * LANES, values)
    transpose_tile(tile, offset, LANES, tile, offset, LANES)


@helper
def write_tile(tile: Singles, offset: int, matrix: Singles, row: int, column: int) -> None:
    """The inverse of `read_tile`. It may overwrite the tile."""
    rows, columns = matrix.shape
    if row + LANES <= rows and column + LANES <= columns:
        transpose_tile(tile, offset, LANES, matrix, row * columns + column, columns)
        return
    transpose_tile(tile, offset, LANES, tile, offset, LANES)
    for lane in range(min(LANES, rows - row)):
        values = load(tile, offset + lane * LANES)
        store_part(matrix, (row + lane) * columns + column, columns - column, 1, values)
