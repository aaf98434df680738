"""An interleaver from a file of positions, counted from 0 or from 1, with a header or without."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.base.reading.content import read_content, whole_table
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.table import Table, Text
from sapit_fec.fec.interleavers import Interleaver


def read_interleaver(path: Path, length: int | None = None) -> Interleaver:
    """The interleaver in a file. `length` decides where the first number may be a header."""
    with naming(path):
        value = read_content(read_bytes(path)).only_array("positions")
        if not isinstance(value, Text) and value.size not in value.shape:
            raise SapitError(f"expected a vector of positions and found shape {value.shape}.")
        table = whole_table(value)
        table.check_single()
        positions, doubt = _positions(table, length)
        interleaver = Interleaver(positions - 1 if _origin(positions) else positions)
    if doubt:
        warnings.warn(f"{path.name}: {doubt}", SapitWarning, stacklevel=2)
    return interleaver


def _positions(table: Table, length: int | None) -> tuple[NDArray[Any], str]:
    """The positions, and any doubt about them."""
    values = table.values
    if values.size < 3:
        return values, ""
    first, second = values[:2].tolist()
    has_length = first == values.size - 1 and _is_permutation(values[1:])
    if _is_permutation(values) and not (has_length and length == first):
        if has_length and table.widths[0] == 1 and length is None:
            return values, (
                f"its first number, {first}, is taken as a position, so k = {values.size}. If it "
                f"is the length, add k={first}; if not, k={values.size} says so."
            )
        return values, ""
    if has_length:
        return values[1:], ""
    if min(first, second) > 0 and first * second == values.size - 2:  # AFF3CT's count and length.
        several = f"it holds {first} interleavers, and only the first is used."
        return values[2 : 2 + second], several if first > 1 else ""
    if (table.widths == 2).all() and _is_permutation(values[1::2]):
        numbers = values[::2]
        if np.array_equal(numbers - _origin(numbers), np.arange(len(table))):
            return values[1::2], ""
    if len(table) > 2 and table.widths[0] == 1 and table.widths.max() > 1:
        skipped = 2 if table.widths[1] == 1 else 1
        raise table.error(
            len(table),
            f"the header announces {int(values[:skipped].prod())} positions, each once, and "
            f"{values.size - skipped} numbers follow.",
        )
    return values, ""


def _origin(positions: NDArray[Any]) -> int:
    return int(positions.size > 0 and positions.min() == 1)


def _is_permutation(positions: NDArray[Any]) -> bool:
    return np.array_equal(np.sort(positions) - _origin(positions), np.arange(positions.size))
