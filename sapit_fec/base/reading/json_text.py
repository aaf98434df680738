"""The numbers and arrays of a JSON file, each under its key.

A `Row` is a line number and the text of one row of a matrix. Two notations come from the base
matrices of quasi-cyclic codes: -1 is an empty cell (a zero block), and 1&3 is a cell with several
numbers (the sum of the circulants with these shifts).
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from sapit_fec.base.reading.sheet import Row
from sapit_fec.base.reading.variables import MAX_DEPTH

# A string, with its colon if it is a key, or an opening square bracket.
_TOKEN = re.compile(r'(?P<string>"(?:[^"\\]|\\.)*+")(?P<colon>\s*:\s*)?|\[')


def is_json(text: str) -> bool:
    if not re.match(r"\s*[\[{]", text):
        return False
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def json_arrays(text: str) -> Iterator[tuple[str, list[list[Row]] | None]]:
    """Each key of a valid document with the matrices that it holds, or None for any other value.

    `json.loads` would lose the line numbers, which error messages need and which split a flat array
    into rows. So the parser is called on one key and one value at a time.
    """
    decode, key, position = json.JSONDecoder().raw_decode, "", 0
    line, counted = 1, 0
    while token := _TOKEN.search(text, position):
        position = token.end()
        start = position if token["string"] else token.start()  # Where the value starts.
        if token["string"] and not token["colon"]:
            continue
        key = json.loads(token["string"]) if token["string"] else key
        if text[start] == "{":
            continue
        line, counted = line + text.count("\n", counted, start), start
        value, end = decode(text, start)
        if _depth(value) > MAX_DEPTH:
            # Not an array of numbers. If it is a list, step inside, since it may contain some.
            position = start + 1 if text[start] == "[" else start
            if isinstance(value, str):
                yield key, None
        else:
            position = end
            yield key, _matrices(value, text[start:end], line)


def _depth(value: Any, limit: int = MAX_DEPTH + 1) -> int:
    """How deeply the numbers are nested; more than `MAX_DEPTH` if there is anything else."""
    if isinstance(value, list) and limit:
        return 1 + max((_depth(one, limit - 1) for one in value), default=0)
    return 0 if isinstance(value, int | float | None) else MAX_DEPTH + 1


def _matrices(value: Any, text: str, line: int) -> list[list[Row]]:
    """The rows of a matrix, or of each matrix in a stack. An empty row gets one empty cell, -1."""
    if _depth(value) < 2:
        rows = enumerate(re.sub(r"[\[\],]", " ", text).split("\n"), line)
        return [found] if (found := [row for row in rows if row[1].strip()]) else []
    while len(value) == 1 and _depth(value) > 2:
        value = value[0]
    value = [row if isinstance(row, list) else [row] for row in value]
    widths = {len(cell) if isinstance(cell, list) else 1 for row in value for cell in row}
    # If all cells are lists of one length above 1, the value is a stack of matrices.
    if len(widths) == 1 and min(widths) > 1:
        return [rows for matrix in value for rows in _matrices(matrix, "", line)]
    return [[(line, " ".join(map(_cell, row)) or "-1") for row in value]]


def _cell(value: Any) -> str:
    """A number, or the numbers of an inner list as one cell: [1, 3] becomes 1&3."""
    return ("&".join(map(_cell, value)) or "-1") if isinstance(value, list) else json.dumps(value)
