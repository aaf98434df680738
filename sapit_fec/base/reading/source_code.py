"""Arrays written out in source code: MATLAB, C, Python, Julia, R, Rust, Go or Java.

Nothing is run. An array literal counts only if it is the whole right-hand side of an assignment, so
that a part of an expression is never mistaken for its value.

A `Row` is a line number and the text of one row of a matrix. Two notations come from the base
matrices of quasi-cyclic codes: -1 is an empty cell (a zero block), and 1&3 is a cell with several
numbers (the sum of the circulants with these shifts).
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.sheet import Row
from sapit_fec.base.reading.table import COMMENT, NO_ENTRY_WORDS, Text
from sapit_fec.base.reading.variables import MAX_DEPTH, MAX_VARIABLES, Variable

_BRACKET = re.compile(r"[][{}()]")
# C's /* ... */ and MATLAB's %{ ... %}.
_BLOCK_COMMENT = re.compile(r"/\*.*?(\*/|\Z)|^[ \t]*%\{[ \t]*$.*?(%\}|\Z)", re.S | re.M)
_CONTINUATION = "\v"
"""Stands for the end of a line that is continued."""
# The end of a line that is continued by MATLAB's three dots or by a backslash.
_CONTINUED = re.compile(r"(\.\.\..*|\\[ \t]*)\n")
# Text to drop, such as the np. of np.nan, the c of R's c(1, 0), vec!, new int[] and the u8 of 1u8.
_IGNORED_SYNTAX = re.compile(
    r"\b(?:np|numpy|math)\.(?=nan|inf)|\b(?:c|rbind|listOf|arrayOf|intArrayOf)(?=\()|\bvec!"
    r"|\bnew \w+ ?(?:\[[\w, ]*\])+|\u200b"
    r"|\b(?P<number>\d[\d.e]*+)(?:[uUlLf]{1,2}|_?[iu](?:8|16|32|64))\b"
)
# Strings are matched so that a # or % in one starts no comment. A ' right after a name, a closing
# bracket or a dot is MATLAB's transpose, and opens no string.
_STRING_OR_COMMENT = re.compile(
    rf"""(?P<string>"[^"\n]*"|(?<![\w\])}}.])'[^'\n]*')|{COMMENT.pattern}"""
)
# Where a value may start: at the start of a line, or after =, <-, a colon or return.
_START = re.compile(r"^(?![ \t]*$)|(?<![=!<>~])=(?!=)|<-|:(?![=:])|\breturn\b", re.MULTILINE)
# The start of a call that only converts an array, such as np.array( or sparse(.
_WRAPPER = (
    r"[\w.]{0,30}?(?:array|[mM]atrix|tensor|constant|sparse|logical|double|single|int\d+|gf|GF2)"
    r"\((?:GF\(2\),)?"
)
# All that may precede a literal's first bracket: such calls, &, or a type such as Go's [][]int.
_WRAPPERS = re.compile(
    rf"(?:\s++|&|(?:\[\w*\])++[a-z]\w*(?=\{{)|U?Int\d*(?=\[)|{_WRAPPER})*+(?=[\[{{(])"
)
# The text of a literal: numbers, separators, brackets and words such as nan or true.
_NUMBERS = re.compile(
    r"(?:[-+\d\s,;.&\[\]{}()]++|(?<=[\d.])(?:[eE](?=[-+\d])|[ij]\b)"
    rf"|(?i:{'|'.join(NO_ENTRY_WORDS)}|true|false)\b)*+"
)
# One thing that may follow a literal, such as ), .T, .astype(int), .reshape(2, 3) or nrow=2.
_TAIL = re.compile(
    r"[ \t\v]*+(?:\s*+[)}]|,|(?P<transpose>\.?'|\.T\b|\.transpose\(\))|\.astype\([\w.'\"]+\)"
    r"|\.reshape\(\(?(?P<shape>-?\d{1,9}, ?-?\d{1,9})"
    r"|\s*+(?P<key>dtype|nrow|ncol|byrow) ?= ?(?P<value>[\w.'\"]+)|(?:np\.)?(?:u?int\d*|bool)\b)"
)
# The end of a statement, or the start of the next assignment.
_END = re.compile(r"""[ \t]*+(?:[;\n"]|\Z|[\w.]+ ?=)""")
# The left-hand side of an assignment, such as H, H[3][6] or H(1, :).
_TARGET = re.compile(r"""([A-Za-z_][\w.]*+)["']?\s*((?:\[[^\[\]]*\]\s*|\([^()]*\)\s*)*)[-+*^|]?$""")
_ROW_OF_NUMBERS = re.compile(r"""^[-+ \t,;.&"|]*+\d[-+\d \t,;.&"|eEij]*+$""", re.MULTILINE)
# Any character that is not a separator.
_CONTENT = re.compile(r"[^\s,;&]")


@dataclass
class _Group:
    """The content of a pair of brackets: pieces of text with their positions, and inner groups."""

    bracket: str
    position: int
    parts: list["tuple[int, str] | _Group"] = field(default_factory=list)

    @property
    def groups(self) -> list["_Group"]:
        return [part for part in self.parts if isinstance(part, _Group)]

    @property
    def text(self) -> str:
        return " ".join(part[1] for part in self.parts if isinstance(part, tuple))

    @property
    def is_nested(self) -> bool:
        """Whether it holds nothing but inner groups."""
        return bool(self.groups) and not _CONTENT.search(self.text)


class _Computed(Exception):
    """The value cannot be known without running the program.

    Its optional argument is the position in the text at which the search for assignments resumes.
    """


def source_variables(text: str) -> list[Variable]:
    """The arrays in source code, assigned to a name or bare. A plain table gives none."""
    if not _BRACKET.search(text):
        return []
    source = _Source(text)
    if source.is_plain_table():
        return []
    fault = (
        "is computed or changed by the program, which is never run. Save it to a file from there."
    )
    variables = assigned_variables(source.assignments(), fault)
    return variables if source.has_literal else []


def assigned_variables(
    assignments: Iterable[tuple[str, list[list[Row]] | None]], fault: str
) -> list[Variable]:
    """A variable for each matrix. Several under one name are numbered, as in H{1} and H{2}.

    A value of None is one that cannot be read, for the reason that `fault` gives. That text
    follows the variable's name in the error message.
    """
    given: defaultdict[str, list[list[list[Row]] | None]] = defaultdict(list)
    for name, arrays in islice(assignments, MAX_VARIABLES):
        given[name].append(arrays)
    variables = []
    for name, values in given.items():
        arrays = [rows for value in values for rows in value or ()]
        if name and (None in values or not arrays):
            reason = fault if None in values else "is empty."
            variables.append(Variable(name, fault=f"{name} {reason}"))
            continue
        for i, rows in enumerate(arrays, 1):
            variables.append(_variable(f"{name}{{{i}}}" if len(arrays) > 1 else name, rows))
    return variables


def _variable(name: str, rows: list[Row]) -> Variable:
    shape = len(rows), max(len(_cells(row)) for _, row in rows)
    # Both classes take a function, because other formats read their data only on demand.
    return Variable(name, shape, read=lambda: Text(rows=lambda: rows))


def _cells(row: str) -> list[str]:
    return row.replace(",", " ").split()


class _Source:
    def __init__(self, text: str) -> None:
        # U+2212 is the minus sign and U+2013 is the en dash.
        text = text.translate({0x2212: "-", 0x2013: "-", ord(_CONTINUATION): " "})
        text = _BLOCK_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
        text = _STRING_OR_COMMENT.sub(r"\g<string>", text)
        self._text = _IGNORED_SYNTAX.sub(r"\g<number>", _CONTINUED.sub(_CONTINUATION, text))
        self._breaks = [found.start() for found in re.finditer("[\n\v]", self._text)]
        self.has_literal = False

    def is_plain_table(self) -> bool:
        """Whether a row of numbers stands outside all brackets."""
        outside, depth, position = [], 0, 0
        for bracket in _BRACKET.finditer(self._text):
            if not depth:
                outside.append(self._text[position : bracket.start()])
            depth, position = max(depth + (1 if bracket[0] in "[{(" else -1), 0), bracket.end()
        outside.append("" if depth else self._text[position:])
        return bool(_ROW_OF_NUMBERS.search(" ".join(outside)))

    def assignments(self) -> Iterator[tuple[str, list[list[Row]] | None]]:
        """Each name that is given a value, with its arrays, or None if it is computed."""
        position = 0
        while start := _START.search(self._text, position):
            position = max(start.end(), start.start() + 1)
            name, sizes = self._target(start)
            opening = _WRAPPERS.match(self._text, start.end())
            if not opening:
                if name and start[0] != ":" and not self._is_harmless(name, position):
                    yield name, None
                continue
            try:
                group, position = self._literal(opening.end(), is_bare=not name)
                arrays = self._arrays(group, sizes)
                self.has_literal |= bool(arrays)
                arrays, position = self._after_tail(arrays, position, opening[0])
            except _Computed as computed:
                position = max([position, *computed.args])
                if start[0] != ":":  # After a colon may stand a type.
                    yield name, None
            else:
                yield name, arrays

    def _is_harmless(self, name: str, position: int) -> bool:
        """Whether an assignment can be ignored, as H = None, H = zeros(...) or H = sparse(H)."""
        value = rf"\s*((np\.)?zeros\(|None\b|({_WRAPPER})*+{re.escape(name)} ?\)*([;,)\n]|\Z))"
        line = self._text[max(position - 200, 0) : position].rpartition("\n")[2]
        is_heading = line.lstrip().startswith("function ")
        return is_heading or bool(re.match(value, self._text[position : position + 200]))

    def _target(self, start: re.Match[str]) -> tuple[str, list[int]]:
        """The name before an assignment, and the sizes that its declaration gives it.

        The sizes are [0] if only a part of the array is assigned.
        """
        before = self._text[max(start.start() - 200, 0) : start.start()].rstrip().rstrip(":")
        if start[0] in ("", "return") or not before:
            return "", []
        before = before.rpartition("\n")[2]
        typed = re.search(r"(\w+) ?: [^=:]+$", before) if start[0] == "=" else None
        found = _TARGET.search(typed[1] if typed else before.rstrip())
        if not found:
            return "", []
        sizes = re.fullmatch(r"\[ ?(\d{1,9}) ?(?:\] ?\[|\*) ?(\d{1,9}) ?\]\s*", found[2])
        is_declared = re.search(r"[\w*&>]\s+$", before[: found.start()])
        if found[2] and not is_declared:  # A part of an array is set.
            return found[1], [0]
        return found[1], [int(size) for size in sizes.groups()] if sizes else []

    def _literal(self, start: int, *, is_bare: bool) -> tuple[_Group, int]:
        """The group that opens at `start`, and where it ends. Bare rows need no outer bracket."""
        numbers = _NUMBERS.match(self._text, start)
        end = numbers.end() if numbers else start
        stack, position = [_Group("", start)], start
        for bracket in _BRACKET.finditer(self._text, start, end):
            piece = self._text[position : bracket.start()]
            if len(stack) == 1 and stack[0].parts:
                if not is_bare or bracket[0] not in "[{(" or _CONTENT.search(piece):
                    break
                piece = ""
            stack[-1].parts.append((position, piece))
            position = bracket.end()
            if bracket[0] not in "[{(":
                stack.pop()
            elif len(stack) > MAX_DEPTH:
                raise _Computed(end)
            else:
                stack.append(_Group(bracket[0], position))
                stack[-2].parts.append(stack[-1])
        if len(stack) > 1 and end == len(self._text):
            raise SapitError(
                f"line {self._line(start)}: this bracket is never closed. The file looks cut short."
            )
        if len(stack) > 1:
            raise _Computed(end)
        return stack[0], position

    def _arrays(self, group: _Group, sizes: list[int]) -> list[list[Row]]:
        """The rows of a matrix, or of each matrix in a stack."""
        if sizes == [0]:  # Only a part of the array is assigned; see `_target`.
            raise _Computed
        while group.is_nested and len(group.groups) == 1:
            group = group.groups[0]
        inner = group.groups
        is_cell_array = group.bracket == "{" and all(one.bracket == "[" for one in inner)
        if not group.is_nested or is_cell_array:
            if any(one.bracket == group.bracket for one in inner):
                raise _Computed
            rows = self._rows(group)
            return [_reshaped(rows, *sizes) if sizes else rows] if rows else []
        widths = {len(_cells(cell.text)) for one in inner for cell in one.groups}
        # If all cells are lists of one length above 1, the literal is a stack of matrices.
        if all(one.is_nested for one in inner) and len(widths) == 1 and min(widths) > 1:
            return [rows for one in inner for rows in self._arrays(one, [])]
        # Block matrices, such as MATLAB's [[A] [B]; [C] [D]], are not assembled.
        is_side_by_side = 0 < group.text.count(";") < len(inner) - 1
        if is_side_by_side or any(";" in one.text.rstrip("; ") for one in inner):
            raise _Computed
        rows = [(self._line(one.position), self._flat(one)) for one in inner]
        return [[(line, " ".join(_cells(row.replace(";", " "))) or "-1") for line, row in rows]]

    def _flat(self, group: _Group) -> str:
        """The text of a group, with each inner group as one cell: [1, 3] becomes 1&3."""
        return "".join(
            part[1] if isinstance(part, tuple) else f" {'&'.join(_cells(self._flat(part))) or -1} "
            for part in group.parts
        )

    def _rows(self, group: _Group) -> list[Row]:
        rows, line = [], self._line(group.position)
        for piece in re.finditer(r"[^;\n]*[;\n]?", self._flat(group)):
            if _CONTENT.search(piece[0]):
                rows.append((line, " ".join(_cells(piece[0].rstrip(";")))))
            line += piece[0].count("\n") + piece[0].count(_CONTINUATION)
        return rows

    def _after_tail(
        self, arrays: list[list[Row]], position: int, wrappers: str
    ) -> tuple[list[list[Row]], int]:
        """Apply what follows an array literal, if it is only a conversion, transpose or reshape."""
        keys: dict[str, str] = {}
        while step := _TAIL.match(self._text, position):
            position = step.end()
            if step["transpose"]:
                arrays = [_transposed(rows) for rows in arrays]
            elif step["shape"]:
                arrays = [_reshaped(rows, *map(int, step["shape"].split(","))) for rows in arrays]
            elif step["key"]:
                keys[step["key"]] = step["value"]
        if not _END.match(self._text, position):
            raise _Computed
        if "matrix(" in wrappers and {"nrow", "ncol"} & keys.keys():  # R fills by column.
            sizes = [keys.get(key, "") for key in ("nrow", "ncol")]
            rows, columns = (int(size[:9]) if size.isdecimal() else -1 for size in sizes)
            if keys.get("byrow") in ("T", "TRUE"):
                return [_reshaped(one, rows, columns) for one in arrays], position
            return [_transposed(_reshaped(one, columns, rows)) for one in arrays], position
        return arrays, position

    def _line(self, position: int) -> int:
        return bisect_left(self._breaks, position) + 1


def _reshaped(rows: list[Row], height: int, width: int) -> list[Row]:
    """The same numbers in rows of another width. One of the sizes may be -1."""
    cells = [(line, cell) for line, row in rows for cell in _cells(row)]
    width = len(cells) // max(height, 1) if width < 0 else width
    if not width or len(cells) % width or height not in (-1, len(cells) // width):
        raise SapitError(
            f"line {rows[0][0]}: the array has {len(cells)} entries, which do not fill the size "
            "that it is given."
        )
    return [
        (cells[first][0], " ".join(cell for _, cell in cells[first : first + width]))
        for first in range(0, len(cells), width)
    ]


def _transposed(rows: list[Row]) -> list[Row]:
    grid = [_cells(row) for _, row in rows]
    # MATLAB's transpose also conjugates.
    if len({len(row) for row in grid}) > 1 or any(re.search(r"\d[ij]", row) for _, row in rows):
        raise _Computed
    return [(rows[0][0], " ".join(column)) for column in zip(*grid, strict=True)]
