"""H as a list of circulants, whether it shows them or hides them as DVB-S2 does."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.ldpc.matrix import Matrix, from_entries, row_of_entries
from sapit_fec.fec.ldpc.qc import divisors

Ints = NDArray[np.int64]

OPEN = -1
"""The shift of a circulant that does not wrap: row r has column r - 1, and row 0 has none."""

# Smaller groups leave too many lanes empty to be worth giving up the order of H's rows.
_MIN_HIDDEN_SIZE = 128


class Circulants(NamedTuple):
    """Row r of circulant i is in layer `layers[i]` and has position r + `shifts[i]` of `blocks[i]`.

    They are sorted by layer, block and shift.

    Attributes:
        size: The rows of a layer, and the positions of a block.
        columns: For each column of H, its block times `size` plus its position.
        hidden: Whether the layers take H's rows in an order of their own.
    """

    size: int
    layers: Ints
    blocks: Ints
    shifts: Ints
    columns: Ints
    hidden: bool


def shown_circulants(matrix: Matrix, size: int) -> Circulants:
    """The circulants of a matrix whose blocks of `size` are each a sum of some."""
    leaders = matrix[::size]
    blocks, shifts = np.divmod(leaders.indices.astype(np.int64), size)
    layers = row_of_entries(leaders).astype(np.int64)
    return Circulants(size, layers, blocks, shifts, np.arange(matrix.shape[1]), hidden=False)


def hidden_circulants(matrix: Matrix) -> Circulants | None:
    """The circulants of a matrix that is built like those of DVB-S2, or None.

    Its m parity columns are a staircase. Its information columns come in groups of Z, in which
    each is its neighbour moved down by q = m/Z rows. Rows a, a + q, a + 2q, ... then form layer
    a, and the parity columns likewise a block. The staircase does not close into a ring, so one
    circulant is `OPEN`.
    """
    checks, columns = matrix.shape
    k = columns - checks
    if k < 1 or not _ends_in_staircase(matrix):
        return None
    info = matrix[:, :k]
    sizes = [z for z in divisors(math.gcd(k, checks)) if _MIN_HIDDEN_SIZE <= z < checks]
    size = next((z for z in reversed(sizes) if _moves_in_groups(info, z)), None)
    if size is None:
        return None
    step = checks // size
    position, block = np.divmod(np.arange(checks), step)
    places = np.r_[np.arange(k), k + block * size + position]
    leaders = matrix[:step]
    blocks, shifts = np.divmod(places[leaders.indices], size)
    end = leaders.indptr[1]
    return Circulants(
        size,
        np.insert(row_of_entries(leaders).astype(np.int64), end, 0),
        np.insert(blocks, end, columns // size - 1),
        np.insert(shifts, end, OPEN),
        places,
        hidden=True,
    )


def _ends_in_staircase(matrix: Matrix) -> bool:
    checks, columns = matrix.shape
    if matrix.indices[: matrix.indptr[1]].max(initial=0) != columns - checks:
        return False
    parity, steps = matrix[:, columns - checks :], np.arange(1, 2 * checks)
    return np.array_equal(parity.indices, (steps - 1) // 2) and np.array_equal(
        parity.indptr[1:], steps[::2]
    )


def _moves_in_groups(info: Matrix, size: int) -> bool:
    checks = info.shape[0]
    step, turned = checks // size, info.indices - info.indices % size + (info.indices + 1) % size
    # One pair of rows rules out nearly every wrong size at little cost.
    later = info.indices[info.indptr[step] : info.indptr[step + 1]]
    if not np.array_equal(np.sort(turned[: info.indptr[1]]), later):
        return False
    return (
        from_entries((row_of_entries(info) + step) % checks, turned, info.shape) != info
    ).nnz == 0
