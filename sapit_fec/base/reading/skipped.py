"""Reporting the parts of a file that a reader did not use.

Every line, column and variable of a file is either used or reported as skipped. The command
`sapit-fec codes info` lists what was skipped, and a part that could be data also causes a warning.
A note is a line of words in the file, such as a title.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from sapit_fec.base.errors import warn_user

RATE_MATCHING = re.compile(r"punct|shorten", re.IGNORECASE)
"""Matches a name or a note that speaks of bits which are not sent."""

# A name of up to four words and its numbers, such as "block length = 6" or "punctured [2]: 0 1".
_ASSIGNMENT = re.compile(
    r"(?<![\w.])([A-Za-z]\w{0,30}(?: [A-Za-z]\w{0,30}){0,3}) ?(?:\[\d+\] ?)?[:=]"
    r"((?:[\s,;\[(]*+-?\d++(?:\.\d+)?)*+)"
)
# The same without a colon or an equals sign, such as "punctured 0 1".
_NAME_AND_NUMBERS = re.compile(r"([A-Za-z]\w*)\s++(?=-?\d[-\d\s,.]*$)")
# What notes call a matrix's columns, rows, dimension, number of ones and lifting size. Some files
# have lines such as "nc: 7" and "mc: 3" for n and m, and 5G NR calls the lifting size Zc.
_SIZE_NAMES = {
    "n": r"n|nc|col(umn)?s|(block |code )?length",
    "m": r"m|mc|rows|checks",
    "k": r"k|kc|dimension",
    "ones": r"nnz|ones|edges|entries",
    "z": r"z|zc|(lifting|expansion|circulant)([ _]\w+)?",
}
# Values that follow from the data or tell its origin, and so cannot change its meaning.
_DESCRIPTIVE = re.compile(
    r"girth|distance|d_?min|rate|threshold|seed|date|time|year|version|created|generated|source"
)
_collected: ContextVar[list[tuple[str, str]]] = ContextVar("skipped")


@dataclass(frozen=True)
class Skipped:
    """A part of a file that the reader did not use.

    Attributes:
        what: The part in words, such as "the index column".
        warning: A sentence for the user if the part could be data, and otherwise "".
        note: The text, if the part is a line of words. The sizes that it states are checked.
    """

    what: str
    warning: str = ""
    note: str = ""

    @classmethod
    def data(cls, what: str, remedy: str = "") -> "Skipped":
        """A part that could be data."""
        return cls(what, f"{what} is skipped, although it could be data. {remedy}".strip())

    @classmethod
    def line(cls, number: int, text: str, *, is_like_data: bool) -> "Skipped":
        """A line of words, such as a title."""
        text = " ".join(text.strip(" \t,;").split())
        what = f'line {number} ("{text[:40]}{"..." * (len(text) > 40)}")'
        remedy = "Start it with # if it is a comment."
        return cls(what, cls.data(what, remedy).warning if is_like_data else "", text)


def assignments(note: str) -> list[tuple[str, list[float]]]:
    """The names, in lower case, and the numbers of a line such as "n = 6, punctured: 0 1"."""
    if named := _NAME_AND_NUMBERS.match(note):
        note = f"{named[1]}:{note[named.end() :]}"
    return [
        (name.lower(), [float(number) for number in re.findall(r"-?[\d.]+", numbers)])
        for name, numbers in _ASSIGNMENT.findall(note)
    ]


def line_ranges(numbers: Sequence[int]) -> str:
    """Rising line numbers in words, such as "lines 1-3, 7"."""
    runs: list[list[int]] = []  # Each is [first] or [first, last].
    for number in numbers:
        if runs and number <= runs[-1][-1] + 1:
            runs[-1] = [runs[-1][0], number]
        else:
            runs.append([number])
    listed = ", ".join("-".join(map(str, run)) for run in runs[:8]) + ", ..." * (len(runs) > 8)
    return f"line{'s' * (len(numbers) > 1)} {listed}"


def warn_about_file(file: str, messages: Iterable[str]) -> None:
    """Issue each message that is not empty as a warning, after the name of the file."""
    for message in filter(None, messages):
        warn_user(f"{file}: {message}")


def report_skipped(
    file: str, skipped: Iterable[Skipped], sizes: Mapping[str, Collection[int]] | None = None
) -> None:
    """Record the skipped parts of a file for `codes info`, and warn of those that could be data.

    Args:
        file: The name of the file.
        skipped: Its parts that were not used.
        sizes: For any of the keys n, m, k, ones and z, the values that agree with what was read.
            If they are given, a note that assigns anything else draws a warning.
    """
    for part in skipped:
        # Outside `collecting_skipped`, the record goes to a list that is thrown away.
        _collected.get([]).append((file, part.what))
        warn_about_file(file, [part.warning if sizes is None else _checked(part, sizes)])


@contextmanager
def collecting_skipped() -> Iterator[list[tuple[str, str]]]:
    """Collect the file and the description of each part that is reported in this thread."""
    token = _collected.set([])
    try:
        yield _collected.get()
    finally:
        _collected.reset(token)


def _checked(part: Skipped, sizes: Mapping[str, Collection[int]]) -> str:
    """The warning for a part, after comparing the values that its note assigns with the sizes."""
    stated = [(name, numbers) for name, numbers in assignments(part.note) if numbers]
    for name, numbers in stated:
        key = next((key for key in sizes if re.fullmatch(_SIZE_NAMES[key], name)), None)
        if key and not (len(numbers) == 1 and numbers[0] in sizes[key]):
            actual = next(iter(sizes[key]))
            return f"{part.what} is skipped, and it disagrees with the data, which give {actual}."
        if not key and not _DESCRIPTIVE.search(name):
            return f"{part.what} is skipped, although {name} could matter. Check `codes info`."
    return "" if stated else part.warning
