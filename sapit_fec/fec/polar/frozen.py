"""A user's own frozen set: positions, a mask, or all positions in order of reliability."""

import re
import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError, SapitWarning, check_int
from sapit_fec.base.reading.content import read_content, whole_table
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.fec.polar.construction import mother_length
from sapit_fec.fec.polar.layout import MAX_LENGTH, Positions

# AFF3CT's files give the length, the channel and its noise level before the positions.
_AFF3CT_HEADER = re.compile(r"\A\s*\d+\s*\n(?:awgn|bec|bsc)\s*\n[\d.e+-]+ *(?=\n)", re.IGNORECASE)
_LONG_BIT_STRING = re.compile(r"^\s*[01]{8}", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class FrozenSet:
    """The frozen `positions` of a mother code or, if `ranked`, all of them from the weakest on."""

    length: int
    positions: Positions
    ranked: bool = False


def frozen_file(value: Any) -> Path | None:
    return Path(value).expanduser() if isinstance(value, str | PathLike) else None


def read_frozen(value: Any, payload: int | None, n: int | None) -> FrozenSet:
    """Read a file or a sequence. `payload` is k with the CRC; it and `n` may be unknown."""
    if not (path := frozen_file(value)):
        return _interpret(_whole_numbers(value), payload, n, None)
    with naming(path):
        table = whole_table(_array(read_bytes(path)))
        if not len(table):
            raise SapitError("there are no numbers in it; list the frozen positions.")
        values = table.values
        if len(table) > 2 and (table.widths == 2).all():
            # A first column that only counts the rows is a spreadsheet's index.
            index = values[::2] - values[0]
            if values[0] in (0, 1) and np.array_equal(index, np.arange(len(table))):
                values = values[1::2]
        return _interpret(values.astype(np.intp), payload, n, path.name)


def _array(data: bytes) -> Any:
    content = read_content(data)
    if content.format == "text":
        text = _AFF3CT_HEADER.sub(lambda header: "\n" * header[0].count("\n"), content.text)
        content = read_content(text.encode(), bit_strings=bool(_LONG_BIT_STRING.search(text)))
    return content.only_array("frozen positions")


def _whole_numbers(value: Any) -> Positions:
    try:
        array = np.asarray(sorted(value) if isinstance(value, set | frozenset) else value)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind not in "buif" or (array != np.floor(array)).any():
        raise SapitError(
            "frozen is a file, as in frozen=set.txt, or in Python a flat list of whole numbers."
        )
    return np.clip(array.astype(float), -1, 2 * MAX_LENGTH).astype(np.intp)


def _interpret(
    values: Positions, payload: int | None, n: int | None, file: str | None
) -> FrozenSet:
    if (values < 0).any():
        raise SapitError(
            f"entry {(values < 0).argmax() + 1} of the frozen set is negative or no number; "
            "positions count from 0."
        )
    if len(values) > 2 and np.isin(values, (0, 1)).all():
        found = _from_mask(values)
    else:
        found = _from_positions(values, payload, n, file)
    check_int("The length of the mother code", found.length, 1, MAX_LENGTH)
    last_is_frozen = found.length - 1 in found.positions
    if not found.ranked and found.positions.size and 0 not in found.positions:
        hint = "Are these the information bits?" if last_is_frozen else "Is the list complete?"
        _warn(f"{file or 'The frozen set'} leaves bit 0, the least reliable, unfrozen. {hint}")
    return found


def _from_mask(values: Positions) -> FrozenSet:
    if len(values) != mother_length(len(values)):
        raise SapitError(
            f"a mask has a 1 or a 0 for each bit of the mother code, whose length is a power of "
            f"two; found {len(values):,}."
        )
    return FrozenSet(len(values), np.flatnonzero(values))


def _from_positions(
    values: Positions, payload: int | None, n: int | None, file: str | None
) -> FrozenSet:
    distinct, counts = np.unique(values, return_counts=True)
    if (counts > 1).any():
        raise SapitError(f"position {distinct[counts.argmax()]} is listed twice; give each once.")
    if file and distinct[0] == 1:
        _warn(f"{file} has position 1 and no position 0, so it was taken to count from 1.")
        values, distinct = values - 1, distinct - 1
    count = len(values)
    is_complete = count == mother_length(count) and np.array_equal(distinct, np.arange(count))
    # 0, 1, 2, 3 is also a frozen set, of a longer code.
    if is_complete and (count >= n if n else not np.array_equal(values, distinct)):
        return _from_ranking(values, n)
    if not n and not (payload and payload + count == mother_length(payload + count)):
        raise SapitError(f"{count:,} frozen positions do not tell the code's length; give n.")
    length = mother_length(n or (payload or 0) + count)
    if count and distinct[-1] >= length:
        raise SapitError(
            f"the positions of a mother code of length {length:,} run from 0 to {length - 1:,}; "
            f"found {distinct[-1]}."
        )
    return FrozenSet(length, distinct)


def _from_ranking(order: NDArray[np.intp], n: int | None) -> FrozenSet:
    """Bit 0 is the weakest on every channel, which tells the direction."""
    if order.argmin() > order.argmax():
        order = order[::-1]
    length = mother_length(n or len(order))
    return FrozenSet(length, order[order < length], ranked=True)


def _warn(message: str) -> None:
    warnings.warn(message, SapitWarning, stacklevel=2)
