"""A matrix from a table of numbers, with the header row, the index and the notes around it.

base/reading/sheet.py defines index and note. A `Reading` is one way to parse a table as a matrix;
candidates.py defines it. Its `selectors` are the option values by which a user picks it.
docs/matrix-files.md describes the formats, such as "lists" (adjacency lists), and the options.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sheet import Sheet
from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.table import Table, Text, parse_rows, parse_table, spaced_bits
from sapit_fec.base.reading.unmarked_labels import read_labelled
from sapit_fec.fec.ldpc.matrix import as_columns, format_columns
from sapit_fec.fec.loading.files.candidates import Entries, Reading
from sapit_fec.fec.loading.files.codefile import CodeFile
from sapit_fec.fec.loading.files.detect_format import detect_format
from sapit_fec.fec.loading.files.hints import (
    check_one_shift_set,
    likelier_readings,
    no_reading_error,
)
from sapit_fec.fec.loading.files.interpret import interpret
from sapit_fec.fec.loading.files.options import FileOptions

_AFF3CT_POSITIONS = "# Positions of the information bits in the codewords"
_LIFTING_COMMENT = re.compile(r"^# lifting=([1-9][0-9]{0,8})[\s,;]*$", re.MULTILINE)
_PROTOGRAPH_LINE = re.compile(r"^(transmitted_bits|dense|sparse)\b([\d \t,;]*)$", re.MULTILINE)
# A row of two or more bits, such as "1, 0, 1.0" or "true false".
_BITS = re.compile(r"[\s,;|]*+(?:(?:[01](?:\.0*)?|true|false)(?:[\s,;|]++|$)){2,}+", re.IGNORECASE)
# Such as "puncture [2]: 0 1", where the 2 counts the columns that follow.
_LISTED_COLUMNS = re.compile(r"(puncture|shorten)(?:e?d)? ?(?:\[(\d+)\])? ?[:=]?([\d ,]*)", re.I)


class _ParsedMatrix(NamedTuple):
    sheet: Sheet
    table: Table
    reading: Reading
    options: FileOptions


def matrix_from_text(text: Text, file_text: str, options: FileOptions) -> CodeFile:
    """The matrix in a plain table or in an array literal of a program.

    `file_text` is the whole file. `text.source` is the same for a plain table, and "" otherwise.
    """
    keyword = _PROTOGRAPH_LINE.search(text.source)
    # A protograph's keywords follow its size. A word with no numbers before it is only a title.
    if keyword and Text.of(file_text[: keyword.start()]).sheet().rows:
        return _keyword_protograph(file_text, options)
    if options.lifting is None and (stated := _LIFTING_COMMENT.search(file_text)):
        options = replace(options, lifting=int(stated[1]), format="base")
        # This package wrote the file, so it has no header row or index column.
        options = replace(options, header=bool(options.header), index=bool(options.index))
    before, has_positions, _ = text.source.partition(_AFF3CT_POSITIONS)
    whole = (Text.of(before) if has_positions else text).sheet()

    def read(sheet: Sheet) -> _ParsedMatrix:
        table = parse_rows(spaced_bits(sheet.rows))
        try:
            return _ParsedMatrix(sheet, table, _reading(table, options), options)
        except SapitError:
            if not (options.header and sheet.header):
                raise
        # The option `header` may mean a line of sizes or a row of column names. No sizes fit, and
        # the sheet has already taken off the names, so try again without the option.
        relaxed = replace(options, header=None)
        return _ParsedMatrix(sheet, table, _reading(table, relaxed), relaxed)

    def is_alternative(taken: _ParsedMatrix, other: _ParsedMatrix) -> bool:
        """Whether the other reading of the first row or column deserves a warning.

        It does not for an array in source code, which has no row or column numbers, nor for a DVB
        table, whose first addresses count up anyway.
        """
        if taken.reading.format == "lists":
            # The first indices of a systematic or cyclic code's lists count up like row numbers,
            # but without them some column of H is empty. A first line 1, 2, 3, ... is an ordinary
            # list, so it is not suspected of being column numbers.
            entries = other.reading.content
            uses_all_columns = isinstance(entries, Entries) and entries.fraction_used(axis=1) == 1
            return uses_all_columns and other.sheet.header[:1] != ("1",)
        return bool(text.source) and not (taken.reading.format == "dvb" and other.sheet.with_index)

    (sheet, table, reading, options), warnings = read_labelled(
        whole,
        read,
        header=options.header,
        index=options.index,
        is_preferred=lambda sheet: all(_BITS.fullmatch(row) for _, row in sheet.rows),
        is_alternative=is_alternative,
    )
    if reading.format == "dense" and isinstance(reading.content, Table):
        warnings += _two_tables(reading.content)
    found = _interpreted(table, reading, options)
    skipped = [*sheet.skipped, *found.skipped]
    if has_positions:
        line = before.count("\n") + 1
        skipped.append(Skipped(f"AFF3CT's information positions, from line {line}"))
    found = replace(found, skipped=tuple(skipped), warnings=(*warnings, *found.warnings))
    if found.matrix is not None and not found.lifting and "count_from" in reading.selectors:
        return _with_rate_matching(found, reading.selectors["count_from"])
    return found


def matrix_from_table(table: Table, options: FileOptions) -> CodeFile:
    return _interpreted(table, _reading(table, options), options)


def _reading(table: Table, options: FileOptions) -> Reading:
    detection = detect_format(table, options)
    reading = detection.reading
    is_tall = reading and reading.format == "dense" and reading.shape[0] > reading.shape[1]
    if not reading or (is_tall and options.transpose is None and not options.generator):
        check_one_shift_set(table)  # Explains a table of several shift sets, as 5G NR has.
    if not reading:
        raise no_reading_error(table, detection, options)
    return reading


def _interpreted(table: Table, reading: Reading, options: FileOptions) -> CodeFile:
    found = interpret(reading, options)
    warnings = (*found.warnings, *likelier_readings(table, reading, options))
    return replace(found, warnings=warnings, skipped=reading.skipped)


def _two_tables(table: Table) -> list[str]:
    """A warning if one blank line splits the rows into two tables, which may be H and G."""
    gaps = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if len(gaps) != 1 or not 2 <= gaps[0] <= len(table) - 2:
        return []
    return [
        f"the rows from line {table.lines[gaps[0]]} on are joined to those above the gap. Close "
        "the gap if that is right, and otherwise give each matrix its own file."
    ]


def _keyword_protograph(text: str, options: FileOptions) -> CodeFile:
    """A protograph in a format with keywords.

    The file has the size, perhaps the columns that are sent, as in "transmitted_bits 1 2 4", the
    word "dense" or "sparse", and the counts of edges.
    """
    words = dict(_PROTOGRAPH_LINE.findall(text))
    format = "pairs" if "sparse" in words else "dense"
    options = replace(options, protograph=True, header=True, format=format)
    sheet = Text.of(_PROTOGRAPH_LINE.sub("", text)).sheet()
    reading = _reading(parse_rows(sheet.rows), options)
    if "transmitted_bits" in words:
        columns, sent = max(reading.shape), parse_table(words["transmitted_bits"]).values - 1
        if not sent.size or sent.min() < 0 or sent.max() >= columns:
            raise SapitError(f"transmitted_bits lists columns from 1 to {columns}.")
        reading = replace(reading, punctured=tuple(np.setdiff1d(range(columns), sent).tolist()))
    return replace(interpret(reading, options), skipped=(*sheet.skipped, *reading.skipped))


def _with_rate_matching(found: CodeFile, origin: int) -> CodeFile:
    """Apply lines such as "puncture [2]: 0 1" and "shorten [1]: 7" above a list of indices.

    They count columns from `origin`, as the file's other indices do. A shortened bit is 0, which is
    the same as leaving its column out of H.
    """
    assert found.matrix is not None
    listed: dict[str, list[int]] = {"puncture": [], "shorten": []}
    skipped = []
    for part in found.skipped:
        line = _LISTED_COLUMNS.fullmatch(part.note)
        keyword, count, digits = line.groups() if line else ("", "", "")
        # 12 digits are already beyond any column, and still fit a 64-bit integer.
        numbers = [int(number[:12]) - origin for number in re.findall(r"\d+", digits)]
        # Without the count in brackets, one number could also say how many columns there are.
        is_list = (len(numbers) == int(count)) if count else (len(numbers) > 1)
        if is_list:
            listed[keyword.lower()] += numbers
        else:
            skipped.append(part)
    if len(skipped) == len(found.skipped):
        return found
    columns = found.matrix.shape[1]
    punctured, shortened = (as_columns(listed[key], columns, key) for key in listed)
    kept = np.setdiff1d(range(columns), shortened)
    words = f", with column {format_columns(punctured)} punctured" * bool(punctured.size)
    words += f", without the shortened column {format_columns(shortened)}" * bool(shortened.size)
    return replace(
        found,
        matrix=found.matrix[:, kept],
        unshortened=found.matrix,
        punctured=np.flatnonzero(np.isin(kept, punctured)).tolist(),
        read_as=found.read_as + words,
        skipped=tuple(skipped),
    )
