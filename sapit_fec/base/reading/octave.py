"""Octave's text format: each variable is a few "# key: value" lines followed by its numbers.

The members of a struct or a cell array follow it in the same form, and only the count in its header
shows where they end and the next variable begins.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.sparse_arrays import check_size, complex_from_pairs, listed_matrix
from sapit_fec.base.reading.table import Table, parse_table, text_rows
from sapit_fec.base.reading.variables import MAX_VARIABLES, Variable

# The two lines that start a variable, such as "# name: H" and "# type: sparse matrix".
VARIABLE = re.compile(r"^[ \t]*[#%]\s*name:[ \t]*(\S+)\s+[#%]\s*type:[ \t]*(.*)", re.MULTILINE)
_MATRIX = re.compile(r"(sparse )?(bool |float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")
_MAX_NESTING = 100
# The largest size of a diagonal matrix, which is limited because it is expanded to a dense one.
_MAX_DIAGONAL = 1 << 13


class _Section(NamedTuple):
    name: str
    kind: str
    text: str
    line: int


def octave_variables(text: str) -> list[Variable]:
    sections = _sections(text)
    return [_variable(one, one.name, sections, 0) for one in islice(sections, MAX_VARIABLES)]


def lines_before_variables(text: str) -> tuple[Skipped, ...]:
    """Whatever stands above the first variable, apart from comments."""
    rows = text_rows(VARIABLE.split(text, maxsplit=1)[0])
    return tuple(
        Skipped.line(line, row, is_like_data=not re.search(r"[A-Za-z]", row))
        for line, row in rows
        if re.search(r"\w", row)
    )


def _sections(text: str) -> Iterator[_Section]:
    header, line, position = VARIABLE.search(text), 1, 0
    while header:
        line, position = line + text.count("\n", position, header.start()), header.start()
        following = VARIABLE.search(text, header.end())
        kind = " ".join(header[2].strip(",; \t").split()).removeprefix("global ")
        end = following.start() if following else len(text)
        yield _Section(header[1].rstrip(",;"), kind, text[position:end], line)
        header = following


def _variable(section: _Section, name: str, rest: Iterator[_Section], depth: int) -> Variable:
    """The variable that starts with this section. Its members are taken out of `rest`."""
    if _MATRIX.fullmatch(section.kind):
        shape = _shape(section)
        read = partial(_sparse if "sparse" in section.kind else _dense, section, shape)
        return Variable(name, shape, read, "complex" in section.kind)
    if section.kind not in ("scalar struct", "struct", "class", "cell"):
        return Variable(name)
    if depth > _MAX_NESTING:
        raise SapitError(f"line {section.line}: the structs are nested too deeply to be read.")
    is_cell = section.kind == "cell"
    count = math.prod(_shape(section)) if is_cell else _field(section, "length")
    # A damaged count could be too large for `islice`, so it is capped.
    members = [
        _variable(one, f"{name}{{{i}}}" if is_cell else f"{name}.{one.name}", rest, depth + 1)
        for i, one in enumerate(islice(rest, min(count, 1 << 30)), 1)
    ]
    return Variable(name, fields=lambda: members)


def _field(section: _Section, key: str) -> int:
    found = re.search(rf"[#%]\s*{key}:[ \t]*([0-9]{{1,18}})\b", section.text)
    if not found:
        raise SapitError(f"line {section.line}: this variable lacks its '# {key}:' line.")
    return int(found[1])


def _shape(section: _Section) -> tuple[int, ...]:
    if section.kind.endswith("scalar"):
        return 1, 1
    if found := re.search(r"ndims:.*\s+([0-9]{1,18}(?:[ \t,;]+[0-9]{1,18}){0,31})", section.text):
        return tuple(map(int, re.findall("[0-9]+", found[1])))
    return _field(section, "rows"), _field(section, "columns")


def _numbers(section: _Section) -> Table:
    """The section's numbers, with each complex one, (re,im), as two."""
    text = section.text
    if "complex" in section.kind:
        text = text.translate(str.maketrans("(,);", "    "))
    return parse_table(text, section.line, integers=False)


def _dense(section: _Section, shape: tuple[int, ...]) -> Any:
    check_size(shape[0], math.prod(shape[1:]))
    table, per_value = _numbers(section), 2 if "complex" in section.kind else 1
    is_diagonal, by_column = "diagonal" in section.kind, "ndims:" in section.text
    if is_diagonal or by_column:
        # After "# ndims:", the first numbers are the sizes of the axes.
        values = table.values[len(shape) :] if by_column else table.values
    else:
        values = table.grid(per_value * shape[1]).ravel()
    count = min(shape) if is_diagonal else math.prod(shape)
    if values.size != per_value * count or (is_diagonal and max(shape) > _MAX_DIAGONAL):
        raise SapitError(
            f"line {table.lines[-1] if len(table) else section.line}: a "
            f"{' x '.join(map(str, shape))} matrix has {count} entries; "
            f"found {values.size // per_value}."
        )
    values = complex_from_pairs(values) if per_value == 2 else values.real
    if is_diagonal:
        matrix = np.zeros((shape[0], shape[-1]), values.dtype)
        np.fill_diagonal(matrix, values)
        return matrix
    return values.reshape(shape, order="F" if by_column else "C")


def _sparse(section: _Section, shape: tuple[int, ...]) -> Any:
    width = 4 if "complex" in section.kind else 3
    return listed_matrix(_numbers(section), (shape[0], shape[-1]), _field(section, "nnz"), width)
