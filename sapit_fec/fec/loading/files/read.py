"""Reading a matrix or a code from a file of any supported format.

`base/reading` turns the bytes into named variables. This module chooses the variable that is the
matrix. If it is a table of numbers, `detect_format` finds which layout it has, and `interpret`
turns the numbers into H or a protograph. A `Reading` (candidates.py) is one way to parse numbers as
a matrix. The result is a `CodeFile`, which holds what a file of any format says about a code.

A variable may be a field of a struct, such as code.H, whose `last_name` is H. `with_fields` lists
the fields along with the variables.
"""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy import sparse

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.content import Content, integer_table, read_content
from sapit_fec.base.reading.disk import decode_text, naming, read_bytes
from sapit_fec.base.reading.skipped import Skipped
from sapit_fec.base.reading.table import Table, Text
from sapit_fec.base.reading.unmarked_labels import AmbiguousError
from sapit_fec.base.reading.variables import Variable, listing, with_fields
from sapit_fec.fec.ldpc.matrix import Matrix, as_matrix
from sapit_fec.fec.loading.files.candidates import Entries, Reading, is_binary
from sapit_fec.fec.loading.files.choose_variable import choose_matrix, matrices
from sapit_fec.fec.loading.files.codefile import LOOKS_LIKE_TOML, CodeFile, parse_code_file
from sapit_fec.fec.loading.files.interpret import HOLDS_H_MESSAGE, interpret
from sapit_fec.fec.loading.files.matrix_text import matrix_from_table, matrix_from_text
from sapit_fec.fec.loading.files.named_sparse import read_sparse_parts, sparse_parts
from sapit_fec.fec.loading.files.options import FileOptions

GENERATOR_MARK = "generator=true"
"""A comment by which a file that this package wrote says that it holds G."""

_GENERATOR_COMMENT = re.compile(rf"^[#%] {GENERATOR_MARK}[\s,;]*$", re.MULTILINE)
# Names that suggest a generator matrix. The first line matches the words generator, gen, gen_mat
# and g_mat in any case. The second matches a G on its own, as in G_648.txt, or a g before "." or
# "_". It leaves out the names of ITU standards, such as G.hn or G.9960.txt.
_GENERATOR_NAME = re.compile(
    r"(?i:generator|(?<![a-z])gen(?:_?mat(?:rix)?)?(?![a-z])|(?<![a-z\d])g_?mat)"
    r"|(?<![A-Za-z\d])G(?![A-Za-z]|\.?(?:hn|\d{3,4}\.))|(?<![A-Za-z\d])g(?=[._])"
)
# Names that suggest a parity-check matrix.
_CHECKS_NAME = re.compile(r"(?<![A-Za-z\d])H(?![A-Za-z])|(?i:parity|pchk|pcm)")


def read_file(path: Path, options: FileOptions | None = None) -> CodeFile:
    """Read a matrix, a protograph or a code file."""
    options = options or FileOptions()
    with naming(path):
        data = read_bytes(path)
        if _is_code_file(data):
            return _code_file(decode_text(data), options)
        content = read_content(data)
        # The pointers, indices and values of a sparse matrix, if they are separate variables.
        parts = sparse_parts(content.variables)
        if parts and options.variable is None and not matrices(content.variables):
            parsed = interpret(read_sparse_parts(parts), options)
            parsed = _with_origin(parsed, content, *parts.values())
            return _as_generator(parsed, None) if options.generator else parsed
        return _chosen_matrix(path, content, options, parts)


def _chosen_matrix(
    path: Path, content: Content, options: FileOptions, parts: dict[str, Variable]
) -> CodeFile:
    default_name = "G" if options.generator else "H"
    variable = choose_matrix(
        content, options.variable, default_name, lambda one: _is_readable(content, one, options)
    )
    if options.generator is None and _is_generator(content, variable, options):
        options = replace(options, generator=True)
    try:
        parsed = _matrix(content, variable, options)
    except SapitError as error:
        raise SapitError(f"{error}{_other_variables(content, variable, options)}") from None
    if variable in parts.values():
        rest = Skipped.data("the rest of the sparse matrix", "Leave out variable= to read it.")
        parsed = replace(parsed, skipped=(*parsed.skipped, rest))
    if options.generator:
        checks, variables_of_h = _checks_beside(content, variable)
        return _as_generator(_with_origin(parsed, content, variable, *variables_of_h), checks)
    if options.generator is None and parsed.matrix is not None:
        parsed = replace(parsed, warnings=(*parsed.warnings, *_name_warning(path, variable)))
    return _with_origin(parsed, content, variable)


def _with_origin(parsed: CodeFile, content: Content, *used: Variable) -> CodeFile:
    """Add to a matrix where in the file it was, and what else the file holds."""
    names = ", ".join(variable.name for variable in used if variable.name)
    noun = "variables" if len(used) > 1 else "variable"
    where = f"{content.format}, {noun} {names}" if names else content.format
    return replace(
        parsed,
        read_as=parsed.read_as if where == "text" else f"{parsed.read_as} ({where})",
        skipped=(*parsed.skipped, *content.skipped_beside(*used)),
    )


def _is_code_file(data: bytes) -> bool:
    is_binary_file = data.startswith((b"MATLAB ", b"PK", b"\x93NUMPY", b"\x89HDF"))
    return not is_binary_file and bool(LOOKS_LIKE_TOML.search(decode_text(data)))


def _code_file(text: str, options: FileOptions) -> CodeFile:
    parsed = parse_code_file(text)
    harmless = {"n", "format"} | ({"generator"} if parsed.generator is not None else set())
    extra_keys = [name for name in options.given if name not in harmless]
    if parsed.spec is None and extra_keys:
        raise SapitError(f"this code has a fixed matrix; leave out {' and '.join(extra_keys)}.")
    return replace(parsed, read_as="a code file")


def _matrix(content: Content, variable: Variable, options: FileOptions) -> CodeFile:
    value = variable.read()
    if isinstance(value, Text):
        return matrix_from_text(value, content.text, options)
    if reading := _array_reading(value, options):
        return interpret(reading, options)
    return matrix_from_table(integer_table(value), options)


def _is_readable(content: Content, variable: Variable, options: FileOptions) -> bool:
    """Whether the variable is a matrix, even one that is transposed or needs further options."""
    try:
        _matrix(content, variable, replace(options, transpose=options.transpose or False))
    except SapitError as error:
        return isinstance(error, AmbiguousError)
    return True


def _array_reading(array: Any, options: FileOptions) -> Reading | None:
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
        raise SapitError(HOLDS_H_MESSAGE)
    return Reading("pairs", "a sparse array", Entries.of_ones(as_matrix(array)))


def _other_variables(content: Content, variable: Variable, options: FileOptions) -> str:
    """For an error: which variable was read, if the user named none, and the other matrices."""
    if options.variable is not None or not variable.name:
        return ""
    others = [one for one in matrices(with_fields(content.variables)) if one.name != variable.name]
    choice = f"; variable= takes another: {listing(others)}" if others else ""
    return f" This is the variable {variable.name}{choice}."


def _is_generator(content: Content, variable: Variable, options: FileOptions) -> bool:
    """Whether the file's only matrix is called G, or else a comment near its top marks it as G."""
    if options.protograph:
        return False
    if variable.last_name == "G":
        everything = with_fields(content.variables) if "." in variable.name else content.variables
        return all(one.name == variable.name for one in matrices(everything))
    return bool(_GENERATOR_COMMENT.search(content.text[:4096]))


def _as_generator(parsed: CodeFile, checks: Matrix | None) -> CodeFile:
    read_as = f"G from {parsed.read_as}"
    return replace(parsed, matrix=checks, generator=parsed.matrix, read_as=read_as)


def _checks_beside(content: Content, generator: Variable) -> tuple[Matrix | None, list[Variable]]:
    """The matrix H of the same file, which may go with G, and its variable."""
    for variable in matrices(content.variables):
        if variable.name == "H" and generator.name != "H":
            with suppress(SapitError):
                return _matrix(content, variable, FileOptions()).matrix, [variable]
    return None, []


def _name_warning(path: Path, variable: Variable) -> list[str]:
    """A warning if a matrix that was read as H has a variable or file name that suggests G."""
    # The "_" lets a variable called g match the pattern, as the file g.txt does.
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
