"""Formats with one list of indices on each line, and the candidate readings that they give.

These are adjacency lists (the columns of each check, or the checks of each bit) and the address
tables of the DVB standards. Such a file does not say whether indices count from 0 or from 1, nor
whether its first line is a header, so each possibility that fits is a candidate.

A list may start with its length, and may be padded with -1 or, if indices count from 1, with 0.

candidates.py defines `Reading`, one way to parse a `Table` as a matrix, and its `Plausibility`. A
reading's `selectors` are the option values by which a user picks it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Table
from sapit_fec.fec.ldpc.addresses import DVB_GROUP, address_matrix
from sapit_fec.fec.loading.files.candidates import (
    SMALL_TABLE,
    Entries,
    Plausibility,
    Reading,
    headers,
    is_rectangle,
    unexplained,
)
from sapit_fec.fec.loading.files.options import FileOptions

_DVB_LENGTHS = (16200, 32400, 64800)
# With this many adjacent pairs of indices, all rising, the lists are taken to be sorted.
_ENOUGH_SORTED_PAIRS = 4


class _Lists(NamedTuple):
    """One way to read the lines as lists of indices.

    Attributes:
        entries: A matrix with a row for each line, as wide as the largest index needs.
        origin: The first index, 0 or 1.
        has_degrees: Whether each line starts with the length of its list.
    """

    entries: Entries
    origin: int
    has_degrees: bool

    def reading(self, entries: Entries, plausibility: Plausibility, *, header: bool) -> Reading:
        owner = "each bit's checks" if entries.is_tall else "each check's columns"
        description = f"lists of {owner}, counted from {self.origin}"
        description += ", each after its length" * self.has_degrees + ", after a header" * header
        selectors = {"header": header, "count_from": self.origin, "degrees": self.has_degrees}
        return Reading(
            "lists",
            description,
            entries,
            plausibility,
            selectors,
            either_orientation=header,
        )


def adjacency_lists(table: Table, options: FileOptions) -> Iterator[Reading]:
    """Lists of indices, alone or after a header that gives the size.

    An evident header makes the other readings unlikely. But if the first line also looks like a
    list, the readings with and without that header are merely possible. Lists without a header
    are never evident, and are unlikely if they leave most columns empty.
    """
    headerless = [
        one for one in _all_lists(table, options) if options.count_from in (None, one.origin)
    ]
    may_lack_header = any(_may_lack_header(lists.entries) for lists in headerless)
    headed = [
        reading
        for numbers, body in headers(table)
        if len(numbers) > 1
        for reading in _lists_with_header(numbers, body, options)
    ]
    has_header = any(reading.plausibility == Plausibility.EVIDENT for reading in headed)
    for reading in headed:
        if has_header and reading.plausibility < Plausibility.EVIDENT:
            reading = replace(reading, plausibility=Plausibility.UNLIKELY)
        elif may_lack_header:
            reading = replace(reading, plausibility=Plausibility.POSSIBLE)
        yield reading
    for lists in headerless:
        is_mostly_empty = lists.entries.fraction_used(axis=1) < 0.5
        is_unlikely = is_mostly_empty or (has_header and not may_lack_header)
        plausibility = Plausibility.UNLIKELY if is_unlikely else Plausibility.POSSIBLE
        yield lists.reading(lists.entries, plausibility, header=False)


def address_tables(table: Table, options: FileOptions) -> Iterator[Reading]:
    """A DVB table of parity addresses. The option n may be left out if it is a DVB length."""
    group = options.group or DVB_GROUP
    k = len(table) * group  # Each line describes one group of information bits.
    if k >= _DVB_LENGTHS[-1] and options.format != "dvb":
        return
    # A 0 is an address, unless several lines of a rectangle end in it.
    is_padded = is_rectangle(table) and (table.values[table.start[1:] - 1] == 0).sum() > 1
    # In a standard's table the first addresses differ from row to row, so they are not lengths.
    has_lengths = len(table) > 2 and _listed(table, 0, True, zeros_pad=True) is not None
    for has_degrees in (True,) if has_lengths and options.degrees is None else (False, True):
        if not (entries := _listed(table, 0, has_degrees, zeros_pad=is_padded)):
            continue
        # `span` is the largest address plus 1.
        span, selectors = entries.shape[1], {"degrees": has_degrees, "header": False}
        # Addresses spread over the n - k checks, so the largest should be in the top fifth.
        fitting = [n for n in _DVB_LENGTHS if 0.8 * (n - k) < span <= n - k and group == DVB_GROUP]
        description = f"a DVB address table in groups of {group}"
        if not (n := options.n or next(iter(fitting), None)):
            checks = -(-span // group) * group  # Rounded up to whole groups.
            description += f" (or group=), whose length N is at least {k + checks}"
            yield Reading(
                "dvb", description, None, Plausibility.POSSIBLE, selectors, missing_option="n=N"
            )
            continue
        rows = np.split(entries.columns, np.searchsorted(entries.rows, np.arange(1, len(table))))
        try:
            matrix = Entries.of_ones(address_matrix([row.tolist() for row in rows], n, group))
        except SapitError:
            if options.format == "dvb" and has_degrees == has_lengths:
                raise
            continue
        # A standard's table names few of the checks, and its lines differ in length.
        is_irregular = len(set(map(len, rows))) > 1
        is_evident = n in fitting and entries.fraction_used(axis=1) < 0.5 and is_irregular
        plausibility = Plausibility.evident_if(is_evident)
        yield Reading("dvb", f"{description} with n = {n}", matrix, plausibility, selectors)


def _lists_with_header(numbers: list[int], body: Table, options: FileOptions) -> Iterator[Reading]:
    """The readings of `body` under a header with these numbers.

    The first two are the rows and the columns in either order, or n and k. Any others should be
    the largest degrees or the number of ones.
    """
    (first, second), lines = numbers[:2], len(body)
    if lines == first + second:  # The lists of both sides, as in an alist.
        for split in {first, second}:
            size = [split, lines - split, *numbers[2:]]
            others = list(_lists_with_header(size, body.rows_from(split), options))
            for one in _lists_with_header(size, body.rows_from(0, split), options):
                if any(_are_transposes(one, other) for other in others):
                    yield replace(one, plausibility=Plausibility.EVIDENT)
        return
    if lines not in (first, second, first - second):
        return
    width = second if lines == first else first
    for lists in _all_lists(body, options):
        entries = replace(lists.entries, shape=(lines, width))
        if not entries.is_valid:
            continue
        degrees = {np.bincount(index).max() for index in (entries.rows, entries.columns)}
        # What a header may state besides the size: the largest degrees, the number of ones, the
        # length of the longest line, and the difference of the sizes. Other numbers draw a warning.
        explained = {*degrees, entries.rows.size, body.widths.max(), abs(first - second)}
        skipped = unexplained(numbers[2:], explained)
        plausibility = Plausibility.evident_if(lists.entries.shape[1] == width and not skipped)
        yield replace(lists.reading(entries, plausibility, header=True), skipped=skipped)


def _are_transposes(one: Reading, other: Reading) -> bool:
    first, second = one.content, other.content
    assert isinstance(first, Entries) and isinstance(second, Entries)
    return first.same_as(second.transposed())


def _all_lists(table: Table, options: FileOptions) -> Iterator[_Lists]:
    """Each way to read the lines: with or without lengths, and counted from 1 or from 0."""
    for has_degrees in (False, True):
        padded = _listed(table, 1, has_degrees, zeros_pad=is_rectangle(table))
        if padded:
            yield _Lists(padded, 1, has_degrees)
        if entries := _listed(table, 0, has_degrees, zeros_pad=False):
            # A 0 at the end of lists that otherwise rise is padding, not the first column.
            is_unlikely = entries.columns.min() > 0 or (
                padded is not None and _sorted_pairs(padded) >= _ENOUGH_SORTED_PAIRS
            )
            if not is_unlikely or options.count_from == 0:
                yield _Lists(entries, 0, has_degrees)


def _listed(table: Table, origin: int, has_degrees: bool, *, zeros_pad: bool) -> Entries | None:
    """The matrix that the lines list, or None if they are not lists with padding at their ends.

    Padding is -1. In a table without negative numbers it is 0, if `zeros_pad` says so or if the
    lengths of the lists tell it from an index.
    """
    values, rows, first = table.values, table.row_of_values, table.start[:-1]
    offsets = np.arange(values.size) - first[rows]  # Each value's position in its line.
    is_padding = values == (0 if (zeros_pad or has_degrees) and values.min() >= 0 else -1)
    if has_degrees:
        degrees = values[first]
        if ((degrees < 1) | (degrees >= table.widths)).any():
            return None
        ends = degrees + 1
    else:
        ends = np.maximum.reduceat(np.where(is_padding, 0, offsets + 1), first)
    listed = (offsets >= (1 if has_degrees else 0)) & (offsets < ends[rows])
    if not listed.any() or not is_padding[offsets >= ends[rows]].all():
        return None
    columns = values[listed] - origin
    entries = Entries(rows[listed], columns, None, (len(table), int(columns.max()) + 1))
    return entries if entries.is_valid and not entries.has_repeats else None


def _sorted_pairs(entries: Entries, first: int = 0, end: int | None = None) -> int:
    """The number of adjacent pairs in the lists `first` to `end` if all are sorted, or else -1."""
    rows = entries.rows[1:]
    inside = (rows == entries.rows[:-1]) & (rows >= first) & (rows < (end or entries.shape[0]))
    steps = np.diff(entries.columns)[inside]
    return steps.size if (steps > 0).all() else -1


def _may_lack_header(entries: Entries) -> bool:
    """Whether the first line could well be a list like the others, and no header.

    It must resemble them in length and in being sorted. The matrix must also be small, since
    otherwise a list would hardly equal its sizes by chance.
    """
    lengths = np.bincount(entries.rows, minlength=entries.shape[0])
    is_length_alike = len(set(lengths[1:].tolist())) > 1 or lengths[0] == lengths[-1]
    is_ordered_alike = _sorted_pairs(entries, 0, 1) >= 0 or _sorted_pairs(entries, 1) < 0
    return entries.shape[1] < SMALL_TABLE and bool(is_length_alike) and is_ordered_alike
