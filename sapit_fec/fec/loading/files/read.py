"""Reading any supported file, whose format is told from its content."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import Content, read_content, whole_table
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.base.reading.table import Table, Text, parse_table
from sapit_fec.base.reading.variables import Variable, listing, with_fields
from sapit_fec.fec.ldpc.matrix import Matrix, as_matrix
from sapit_fec.fec.loading.files.choosing import choose_matrix, matrices
from sapit_fec.fec.loading.files.codefile import LOOKS_LIKE_TOML, CodeFile, parse_code_file
from sapit_fec.fec.loading.files.meaning import interpret
from sapit_fec.fec.loading.files.options import FileOptions
from sapit_fec.fec.loading.files.reading import Entries, Reading, is_binary
from sapit_fec.fec.loading.files.telling import doubts, tell

GENERATOR_MARK = "generator=true"
"""A comment by which a file that this package wrote says that it holds G."""

_AFF3CT_POSITIONS = "# Positions of the information bits in the codewords"
_GENERATOR_COMMENT = re.compile(rf"^[#%] {GENERATOR_MARK}[\s,;]*$", re.MULTILINE)
_LIFTING_COMMENT = re.compile(r"^# lifting=([1-9][0-9]{0,8})[\s,;]*$", re.MULTILINE)
_PROTOGRAPH_LINE = re.compile(r"^(transmitted_bits|dense|sparse)\b([\d \t,;]*)$", re.MULTILINE)
_GENERATOR_NAME = re.compile(
    r"(?i:generator|(?<![a-z])gen(?:_?mat(?:rix)?)?(?![a-z])|(?<![a-z\d])g_?mat)"
    r"|(?<![A-Za-z\d])G(?![A-Za-z]|\.?(?:hn|\d{3,4}\.))|(?<![A-Za-z\d])g(?=[._])"
)
_CHECKS_NAME = re.compile(r"(?<![A-Za-z\d])H(?![A-Za-z])|(?i:parity|pchk|pcm)")


def read_file(path: Path, options: FileOptions | None = None) -> CodeFile:
    """Read a matrix, a protograph or a code file."""
    options = options or FileOptions()
    with naming(path):
        data = read_bytes(path)
        if _is_code_file(data):
            return _code_file(decode_text(data), options)
        content = read_content(data, bit_strings=True)
        variable = choose_matrix(content, options.variable, "G" if options.generator else "H")
        if options.generator is None and _is_generator(content, variable, options):
            options = replace(options, generator=True)
        try:
            found = _matrix(content, variable, options)
        except SapitError as error:
            raise SapitError(f"{error}{_other_variables(content, variable, options)}") from None
        where = content.format + (f", variable {variable.name}" if variable.name else "")
        found = replace(found, read_as=found.read_as + f" ({where})" * (where != "text"))
        if options.generator:
            assert found.matrix is not None
            return _as_generator(found, _checks_beside(content, variable))
        if options.generator is None and found.matrix is not None:
            found = replace(found, doubts=(*found.doubts, *_named_generator(path, variable)))
        return found


def _is_code_file(data: bytes) -> bool:
    is_binary_file = data.startswith((b"MATLAB ", b"PK", b"\x93NUMPY", b"\x89HDF"))
    return not is_binary_file and bool(LOOKS_LIKE_TOML.search(decode_text(data)))


def _code_file(text: str, options: FileOptions) -> CodeFile:
    found = parse_code_file(text)
    harmless = {"n", "format"} | ({"generator"} if found.generator is not None else set())
    if found.spec is None and (stray := [name for name in options.given if name not in harmless]):
        raise SapitError(f"this code has a fixed matrix; leave out {' and '.join(stray)}.")
    return replace(found, read_as="a code file")


def _matrix(content: Content, variable: Variable, options: FileOptions) -> CodeFile:
    value = variable.read()
    if not isinstance(value, Text):
        if reading := _stored_ones(value, options):
            return interpret(reading, options)
    elif content.format == "text" and _has_protograph_words(content.text):
        return _worded_protograph(content.text, options)
    elif options.lifting is None and (stated := _LIFTING_COMMENT.search(content.text)):
        options = replace(options, lifting=int(stated[1]), format="base")
    before, has_positions, _ = content.text.partition(_AFF3CT_POSITIONS)
    table = parse_table(before, titles=True) if has_positions else whole_table(value)
    reading = tell(table, options)
    if has_positions:
        reading = replace(reading, words=f"{reading.words}, without its information positions")
    found = interpret(reading, options)
    return replace(found, doubts=(*found.doubts, *doubts(table, reading, options)))


def _stored_ones(array: Any, options: FileOptions) -> Reading | None:
    """The reading of an array that is sparse, or plainly H, with no need to try its formats."""
    if not sparse.issparse(array):
        is_real = array.ndim == 2 and array.dtype.kind in "buif" and array.size
        if is_real and (options.lifting or options.format == "base" or not is_binary(array)):
            return None
        return Reading("dense", "an array", Entries.of_ones(as_matrix(array)))
    if options.protograph and array.dtype.kind != "c":
        listed = array.tocsr().tocoo()
        counts = Table.of_array(listed.data[:, None]).values
        entries = Entries(listed.row, listed.col, counts, listed.shape)
        return Reading("pairs", "a sparse array", entries)
    if options.lifting:
        raise SapitError(
            "the file holds H itself, not a base matrix. Leave out lifting=, or add protograph to "
            "lift it with shifts drawn at random."
        )
    return Reading("pairs", "a sparse array", Entries.of_ones(as_matrix(array)))


def _has_protograph_words(text: str) -> bool:
    """Whether such a word follows the first numbers. Before them it is a title."""
    first = _PROTOGRAPH_LINE.search(text)
    return bool(first and len(parse_table(text[: first.start()], titles=True)))


def _worded_protograph(text: str, options: FileOptions) -> CodeFile:
    """The size, perhaps "transmitted_bits 1 2 4", the word "dense" or "sparse", and the counts."""
    words = dict(_PROTOGRAPH_LINE.findall(text))
    format = "pairs" if "sparse" in words else "dense"
    options = replace(options, protograph=True, header=True, format=format)
    reading = tell(parse_table(_PROTOGRAPH_LINE.sub("", text), titles=True), options)
    if "transmitted_bits" in words:
        columns, sent = max(reading.shape), parse_table(words["transmitted_bits"]).values - 1
        if not sent.size or sent.min() < 0 or sent.max() >= columns:
            raise SapitError(f"transmitted_bits lists columns from 1 to {columns}.")
        reading = replace(reading, punctured=tuple(np.setdiff1d(range(columns), sent).tolist()))
    return interpret(reading, options)


def _other_variables(content: Content, variable: Variable, options: FileOptions) -> str:
    """Where the variable was not the user's choice, which it was and which others there are."""
    if options.variable is not None or not variable.name:
        return ""
    others = [one for one in matrices(with_fields(content.variables)) if one.name != variable.name]
    choice = f"; variable= takes another: {listing(others)}" if others else ""
    return f" This is the variable {variable.name}{choice}."


def _is_generator(content: Content, variable: Variable, options: FileOptions) -> bool:
    if options.protograph:
        return False
    if variable.last_name == "G":
        everything = with_fields(content.variables) if "." in variable.name else content.variables
        return all(one.name == variable.name for one in matrices(everything))
    return bool(_GENERATOR_COMMENT.search(content.text[:4096]))


def _as_generator(found: CodeFile, checks: Matrix | None) -> CodeFile:
    return replace(found, matrix=checks, generator=found.matrix, read_as=f"G from {found.read_as}")


def _checks_beside(content: Content, generator: Variable) -> Matrix | None:
    """The variable H of the same file, which may go with G."""
    for variable in matrices(content.variables):
        if variable.name == "H" != generator.name:
            with suppress(SapitError):
                return _matrix(content, variable, FileOptions()).matrix
    return None


def _named_generator(path: Path, variable: Variable) -> list[str]:
    for what, name in (("variable", variable.last_name + "_"), ("file", path.name)):
        if _CHECKS_NAME.search(name):
            break
        if _GENERATOR_NAME.search(name):
            return [
                f"it is read as a parity-check matrix, although the {what}'s name suggests a "
                "generator matrix, whose dual code this would be. Add the word generator after "
                "the path, or generator=false if it is H."
            ]
    return []
