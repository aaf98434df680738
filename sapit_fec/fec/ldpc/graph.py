"""The Tanner graph of a parity-check matrix, and its two mappings onto vector lanes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sapit_fec.base.errors import SapitError, check_int

KernelIndices = NDArray[np.uint32]


class Schedule(NamedTuple):
    """Vectors of checks, as offsets into the array of the variables' LLRs.

    An edge whose lanes are not one free-standing run of that array takes a detour: its values
    are copied to a spare slot before the check is updated, and copied back afterwards.

    Attributes:
        starts: Where each check's edges start in `offsets`, and where the last one's end.
        offsets: The offset of each edge's vector.
        detour_starts: Like `starts`, for the rows of `detours`.
        detours: The slot; the offset of lane 0; the lanes before the block's end; the offset that
            lane 0 would have one block earlier; the lanes in use.
        runs: Where each run of checks of one degree starts, and where the last one ends. A check
            with detours is a run of its own.
    """

    starts: KernelIndices
    offsets: KernelIndices
    detour_starts: KernelIndices
    detours: KernelIndices
    runs: KernelIndices


class TannerGraph:
    """The checks of a sparse binary matrix, in the order of its rows.

    Args:
        matrix: H.
        lifting: Z, if H consists of Z x Z blocks that are each a sum of circulants.
    """

    def __init__(self, matrix: Any, lifting: int = 1) -> None:
        self._matrix = sparse.csr_array(matrix, dtype=np.int8, copy=True)
        self._matrix.eliminate_zeros()
        self._matrix.sum_duplicates()
        self.rows, self.columns = map(int, self._matrix.shape)
        self.edges = int(self._matrix.nnz)
        self.lifting = check_int("The lifting size", lifting, 1)
        if self.rows % lifting or self.columns % lifting:
            raise SapitError(f"A {self.rows} x {self.columns} matrix has no blocks of {lifting}.")
        self._schedules: dict[tuple[bool, int], Schedule] = {}

    @cached_property
    def max_check_degree(self) -> int:
        return int(np.diff(self._matrix.indptr).max(initial=0))

    def schedule(self, lanes: int, across_rows: bool) -> Schedule:
        """The schedule with a frame in each lane, or with one frame's rows across the lanes."""
        key = across_rows, lanes
        if key not in self._schedules:
            tables = self._across_rows(lanes) if across_rows else self._across_frames(lanes)
            degrees, detoured = np.diff(tables[0]), np.diff(tables[2]) > 0
            breaks = (np.diff(degrees) != 0) | detoured[1:] | detoured[:-1]
            tables += (np.unique(np.r_[0, np.flatnonzero(breaks) + 1, len(degrees)]),)
            self._schedules[key] = Schedule(*(np.ascontiguousarray(t, np.uint32) for t in tables))
        return self._schedules[key]

    def first_column(self, lanes: int) -> int:
        """Where column 0 stands when rows lie across the lanes: after the spare slots."""
        return (self.max_check_degree + 1) * lanes

    def _across_frames(self, lanes: int) -> tuple[NDArray[Any], ...]:
        offsets = self._matrix.indices.astype(np.int64) * lanes
        return self._matrix.indptr, offsets, np.zeros(self.rows + 1), np.zeros((0, 5))

    def _across_rows(self, lanes: int) -> tuple[NDArray[Any], ...]:
        size = self.lifting
        leaders = (np.arange(0, self.rows, size)[:, None] + np.arange(0, size, lanes)).ravel()
        checks = self._matrix[leaders]
        checks.sort_indices()
        check_of = np.repeat(np.arange(len(leaders)), np.diff(checks.indptr))
        block, shift = np.divmod(checks.indices.astype(np.int64), size)
        offsets = self.first_column(lanes) + block * size + shift
        used = np.minimum(lanes, size - leaders[check_of] % size)
        # Two circulants in one block may reach the same variable from different lanes.
        twin = (np.diff(check_of) == 0) & (np.diff(block) == 0)
        shared = np.append(twin, False) | np.append(False, twin)
        edges = np.flatnonzero((shift + lanes > size) | (used < lanes) | shared[: len(shift)])
        slots = (edges - checks.indptr[check_of[edges]]) * lanes
        before_end = np.minimum(size - shift[edges], used[edges])
        wrapped = np.where(before_end < used[edges], offsets[edges] - size, offsets[edges])
        detours = np.stack([slots, offsets[edges], before_end, wrapped, used[edges]], axis=1)
        offsets[edges] = slots
        detour_starts = np.searchsorted(check_of[edges], np.arange(len(leaders) + 1))
        return checks.indptr, offsets, detour_starts, detours
