"""The candidate readings of a table of numbers as a matrix.

Most text formats for parity-check matrices are bare integers, so one table may fit several. Each
format's reader yields a `Reading` for every way in which the table fits it, with a `Plausibility`,
and detect_format.py chooses among them. base/reading/table.py defines `Table`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.sparse_arrays import MAX_SIDE
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import Matrix, row_of_entries

_MAX_HEADER = 4  # The most numbers in a header.
SMALL_TABLE = 100
"""In a table with fewer columns than this, a first line can look like a header by chance."""


class Plausibility(IntEnum):
    """How strongly the numbers in the file support a reading."""

    UNLIKELY = 0
    """Legal, but taken only if the options leave nothing else."""
    POSSIBLE = 1
    """Taken if its format is asked for, and otherwise suggested."""
    EVIDENT = 2
    """Taken without being asked for: its sizes and counts agree too well to be chance."""

    @classmethod
    def evident_if(cls, is_evident: object) -> "Plausibility":
        return cls.EVIDENT if is_evident else cls.POSSIBLE


@dataclass(frozen=True)
class Entries:
    """A matrix in coordinate form. Its values are bits, circulant shifts or protograph edge counts.

    A position may occur twice. `values` is None if the file lists only the positions of ones.
    """

    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any] | None
    shape: tuple[int, int]

    @classmethod
    def of_ones(cls, matrix: Matrix) -> "Entries":
        return cls(row_of_entries(matrix), matrix.indices, None, matrix.shape)

    @property
    def is_tall(self) -> bool:
        return self.shape[0] > self.shape[1]

    @property
    def positions(self) -> NDArray[np.int64]:
        """The index of each entry in the matrix flattened row by row."""
        return self.rows * np.int64(self.shape[1]) + self.columns

    @property
    def has_repeats(self) -> bool:
        return np.unique(self.positions).size < self.rows.size

    @property
    def is_valid(self) -> bool:
        """Whether there are entries, all within a shape that is within the limits."""
        sides = zip((self.rows, self.columns), self.shape, strict=True)
        return bool(self.rows.size) and all(
            0 <= index.min() <= index.max() < size <= MAX_SIDE for index, size in sides
        )

    def fraction_used(self, axis: int) -> float:
        """The fraction of the rows (0) or the columns (1) that have an entry."""
        return np.unique((self.rows, self.columns)[axis]).size / self.shape[axis]

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def same_as(self, other: "Entries") -> bool:
        return (
            self.shape == other.shape
            and (self.values is None) == (other.values is None)
            and np.array_equal(np.sort(self.positions), np.sort(other.positions))
        )


@dataclass(frozen=True)
class Reading:
    """One interpretation of a table of numbers as a matrix.

    Attributes:
        format: The value of `format=` that names this kind of reading.
        description: What the command `codes info` and messages call it.
        content: A whole grid of numbers, or a list of entries.
        selectors: The values of the options `header`, `count_from` and `degrees` that select it.
            docs/matrix-files.md explains the options.
        either_orientation: Whether the format does not say if its rows are checks or bits. The
            smaller dimension is then taken to be the checks.
        lifting: The circulant size Z that the file states.
        punctured: The block columns that the file says are not sent.
        missing_option: An option without which there is no content yet, such as "n=N".
        skipped: The numbers of a header that this reading does not account for.
    """

    format: str
    description: str
    content: Table | Entries | None
    plausibility: Plausibility = Plausibility.EVIDENT
    selectors: Mapping[str, int] = field(default_factory=dict)
    either_orientation: bool = False
    lifting: int | None = None
    punctured: tuple[int, ...] = ()
    missing_option: str = ""
    skipped: tuple[Skipped, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        if isinstance(self.content, Table):
            return len(self.content), int(self.content.widths[0])
        # Without content the shape is unknown. A wide placeholder is neither square nor transposed.
        return self.content.shape if self.content else (1, 2)

    @property
    def values(self) -> NDArray[Any] | None:
        return None if self.content is None else self.content.values

    @property
    def is_binary(self) -> bool:
        # `extra_values` holds the further shifts of cells such as 1&3.
        if isinstance(self.content, Table) and len(self.content.extra_values):
            return False
        return self.values is None or is_binary(self.values)

    def same_as(self, other: "Reading") -> bool:
        """Whether both list the same entries, with the checks as rows."""
        first, second = self._oriented(), other._oriented()
        return self is other or bool(first and second and first.same_as(second))

    def _oriented(self) -> Entries | None:
        if not isinstance(entries := self.content, Entries):
            return None
        return entries.transposed() if self.either_orientation and entries.is_tall else entries


def headers(table: Table) -> Iterator[tuple[list[int], Table]]:
    """Each way to split the table into the numbers of a header and the table below them.

    A header is one or more whole lines with up to four positive numbers in all. In a table that
    is padded to a rectangle with 0 or -1, these lines are padded too.
    """
    numbers: list[int] = []
    for row in range(min(len(table) - 1, _MAX_HEADER)):
        values = table.values[table.start[row] : table.start[row + 1]]
        count = np.count_nonzero(values > 0)
        is_padded = is_rectangle(table) and set(values[count:].tolist()) in ({0}, {-1})
        holds_sizes = count > 0 and (is_padded or count == values.size)
        if not holds_sizes or len(numbers) + count > _MAX_HEADER:
            return
        numbers = numbers + values[:count].tolist()
        yield numbers, table.rows_from(row + 1)


def unexplained(numbers: Sequence[int], explained: Collection[int]) -> tuple[Skipped, ...]:
    """Those numbers of a header that are none of the sizes and counts of the matrix.

    They are marked as skipped data, so that the user is warned of them.
    """
    return tuple(
        Skipped.data(f"the number {number} in the header")
        for number in numbers
        if number not in explained
    )


def distinct(readings: Sequence[Reading]) -> list[Reading]:
    """The readings, the best first, without those that give the same matrix as an earlier one."""
    kept: list[Reading] = []
    for reading in sorted(readings, key=lambda one: -one.plausibility):
        if not any(reading.same_as(other) for other in kept):
            kept.append(reading)
    return kept


def is_binary(values: NDArray[Any]) -> bool:
    return not values.size or bool(values.min() >= 0 and values.max() <= 1)


def is_rectangle(table: Table) -> bool:
    return bool(len(table)) and bool((table.widths == table.widths[0]).all())
