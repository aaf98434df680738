"""One way to read a table of numbers as a matrix. A table may allow several."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.reading.compressed import MAX_SIDE
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.matrix import Matrix, row_of_entries

_MAX_HEADER = 4
SMALL = 100
"""In a table with fewer columns than this, a first line can look like a header by chance."""


class Standing(IntEnum):
    """How well the file itself bears a reading out."""

    UNLIKELY = 0
    """Legal, but taken only if the options leave nothing else."""
    POSSIBLE = 1
    """Taken if its format is asked for, and otherwise suggested."""
    EVIDENT = 2
    """Its sizes and counts agree too well for chance."""


@dataclass(frozen=True)
class Entries:
    """Numbers at places of a matrix: bits, shifts or counts of edges. Places may repeat.

    `values` is None where the file lists only the places of ones.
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
    def places(self) -> NDArray[np.int64]:
        return self.rows * np.int64(self.shape[1]) + self.columns

    @property
    def has_repeats(self) -> bool:
        return np.unique(self.places).size < self.rows.size

    @property
    def is_valid(self) -> bool:
        """Whether there are entries, all within a shape that is within the limits."""
        sides = zip((self.rows, self.columns), self.shape, strict=True)
        return bool(self.rows.size) and all(
            0 <= index.min() <= index.max() < size <= MAX_SIDE for index, size in sides
        )

    def used(self, axis: int) -> float:
        """The share of the rows (0) or the columns (1) that have an entry."""
        return np.unique((self.rows, self.columns)[axis]).size / self.shape[axis]

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def same_as(self, other: "Entries") -> bool:
        return (
            self.shape == other.shape
            and (self.values is None) == (other.values is None)
            and np.array_equal(np.sort(self.places), np.sort(other.places))
        )


@dataclass(frozen=True)
class Reading:
    """A matrix as a table may hold it.

    Attributes:
        format: The value of `format=` that names this kind of reading.
        words: What `codes info` and messages call it.
        content: A whole grid of numbers, or a list of entries.
        picks: The values of further options that hold for it.
        turns: Whether the format leaves open which side has the checks. The shorter one has.
        lifting: The block size that the file states.
        punctured: The block columns that the file says are not sent.
        lacks: Options without which there is no content yet, such as "n=N".
    """

    format: str
    words: str
    content: Table | Entries | None
    standing: Standing = Standing.EVIDENT
    picks: Mapping[str, int] = field(default_factory=dict)
    turns: bool = False
    lifting: int | None = None
    punctured: tuple[int, ...] = ()
    lacks: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        if isinstance(self.content, Table):
            return len(self.content), int(self.content.widths[0])
        return self.content.shape if self.content else (1, 2)

    @property
    def values(self) -> NDArray[Any] | None:
        return None if self.content is None else self.content.values

    @property
    def is_binary(self) -> bool:
        if isinstance(self.content, Table) and len(self.content.further):
            return False
        return self.values is None or is_binary(self.values)


def headers(table: Table) -> Iterator[tuple[list[int], Table]]:
    """Each way to take up to four positive numbers on the first lines as a header, and the rest."""
    for rows in range(1, min(len(table), _MAX_HEADER + 1)):
        numbers = table.values[: table.start[rows]]
        if numbers.size > _MAX_HEADER or numbers.min() < 1:
            return
        yield numbers.tolist(), table.rows_from(rows)


def is_binary(values: Any) -> bool:
    array = np.asarray(values)
    return not array.size or bool(array.min() >= 0 and array.max() <= 1)


def is_rectangle(table: Table) -> bool:
    return bool(len(table)) and bool((table.widths == table.widths[0]).all())
