"""Transposing a whole matrix so that each of its rows lies in one lane of the SIMD vectors.

A group is 16 consecutive rows. In the transposed array, (groups, columns, 16), each column of a
group is one vector. A complex column counts as two: its real and its imaginary part.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, transpose_tile
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES


def as_rows(values: NDArray[Any]) -> Singles:
    """float32 or complex64 values (rows, ...) as a float32 matrix that kernels take."""
    return np.require(values, requirements=["C", "W"]).reshape(len(values), -1).view(np.float32)


def to_lanes(values: NDArray[Any]) -> Singles:
    """Transpose float32 or complex64 values (rows, ...). The last group is filled up with zeros."""
    rows = as_rows(values)
    lanes = aligned_empty((math.ceil(len(rows) / LANES), rows.shape[1], LANES))
    lanes[-1] = 0
    _transpose(rows, lanes, True)
    return lanes


def from_lanes(lanes: Singles, rows: int) -> Singles:
    """The inverse of `to_lanes`, as float32 (rows, columns)."""
    values = np.empty((rows, lanes.shape[1]), np.float32)
    _transpose(values, lanes, False)
    return values


@kernel
def _transpose(rows: Singles, lanes: Singles, is_to_lanes: bool) -> None:
    for group in range(len(lanes)):
        transpose_group(rows, group, lanes[group], is_to_lanes)


@helper
def transpose_group(rows: Singles, group: int, vectors: Singles, is_to_lanes: bool) -> None:
    """Copy one group of `rows` to `vectors`, (columns, 16), or back.

    Whole tiles of 16 x 16 values are transposed in registers, and the remaining values one by one.
    """
    width, block = rows.shape[1], rows[group * LANES :]
    height = min(len(block), LANES)
    tiled = width - width % LANES if height == LANES else 0
    for column in range(0, tiled, LANES):
        if is_to_lanes:
            transpose_tile(block, column, width, vectors, column * LANES, LANES)
        else:
            transpose_tile(vectors, column * LANES, LANES, block, column, width)
    # For unsigned indices, numba omits its test for negative ones.
    for column in range(np.uint64(tiled), np.uint64(width)):
        for lane in range(np.uint64(height)):
            if is_to_lanes:
                vectors[column, lane] = block[lane, column]
            else:
                block[lane, column] = vectors[column, lane]
