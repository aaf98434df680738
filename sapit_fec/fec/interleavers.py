"""Interleavers: random, block, S-random, quadratic and the caller's own permutation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Llrs, Seed, as_generator
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.simd.jit import compiled, kernel
from sapit_fec.simd.memory import aligned_empty, load, registers, store, transpose_tile
from sapit_fec.simd.transposing import transpose_group
from sapit_fec.simd.vector import LANES

# Fewer LLRs than this are not worth loading a compiled loop for.
_KERNEL_VALUES = 1 << 15
MAX_LENGTH = 1 << 28
_S_RANDOM_ATTEMPTS = 20


class Interleaver:
    """A permutation of the last axis: output `i` is input `permutation[i]`, counted from 0.

    >>> Interleaver([2, 0, 1]).interleave([10, 11, 12])
    array([12, 10, 11])
    """

    def __init__(self, permutation: ArrayLike) -> None:
        self.permutation = _as_permutation(permutation)
        self._inverse = np.empty_like(self.permutation)
        self._inverse[self.permutation] = np.arange(len(self))
        self.permutation.flags.writeable = False

    @classmethod
    def random(cls, length: int, seed: Seed = 0) -> Interleaver:
        """A permutation drawn uniformly."""
        return cls(as_generator(seed).permutation(check_int("length", length, 1, MAX_LENGTH)))

    @classmethod
    def block(cls, rows: int, columns: int) -> Interleaver:
        """Write a table row by row and read it column by column."""
        rows, columns = check_int("rows", rows, 1), check_int("columns", columns, 1)
        length = check_int("rows times columns", rows * columns, 1, MAX_LENGTH)
        return cls(np.arange(length).reshape(rows, columns).T.ravel())

    @classmethod
    def s_random(cls, length: int, seed: Seed = 0, *, spread: int | None = None) -> Interleaver:
        """A random permutation p with |p[i] - p[j]| > spread whenever 0 < |i - j| <= spread.

        It is that of Dolinar and Divsalar, "Weight distributions for turbo codes using random and
        nonrandom permutations", 1995. The default spread is 0.85 sqrt(length / 2), at most 128,
        for which such a permutation is found quickly.
        """
        length = check_int("length", length, 1, MAX_LENGTH)
        default = min(int(0.85 * math.sqrt(length / 2)), 128) if length > 8 else 0
        spread = default if spread is None else check_int("spread", spread, 0, length)
        rng = as_generator(seed)
        # Any spread + 1 neighbours differ pairwise by more than spread, so they span at least
        # spread (spread + 1). No attempt is made unless that is below the length.
        for _ in range(_S_RANDOM_ATTEMPTS if spread * (spread + 1) < length else 0):
            order = rng.permutation(length)
            if _spread_out(order, spread):
                return cls(order)
        raise SapitError(
            f"Found no S-random permutation of length {length:,} with spread {spread}; "
            f"try a spread of {default} or less."
        )

    @classmethod
    def quadratic(cls, length: int, f1: int, f2: int) -> Interleaver:
        """The quadratic permutation polynomial (f1 i + f2 i^2) mod length, as in LTE.

        See Sun and Takeshita, "Interleavers for turbo codes using permutation polynomials over
        integer rings", 2005.
        """
        length = check_int("length", length, 1, MAX_LENGTH)
        f1, f2 = check_int("f1", f1) % length, check_int("f2", f2) % length
        i = np.arange(length)
        return cls((f1 + f2 * i) % length * i % length)

    def __len__(self) -> int:
        return self.permutation.size

    def __repr__(self) -> str:
        return f"<Interleaver of length {len(self)}>"

    def interleave(self, values: ArrayLike) -> NDArray[Any]:
        """Return `values[..., permutation]`."""
        return self._permuted(values, self.permutation)

    def deinterleave(self, values: ArrayLike) -> NDArray[Any]:
        """Undo `interleave`."""
        return self._permuted(values, self._inverse)

    def _permuted(self, values: ArrayLike, order: NDArray[np.intp]) -> NDArray[Any]:
        array = np.asarray(values)
        if array.shape[-1:] != (len(self),):
            raise SapitError(
                f"This interleaver takes shape (..., {len(self)}); got shape {array.shape}."
            )
        if array.dtype != np.float32 or array.size < _KERNEL_VALUES:
            return array.take(order, axis=-1)
        rows = np.require(array, requirements=["C", "W"]).reshape(-1, len(self))
        out, index = np.empty_like(rows), order.astype(np.uint32)
        if grouped := len(rows) // LANES * LANES * (len(self) >= LANES):
            columns = aligned_empty((len(self), LANES))
            _take_in_groups(rows[:grouped], index, columns, out[:grouped])
        take_columns(rows[grouped:], index, out[grouped:])
        return out.reshape(array.shape)


@kernel
def take_columns(source: Llrs, index: NDArray[Any], out: Llrs) -> None:
    """`out[:] = source[:, index]`, several times faster than NumPy, as it checks no bounds."""
    for row in range(len(out)):
        values, taken = source[row], out[row]
        for i in range(len(index)):
            taken[i] = values[np.uint64(index[i])]


@kernel
def _take_in_groups(source: Llrs, index: NDArray[np.uint32], columns: Llrs, out: Llrs) -> None:
    """`take_columns` for whole groups of 16 rows, with at least 16 columns.

    Random reads of a row that is not in the cache are slow. So each group is read in order and
    transposed into `columns`, (columns, 16), which has one row in each lane of a SIMD vector.
    """
    width, tile = len(index), registers(columns)
    for group in range(len(out) // LANES):
        transpose_group(source, group, columns, True)
        for start in range(0, width, LANES):
            first = min(start, width - LANES)  # The last tile may overlap the one before it.
            for i in range(LANES):
                store(tile, i * LANES, load(columns, np.intp(index[first + i]) * LANES))
            transpose_tile(tile, 0, LANES, out, group * LANES * width + first, width)


def _as_permutation(values: ArrayLike) -> NDArray[np.intp]:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise SapitError("A permutation must be a flat, non-empty list of whole numbers.")
    size = array.size
    if array.min() == 1 and array.max() == size:
        raise SapitError(f"The permutation runs from 1 to {size}; subtract 1 to count from 0.")
    outside = ~((array >= 0) & (array < size) & (array == np.floor(array)))
    if outside.any():
        raise SapitError(
            f"A permutation of length {size} holds the whole numbers 0 to {size - 1}; "
            f"found {array[outside][0]}."
        )
    permutation = array.astype(np.intp)
    counts = np.bincount(permutation, minlength=size)
    if counts.max() > 1:
        raise SapitError(
            f"The permutation repeats {counts.argmax()} and lacks {counts.argmin()}; "
            "each position must appear once."
        )
    return permutation


@compiled
def _clashes(order: NDArray[np.int64], value: int, index: int, end: int, spread: int) -> bool:
    """Whether `value` at `index` would violate the spread against any of `order[:end]`."""
    for other in range(max(index - spread, 0), min(index + spread + 1, end)):
        if other != index and abs(order[other] - value) <= spread:
            return True
    return False


@compiled
def _fill_position(order: NDArray[np.int64], index: int, spread: int) -> bool:
    """Move an unused value to `order[index]`; return whether one fits. Unused ones come last."""
    for source in range(index, order.size):
        if not _clashes(order, order[source], index, index, spread):
            order[index], order[source] = order[source], order[index]
            return True
    # No unused value fits here, so trade one for a value that was placed earlier.
    for source in range(index, order.size):
        for earlier in range(index - spread):
            if not _clashes(order, order[earlier], index, index, spread) and not _clashes(
                order, order[source], earlier, index, spread
            ):
                order[earlier], order[source] = order[source], order[earlier]
                order[index], order[source] = order[source], order[index]
                return True
    return False


@compiled
def _spread_out(order: NDArray[np.int64], spread: int) -> bool:
    """Rearrange `order` in place to have the spread; return whether that succeeded."""
    index = 0
    while index < order.size and _fill_position(order, index, spread):
        index += 1
    return index == order.size
