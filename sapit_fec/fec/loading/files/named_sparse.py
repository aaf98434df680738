"""A sparse matrix that is stored as separate named arrays: pointers, indices and perhaps values.

The names are those of Julia's and SciPy's compressed matrices, and of LDPCStorage.jl's JSON files.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import integer_table
from sapit_fec.base.reading.variables import Variable
from sapit_fec.fec.loading.files.candidates import Reading
from sapit_fec.fec.loading.files.coordinates import compressed_entries

_NAMES = {
    "pointers": r"(col|row|ind)_?ptr",
    "indices": r"(row|col)_?(val|ind|idx|indices)|indices",
    "values": r"nzval|data|val|values",
    "rows": r"n_?rows",
    "columns": r"n_?col(umn)?s",
    "lifting": r"qc_expansion_factor|lifting|z",
}


def sparse_parts(variables: Sequence[Variable]) -> dict[str, Variable]:
    """The variables by their key in `_NAMES`; empty unless there are pointers and indices."""
    parts = {
        part: variable
        for part, pattern in _NAMES.items()
        for variable in variables
        if variable.shape and re.fullmatch(pattern, variable.name, re.IGNORECASE)
    }
    return parts if {"pointers", "indices"} <= parts.keys() else {}


def read_sparse_parts(parts: dict[str, Variable]) -> Reading:
    """The matrix that the arrays describe, as a `Reading` (see candidates.py).

    SciPy's name indptr does not say whether rows or columns are compressed. The smaller dimension
    is then taken to be the checks.
    """
    arrays = {part: integer_table(variable.read()).values for part, variable in parts.items()}
    name = parts["pointers"].name.lower()
    by_column = name.startswith("col")
    # The pointers run over the major axis, and the indices over the minor one.
    major = _size(arrays, "columns" if by_column else "rows")
    minor = _size(arrays, "rows" if by_column else "columns")
    entries = compressed_entries(arrays["pointers"], arrays["indices"], minor)
    values = arrays.get("values")
    # The indices, and any values, must be exactly as many as the entries that the pointers count.
    lengths = {arrays[part].size for part in ("indices", "values") if part in arrays}
    if not entries or lengths != {entries.rows.size} or major not in (None, entries.shape[0]):
        names = ", ".join(variable.name for variable in parts.values())
        raise SapitError(f"{names} do not fit together as a compressed sparse matrix.")
    lifting = None
    if values is not None:
        lifting = _size(arrays, "lifting")
        # LDPCStorage.jl writes shift 0 as Z.
        entries = replace(entries, values=values % lifting if values.max() == lifting else values)
    return Reading(
        "compressed",
        f"compressed {'columns' if by_column else 'rows'}",
        entries.transposed() if by_column else entries,
        either_orientation=name.startswith("ind"),
        lifting=lifting,
    )


def _size(arrays: dict[str, NDArray[Any]], key: str) -> int | None:
    if key in arrays and (arrays[key].size != 1 or arrays[key][0] < 1):
        raise SapitError(f"the variable for {key} must be one positive number.")
    return int(arrays[key][0]) if key in arrays else None
