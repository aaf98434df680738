"""Octave's text format: each variable is a few "# key: value" lines followed by its numbers."""

import math
import re
from functools import partial
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.table import Triplets, parse_table
from sapit_fec.base.reading.variables import Variable
from sapit_fec.fec.ldpc.matrix import Matrix, check_size, from_entries, row_of_entries
from sapit_fec.fec.loading.files.market import triplet_text

VARIABLE = re.compile(r"^[ \t]*[#%]\s*name:[ \t]*(\S+)\s+[#%]\s*type:[ \t]*(.*)", re.MULTILINE)
_REAL_MATRIX = re.compile(r"(global )?(sparse )?(bool |float |u?int\d+ )?matrix")


def octave_variables(text: str) -> list[Variable]:
    headers = list(VARIABLE.finditer(text))
    ends = [header.start() for header in headers[1:]] + [len(text)]
    variables, line, position = [], 1, 0
    for header, end in zip(headers, ends, strict=False):
        line, position = line + text.count("\n", position, header.start()), header.start()
        section, kind = text[position:end], " ".join(header[2].split())
        shape = _shape(section, line) if _REAL_MATRIX.fullmatch(kind) else ()
        read = partial(_sparse if "sparse" in kind else _dense, section, line, shape)
        variables.append(Variable(header[1], shape, read))
    return variables


def octave_text(matrix: Matrix) -> str:
    by_column = matrix.T.tocsr()
    return (
        f"# name: H\n# type: sparse matrix\n# nnz: {matrix.nnz}\n"
        f"# rows: {matrix.shape[0]}\n# columns: {matrix.shape[1]}\n"
        + triplet_text(by_column.indices, row_of_entries(by_column))
    )


def _field(section: str, key: str, line: int) -> int:
    found = re.search(rf"[#%]\s*{key}:[ \t]*([0-9]{{1,18}})\b", section)
    if not found:
        raise SapitError(f"line {line}: this variable lacks its '# {key}:' line.")
    return int(found[1])


def _shape(section: str, line: int) -> tuple[int, ...]:
    if found := re.search(r"ndims:.*\s+([0-9]{1,18}(?:[ \t]+[0-9]{1,18})*)", section):
        return tuple(map(int, found[1].split()))
    return _field(section, "rows", line), _field(section, "columns", line)


def _dense(section: str, line: int, shape: Any) -> Any:
    check_size(*shape)
    table = parse_table(section, line)
    by_column = "ndims:" in section
    values = table.values[2:] if by_column else table.grid(shape[1])
    if values.size != math.prod(shape):
        raise SapitError(
            f"line {table.lines[-1] if len(table) else line}: a {shape[0]} x {shape[1]} matrix "
            f"has {math.prod(shape)} entries; found {values.size}."
        )
    return values.reshape(shape[::-1]).T if by_column else values


def _sparse(section: str, line: int, shape: Any) -> Matrix:
    count = _field(section, "nnz", line)
    check_size(shape[0], shape[1], count)
    return from_entries(*Triplets(shape, count).read(parse_table(section, line)), shape)
