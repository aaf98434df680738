"""H as a list of circulants, which lets the decoder update many checks of one frame at once.

A quasi-cyclic H is such a list as it is. A matrix like those of DVB-S2 becomes one when its rows
and its parity columns are permuted.
"""

import math
from typing import NamedTuple

import numpy as np

from sapit_fec.fec.ldpc.matrix import Ints, Matrix, ends_in_staircase, row_of_entries
from sapit_fec.fec.ldpc.qc import divisors, is_shift_invariant, list_circulants

NON_CYCLIC = -1
"""The shift of a circulant without wrap-around: row r has column r - 1, and row 0 is empty."""

# With a smaller Z, too much of each SIMD vector is empty to be worth reordering the rows of H.
_MIN_DVB_GROUP = 128


class Circulants(NamedTuple):
    """The circulants of H, sorted by layer (block row), block (block column) and shift.

    Circulant i joins check r of layer `layers[i]` to variable (r + `shifts[i]`) mod Z of block
    `blocks[i]`, for r from 0 to Z - 1.

    Attributes:
        size: The lifting size Z.
        columns: For each column of H, its block times Z plus its position in the block.
        is_reordered: Whether the layers hold the rows of H in a permuted order.
    """

    size: int
    layers: Ints
    blocks: Ints
    shifts: Ints
    columns: Ints
    is_reordered: bool


def qc_circulants(matrix: Matrix, size: int) -> Circulants:
    """The circulants of a quasi-cyclic H with the lifting size `size`."""
    layers, blocks, shifts = np.array(list_circulants(matrix, size), np.int64)
    return Circulants(size, layers, blocks, shifts, np.arange(matrix.shape[1]), is_reordered=False)


def dvb_circulants(matrix: Matrix) -> Circulants | None:
    """The circulants of a matrix that is built like those of DVB-S2; None for any other.

    The m parity columns of such a matrix are a staircase (bidiagonal). Its information columns come
    in groups of Z, in which each column is the previous one moved down by q = m/Z rows. Rows a,
    a + q, a + 2q, ... then form layer a, and the parity columns with those numbers form a block.
    The staircase does not wrap around from its last column to row 0, so one shift is `NON_CYCLIC`.
    """
    checks, columns = matrix.shape
    k = columns - checks
    if k < 1 or not ends_in_staircase(matrix):
        return None
    info = matrix[:, :k]
    sizes = [z for z in divisors(math.gcd(k, checks)) if _MIN_DVB_GROUP <= z < checks]
    # Take the largest Z for which the information columns form such groups.
    size = next((z for z in sizes[::-1] if is_shift_invariant(info, z, checks // z, checks)), None)
    if size is None:
        return None
    step = checks // size
    # Parity column k + j moves to position j div q of parity block j mod q, where q is `step`.
    position, block = np.divmod(np.arange(checks), step)
    permuted = np.r_[np.arange(k), k + block * size + position]
    # Row a is check 0 of layer a, so its ones give that layer's blocks and shifts.
    first_rows = matrix[:step]
    blocks, shifts = np.divmod(permuted[first_rows.indices], size)
    # The non-cyclic circulant has no one in row 0. It is added after the other circulants of layer
    # 0, in the last block.
    layer0_end = first_rows.indptr[1]
    return Circulants(
        size,
        np.insert(row_of_entries(first_rows).astype(np.int64), layer0_end, 0),
        np.insert(blocks, layer0_end, columns // size - 1),
        np.insert(shifts, layer0_end, NON_CYCLIC),
        permuted,
        is_reordered=True,
    )
