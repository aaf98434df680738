"""A protograph, and its lifting to a quasi-cyclic parity-check matrix.

Parallel edges that become circulants of one block bound the girth and the minimum distance,
however large the blocks are. They are therefore parted first, by a small lifting, and the result
is lifted by the remaining factor.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.matrix import Matrix, check_size, row_of_entries
from sapit_fec.fec.ldpc.qc import divisors, expand_blocks, whole_blocks
from sapit_fec.fec.ldpc.shifts import fill_shifts

MAX_EDGES = 4096
_MAX_DEGREE_PRODUCT = 4096
_GOOD_FIRST_LIFTING = 8
_LEAST_CIRCULANT = 16


@dataclass(frozen=True, eq=False)
class Protograph:
    """`counts` (checks, columns) of edges, and the columns that are not sent."""

    counts: NDArray[np.int64]
    punctured: tuple[int, ...] = ()

    @classmethod
    def of_entries(
        cls, rows: Any, columns: Any, counts: Any, shape: tuple[int, int], punctured: Iterable[int]
    ) -> "Protograph":
        """The protograph with these counts at these places, if it is one that can be lifted."""
        if counts.min() < 0:
            raise SapitError(f"a protograph counts edges, with 0 for none; found {counts.min()}.")
        if max(counts.sum(), *shape) > MAX_EDGES:
            raise SapitError(
                f"the protograph is {shape[0]} x {shape[1]} with {counts.sum():,} edges, and the "
                f"limit is {MAX_EDGES:,} of each. If these are shifts, leave out protograph."
            )
        table = np.zeros(shape, np.int64)
        table[rows, columns] = counts
        if shape[0] >= shape[1]:
            raise SapitError(
                f"a protograph needs more columns than rows; this one is {shape[0]} x {shape[1]}."
            )
        if (widest := table.sum(axis=0).max() * table.sum(axis=1).max()) > _MAX_DEGREE_PRODUCT:
            raise SapitError(
                f"the largest degrees of a column and of a row multiply to {widest:,}, and the "
                f"limit is {_MAX_DEGREE_PRODUCT:,}. If these are shifts, leave out protograph."
            )
        return cls(table).puncturing(punctured)

    @classmethod
    def of_matrix(cls, matrix: Matrix, lifting: int, punctured: Any) -> "Protograph":
        """The protograph of a quasi-cyclic H. A block counts as punctured if all of it is."""
        leading = matrix[::lifting]
        shape = leading.shape[0], matrix.shape[1] // lifting
        places = np.stack([row_of_entries(leading), leading.indices // lifting])
        (rows, columns), counts = np.unique(places, axis=1, return_counts=True)
        return cls.of_entries(rows, columns, counts, shape, whole_blocks(punctured, lifting))

    @property
    def rows(self) -> int:
        return self.counts.shape[0]

    @property
    def columns(self) -> int:
        return self.counts.shape[1]

    def puncturing(self, columns: Iterable[int]) -> "Protograph":
        """The same with these columns punctured too."""
        punctured = tuple(sorted({*self.punctured, *columns}))
        if len(punctured) > self.rows:
            raise SapitError(
                f"with {len(punctured)} of its {self.columns} columns punctured, the protograph "
                "sends fewer bits than it carries; puncture fewer."
            )
        return replace(self, punctured=punctured)

    def first_lifting(self, lifting: int) -> int:
        """The factor of `lifting` that parts parallel edges, or 1 if there is no need or room."""
        most = int(self.counts.max())
        room = min(lifting // _LEAST_CIRCULANT, MAX_EDGES // int(self.counts.sum()))
        room = min(room, max(4 * _GOOD_FIRST_LIFTING, most)) if most > 1 else 1
        factors = [factor for factor in divisors(lifting) if factor <= room] or [1]
        return next((f for f in factors if f >= max(most, _GOOD_FIRST_LIFTING)), factors[-1])

    def is_poorly_lifted(self, lifting: int) -> bool:
        """Whether another lifting of about this size would give a much better code."""
        nearby = lifting - lifting % _GOOD_FIRST_LIFTING or lifting
        return self.first_lifting(lifting) == 1 and self.first_lifting(nearby) > 2

    def lifted(self, lifting: int, seed: int) -> Matrix:
        """H, in which column j of the protograph has the columns from j `lifting` on."""
        if lifting < (most := self.counts.max()):
            raise SapitError(f"{most} parallel edges need a lifting of at least {most}.")
        check_size(self.rows * lifting, self.columns * lifting, int(self.counts.sum()) * lifting)
        rng = np.random.default_rng(seed)
        rows, columns = (
            np.repeat(index, self.counts[self.counts > 0]) for index in np.nonzero(self.counts)
        )

        def shifts(size: int) -> NDArray[np.int64]:
            return fill_shifts(rows, columns, np.full(rows.size, -1), size, rng, repeats=True)

        if (first := self.first_lifting(lifting)) > 1:
            step = np.arange(first)
            turned = (step + shifts(first)[:, None]) % first
            columns = (columns[:, None] * first + turned).ravel()
            rows = (rows[:, None] * first + step).ravel()
        shape = self.rows * first, self.columns * first
        return expand_blocks(rows, columns, shifts(lifting // first), shape, lifting // first)
