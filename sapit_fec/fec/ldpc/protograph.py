"""A protograph, and its lifting to a quasi-cyclic parity-check matrix.

See Thorpe, "Low-density parity-check (LDPC) codes constructed from protographs", 2003. Lifting by Z
in one step would turn parallel edges into a sum of circulants in one Z x Z block of H. Such a sum
bounds the girth and the minimum distance however large Z is. The lifting therefore has two steps: a
small first one separates the parallel edges, and the second lifts the result by the remaining
factor. In the code, `lifting` is Z.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.ldpc.matrix import Ints, Matrix, check_size
from sapit_fec.fec.ldpc.qc import divisors, expand_blocks, list_circulants, whole_blocks
from sapit_fec.fec.ldpc.shifts import fill_shifts

MAX_EDGES = 4096
# In `fill_shifts`, each two edges can multiply the number of walks by about this product.
_MAX_DEGREE_PRODUCT = 4096
# The preferred factor of the first step. A larger one leaves more freedom to avoid short cycles,
# but smaller circulants.
_GOOD_FIRST_LIFTING = 8
# The first step must leave circulants of this size, which fill a vector of the decoder.
_MIN_CIRCULANT = 16
_SHIFTS_HINT = "If the table holds shifts, leave out the option protograph."


@dataclass(frozen=True, eq=False)
class Protograph:
    """A small Tanner graph that may have parallel edges.

    Attributes:
        counts: The number of edges between each check and each column, (checks, columns).
        punctured: The columns that are not sent.
    """

    counts: Ints
    punctured: tuple[int, ...] = ()

    @classmethod
    def of_entries(
        cls, rows: Any, columns: Any, counts: Any, shape: tuple[int, int], punctured: Iterable[int]
    ) -> "Protograph":
        """The protograph with `counts[i]` edges at (`rows[i]`, `columns[i]`), if not too large."""
        if counts.min() < 0:
            raise SapitError(f"a protograph counts edges, with 0 for none; found {counts.min()}.")
        if max(counts.sum(), *shape) > MAX_EDGES:
            raise SapitError(
                f"the protograph is {shape[0]} x {shape[1]} with {counts.sum():,} edges, and the "
                f"limit is {MAX_EDGES:,} of each. {_SHIFTS_HINT}"
            )
        table = np.zeros(shape, np.int64)
        table[rows, columns] = counts
        if shape[0] >= shape[1]:
            raise SapitError(
                f"a protograph needs more columns than rows; this one is {shape[0]} x {shape[1]}."
            )
        if (product := table.sum(axis=0).max() * table.sum(axis=1).max()) > _MAX_DEGREE_PRODUCT:
            raise SapitError(
                f"the largest degrees of a column and of a row multiply to {product:,}, and the "
                f"limit is {_MAX_DEGREE_PRODUCT:,}. {_SHIFTS_HINT}"
            )
        return cls(table).puncturing(punctured)

    @classmethod
    def of_matrix(cls, matrix: Matrix, lifting: int, punctured: Any) -> "Protograph":
        """The protograph of a quasi-cyclic H. A partly punctured block column counts as sent."""
        shape = matrix.shape[0] // lifting, matrix.shape[1] // lifting
        blocks = np.stack(list_circulants(matrix, lifting)[:2])
        (rows, columns), counts = np.unique(blocks, axis=1, return_counts=True)
        return cls.of_entries(rows, columns, counts, shape, whole_blocks(punctured, lifting))

    @property
    def rows(self) -> int:
        return self.counts.shape[0]

    @property
    def columns(self) -> int:
        return self.counts.shape[1]

    def puncturing(self, columns: Iterable[int]) -> "Protograph":
        """A copy in which these columns are punctured too."""
        punctured = tuple(sorted({*self.punctured, *columns}))
        if len(punctured) > self.rows:
            raise SapitError(
                f"with {len(punctured)} of its {self.columns} columns punctured, the protograph "
                "sends fewer bits than it carries; puncture fewer."
            )
        return replace(self, punctured=punctured)

    def first_lifting(self, lifting: int) -> int:
        """The divisor of `lifting` that is used in the first step, to separate parallel edges.

        It is the smallest divisor that is at least 8 and at least the number of parallel edges,
        or else the largest one that is allowed. An allowed divisor leaves circulants of
        `_MIN_CIRCULANT` or more and at most `MAX_EDGES` edges. To keep the step small, it is also
        at most 32, or the number of parallel edges if that is larger. Without parallel edges the
        result is 1.
        """
        parallel = int(self.counts.max())
        largest = min(lifting // _MIN_CIRCULANT, MAX_EDGES // int(self.counts.sum()))
        largest = min(largest, max(4 * _GOOD_FIRST_LIFTING, parallel)) if parallel > 1 else 1
        factors = [factor for factor in divisors(lifting) if factor <= largest] or [1]
        return next((f for f in factors if f >= max(parallel, _GOOD_FIRST_LIFTING)), factors[-1])

    def is_poorly_lifted(self, lifting: int) -> bool:
        """Whether `lifting` allows no first step, although a slightly smaller size would.

        That size is `lifting` rounded down to a multiple of 8. A first step by only 2 does not
        count as a gain.
        """
        nearby = (lifting - lifting % _GOOD_FIRST_LIFTING) or lifting
        return self.first_lifting(lifting) == 1 and self.first_lifting(nearby) > 2

    def lifted(self, lifting: int, seed: int) -> Matrix:
        """H, in which column j of the protograph becomes columns j Z to (j + 1) Z - 1."""
        if lifting < (most := self.counts.max()):
            raise SapitError(f"{most} parallel edges need a lifting of at least {most}.")
        check_size(self.rows * lifting, self.columns * lifting, int(self.counts.sum()) * lifting)
        rng = np.random.default_rng(seed)
        rows, columns = np.repeat(np.nonzero(self.counts), self.counts[self.counts > 0], axis=1)

        def shifts(size: int) -> Ints:
            # -1 marks a shift that is to be chosen. `repeats` also counts the cycles that pass an
            # edge twice, which are short where edges are parallel.
            return fill_shifts(rows, columns, np.full(rows.size, -1), size, rng, repeats=True)

        if (first := self.first_lifting(lifting)) > 1:
            step = np.arange(first)
            shifted = (step + shifts(first)[:, None]) % first
            columns = (columns[:, None] * first + shifted).ravel()
            rows = (rows[:, None] * first + step).ravel()
        shape = self.rows * first, self.columns * first
        return expand_blocks(rows, columns, shifts(lifting // first), shape, lifting // first)
