"""The package's own code file: versioned TOML that holds a spec, a base matrix or any H.

docs/matrix-files.md describes its keys. docs/glossary.md defines spec.
"""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, check_choice, check_int
from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.table import parse_table
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.generator import GeneratorCode
from sapit_fec.fec.ldpc.matrix import (
    Indices,
    Matrix,
    as_columns,
    check_size,
    format_columns,
    from_entries,
    parse_columns,
)
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.ldpc.qc import as_shifts, base_matrix, expand
from sapit_fec.fec.loading.files.dense import grid_text

FORMAT = "sapit-fec code"
VERSION = 1
LOOKS_LIKE_TOML = re.compile(r"""^[ \t]*["']?(format|version|spec)["']?[ \t]*=""", re.MULTILINE)

_TEXT_KEYS = ("name", "description", "source", "spec")
_MATRIX_KEYS = (
    *("base", "lifting", "rows", "columns", "generator"),
    *("punctured", "sent", "shortened", "k", "n"),
)
_KEYS = ("format", "version", "notes", *_TEXT_KEYS, *_MATRIX_KEYS)


@dataclass(frozen=True)
class CodeFile:
    """What a file says about a code: a `spec`, a `protograph`, or H, G or both.

    Attributes:
        matrix: H.
        generator: G.
        unshortened: H as the file gives it, if shortened columns were taken out of `matrix`.
        lifting: The circulant size Z of the matrix, or the Z by which to lift the protograph.
        read_as: How the file was read, in words.
        warnings: What to warn of, should a code be built from it.
        skipped: The parts of the file that were not used.
        punctured: The columns that are not sent.
        sent: The column of each coded bit, if the file lists them in place of `punctured`.
        shortened: How many information bits are fixed to 0. `LdpcCode` derives which from `k`.
        k, n: The size that the file states, against which the code is checked.
    """

    matrix: Matrix | None = None
    spec: str | None = None
    unshortened: Matrix | None = None
    generator: Matrix | None = None
    protograph: Protograph | None = None
    lifting: int | None = None
    read_as: str = ""
    warnings: tuple[str, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    punctured: Indices | Sequence[int] = ()
    sent: Indices | None = None
    shortened: int = 0
    k: int | None = None
    n: int | None = None
    name: str | None = None
    description: str | None = None
    source: str | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)


def parse_code_file(text: str) -> CodeFile:
    document = _document(text)
    attributes = {key: document[key] for key in (*_TEXT_KEYS, "notes") if key in document}
    kinds = sum(key in document for key in ("spec", "base", "rows"))
    if kinds > 1 or not (kinds or "generator" in document):
        raise SapitError(
            "a code file needs spec, base, rows or generator, and only one of the first three."
        )
    if "spec" in document:
        if extra_keys := [key for key in _MATRIX_KEYS if key in document]:
            raise SapitError(f"{extra_keys[0]} does not go with spec; put options inside the spec.")
        return CodeFile(**attributes)
    if "lifting" in document and "base" not in document:
        raise SapitError("lifting goes with base, not with rows.")
    if "base" in document:
        attributes["matrix"] = _from_base(document, text)
        columns = attributes["matrix"].shape[1]
    else:
        columns = check_int("columns", document.get("columns"), 1)
    for key, name in (("rows", "matrix"), ("generator", "generator")):
        if key in document:
            attributes[name] = _from_rows(document[key], columns, key)
    if document.get("columns", columns) != columns:
        raise SapitError(
            f"the file says columns = {document['columns']}, but base gives {columns}."
        )
    lists = {key: document[key] for key in ("punctured", "sent") if key in document}
    attributes |= {key: parse_columns(value, columns, key) for key, value in lists.items()}
    attributes |= {
        key: check_int(key, document[key]) for key in ("k", "n", "shortened") if key in document
    }
    return CodeFile(**attributes)


def code_file_text(code: LdpcCode, about: Mapping[str, str], notes: Mapping[str, Any]) -> str:
    """The code as a base matrix if it has one, and otherwise as a list of rows."""
    entries: dict[str, Any] = {"format": FORMAT, "version": VERSION, **about}
    entries |= {"n": code.n, "k": code.k}
    if code.shortened.size:
        entries["shortened"] = code.shortened.size
    # `punctured` cannot describe bits that are reordered or repeated, or shortened and yet sent.
    if (np.diff(code.sent) <= 0).any() or np.isin(code.sent, code.shortened).any():
        entries["sent"] = format_columns(code.sent)
    elif code.punctured.size:
        entries["punctured"] = format_columns(code.punctured)
    text = _assignments(entries) + _matrix_text(code.H, code.lifting)
    if isinstance(code, GeneratorCode):
        text += _rows_text("generator", code.G)
    return text + ("\n[notes]\n" + _assignments(notes) if notes else "")


def _document(text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SapitError(f"this is not valid TOML: {error}.") from None
    if document.get("format") != FORMAT:
        raise SapitError(f'this is not a code file, which has the line format = "{FORMAT}".')
    if (version := check_int("version", document.get("version"), 1)) > VERSION:
        raise SapitError(
            f"the code file has version {version} and this release reads up to {VERSION}; "
            "upgrade sapit-fec."
        )
    for key, value in document.items():
        check_choice("a key", key, _KEYS)
        if key in _TEXT_KEYS and not isinstance(value, str):
            raise SapitError(f"{key} must be text in quotes; got {value!r}.")
    if not isinstance(document.get("notes", {}), dict):
        raise SapitError("notes must be a table, under the heading [notes].")
    return document


def _from_base(document: Mapping[str, Any], text: str) -> Matrix:
    lifting = check_int("lifting", document.get("lifting"), 1)
    base = document["base"]
    if isinstance(base, str):
        # Pass the line of the file on which the base matrix starts, for error messages.
        table = parse_table(base, text.count("\n", 0, max(text.find(base), 0)) + 1)
        table.check_single()  # One shift in each cell.
        base = table.grid() if len(table) else []
    shifts = as_shifts(base)
    if (shifts >= lifting).any():
        raise SapitError(
            f"base holds shift {shifts.max()}, which is not below lifting = {lifting}."
        )
    return expand(shifts, lifting)


def _from_rows(rows: Any, columns: int, key: str) -> Matrix:
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        raise SapitError(f"{key} must hold one list of columns for each row of the matrix.")
    check_size(len(rows), columns)
    entries = as_columns([column for row in rows for column in row], columns, key)
    entry_rows = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    matrix = from_entries(entry_rows, entries, (len(rows), columns))
    if matrix.nnz != entries.size:
        raise SapitError(f"a list in {key} names a column twice.")
    return matrix


def _matrix_text(matrix: Matrix, lifting: int) -> str:
    base = base_matrix(matrix, lifting) if lifting > 1 else None
    if base is not None:
        return f'lifting = {lifting}\nbase = """\n{grid_text(base)}"""\n'
    return f"columns = {matrix.shape[1]}\n" + _rows_text("rows", matrix)


def _rows_text(key: str, matrix: Matrix) -> str:
    rows = np.split(matrix.indices, matrix.indptr[1:-1])
    lists = "".join(f"  {row.tolist()},\n" for row in rows)
    return f"{key} = [\n{lists}]\n"


def _assignments(entries: Mapping[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_value(value)}\n" for key, value in entries.items())


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _value(str(key))


def _value(value: Any) -> str:
    """The value as TOML. JSON's strings and booleans are valid TOML, once DEL is escaped."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Real):
        return repr(int(value) if isinstance(value, Integral) else float(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    raise SapitError(f"notes hold text, numbers, lists and tables; got {value!r}.")
