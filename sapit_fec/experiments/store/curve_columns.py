"""Which columns of a user's table are x, which are error rates, and which tell curves apart.

An axis is a quantity that x can be, such as "ebn0". A metric is "ber" or "fer". An index is a
column that only numbers or names the rows, as pandas writes one.
"""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sheet import Row, counts_up
from sapit_fec.experiments.store.cells import number

Values = NDArray[np.float64]

# Patterns for column names, such as Eb/N0, EbNo or Es_N0. p is the probability of a flip or an
# erasure on a binary channel, which the simulator AFF3CT calls EP.
_AXES = {"ebn0": r"eb_?/?n_?[0o]", "esn0": r"es_?/?n_?[0o]", "p": r"(ep|p)$", "power_dbm": r"power"}
# Such as SNR, x or Gain (dB).
_OTHER_X = re.compile(r"snr|x$|.*\bdb\b", re.IGNORECASE)
# Such as "BER", "coded_ber" or "Bit error rate", but not "number".
_METRICS = {"ber": r"(^|[^a-z])ber($|[^a-z])|bit.?error.?rate"}
_METRICS["fer"] = r"(^|[^a-z])(fer|bler|wer|per)($|[^a-z])|(frame|block).?error.?rate"
_NO_VALUE = re.compile(r"|-+|nan|na|#?n/a|none|null", re.IGNORECASE)
# The most numeric columns that `setting_columns` combines to tell curves apart.
_MOST_SETTINGS = 3


@dataclass(frozen=True, eq=False)
class Column:
    """A column's name, its number from 1, and its cells, each a pair (line number, text)."""

    name: str
    place: int
    cells: list[Row]
    is_index: bool = False

    def __str__(self) -> str:
        return f"column {self.name or self.place}"

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self.cells]

    @property
    def axis(self) -> str:
        """The axis that it is named after, or ""."""
        word = re.sub(r"[$ {}]", "", self.name.lower())
        return next((axis for axis, pattern in _AXES.items() if re.match(pattern, word)), "")

    @property
    def metric(self) -> str:
        """The error rate that it is named after, or ""."""
        return metric_in(self.name)

    @property
    def is_named_x(self) -> bool:
        return bool(self.axis or _OTHER_X.match(self.name)) and not self.metric

    @property
    def is_numeric(self) -> bool:
        return any(number(text) is not None for text in self.texts)

    @property
    def could_be_rates(self) -> bool:
        values = [value for text in self.texts if (value := number(text)) is not None]
        return any(0 < value < 1 for value in values) and 0 <= min(values) <= max(values) <= 1

    def values(self) -> Values:
        """The numbers, with NaN for a cell that has no value."""
        for line, text in self.cells:
            if number(text) is None and not _NO_VALUE.fullmatch(text):
                raise SapitError(f"line {line}: {text!r} in {self} is not a number such as 4e-3.")
        return np.array([number(text) for text in self.texts], float)

    def error_rates(self) -> Values:
        values = self.values() / (100 if "%" in self.name else 1)
        if (wrong := values[(values < 0) | (values > 1)]).size:
            raise SapitError(
                f"{self} holds {wrong[0]:g}, which is no error rate. Give x first, and name the "
                "columns of rates BER or FER. With decimal commas, separate by semicolons."
            )
        return values


def metric_in(text: str) -> str:
    """The error rate that the text names, or ""."""
    return next((key for key, name in _METRICS.items() if re.search(name, text, re.I)), "")


def x_columns(columns: Sequence[Column]) -> tuple[dict[str, Column], list[str]]:
    """The columns of x by their axis, and a warning if the choice is a guess.

    They are those that are named as an axis. Otherwise there is one, under the key "": the first
    with a name such as SNR or x, or else the first that is neither an index nor a rate.
    """
    numeric = [col for col in columns if col.is_numeric]
    if named := {col.axis: col for col in numeric if col.axis}:
        return named, []
    if len(numeric) < 2:
        raise SapitError("expected a column of x and one of error rates.")
    if snr := [col for col in numeric if _OTHER_X.match(col.name) and not col.could_be_rates]:
        return {"": snr[0]}, []
    # The last numeric column must be a rate. Of the others, prefer those with neither the name nor
    # the values of a rate, then the first without such a name, and then simply the first.
    possible = [col for col in numeric[:-1] if not (col.metric or col.could_be_rates)]
    possible = possible or [col for col in numeric[:-1] if not col.metric][:1] or numeric[:1]
    # Pass over the columns that look like an index, but always keep the last candidate.
    indices = [col for col in possible[:-1] if col.is_index or counts_up(col.texts)]
    x, *others = (col for col in possible if col not in indices)
    is_guess = bool(others) or not all(col.is_index for col in indices)
    # It is also a guess if x is an index that may only count the rows.
    is_guess = is_guess or (x.is_index and counts_up(x.texts))
    warning = f"{x} is taken as x. If that is wrong, name the right column EbN0, EsN0 or x."
    return {"": x}, [warning] if is_guess else []


def rate_columns(columns: Sequence[Column], x: Iterable[Column]) -> list[Column]:
    """The columns that are named as an error rate, or else all numeric ones after x."""
    places = [col.place for col in x]
    numeric = [col for col in columns if col.is_numeric and col.place not in places]
    rates = [col for col in numeric if col.metric]
    if not (rates := rates or [col for col in numeric if col.place > min(places)]):
        raise SapitError("expected a column of x and one of error rates.")
    return rates


def setting_columns(x: Values, others: Sequence[Column]) -> list[Column]:
    """The columns that tell curves apart, in a table that lists one curve after another.

    They are the text columns whose values repeat, and as few numeric columns as are needed to make
    x rise or fall along each curve, or at least not repeat.
    """
    repeating = [col for col in others if 1 < len(set(col.texts)) < len(x) and all(col.texts)]
    words = [col for col in repeating if not col.is_numeric]
    numeric = [col for col in repeating if col.is_numeric]
    for is_curve in (_is_monotonic, is_unique):
        for size in range(_MOST_SETTINGS + 1):
            for chosen in combinations(sorted(numeric, key=lambda col: len(set(col.texts))), size):
                settings = sorted([*words, *chosen], key=lambda col: col.place)
                groups = group_rows([col.texts for col in settings], len(x)).values()
                # Curves must have about two points on average, since single points pass any test.
                if 2 * len(groups) <= len(x) + 1 and all(is_curve(x[rows]) for rows in groups):
                    return settings
    return words


def group_rows(columns: Sequence[Sequence[Hashable]], count: int) -> dict[tuple, list[int]]:
    """Those of `count` rows that have each combination of values in the columns."""
    groups: dict[tuple, list[int]] = {}
    for row in range(count):
        groups.setdefault(tuple(column[row] for column in columns), []).append(row)
    return groups


def is_unique(x: Values) -> bool:
    return np.unique(x, equal_nan=False).size == x.size


def _is_monotonic(x: Values) -> bool:
    steps = np.diff(x[~np.isnan(x)])
    return bool((steps > 0).all() or (steps < 0).all())
