"""Inspecting Python bytecode: the names that it uses, and whether its file still matches it.

Stored error counts are reused only while the hash of their point is unchanged. For a plug-in, the
hash must cover the functions, variables and modules that it uses, and its bytecode names them.

docs/glossary.md defines hash, point and plug-in.
"""

import ast
import dis
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any

# Functions and methods that iterate over a dict, or can do so.
_ITERATING = {"items", "values", "keys", "popitem", "iter", "list", "tuple", "enumerate", "zip"}


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions and classes in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def names(code: CodeType) -> set[str]:
    """The global variables and attributes that the code names."""
    return {name for part in nested(code) for name in part.co_names}


def global_names(code: CodeType) -> list[str]:
    """The global variables and built-ins that the code reads."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    return sorted({op.argval for op in _instructions(code) if op.opname in loads})


def strings(code: CodeType) -> set[str]:
    """The string constants in the code."""

    def flatten(constants: Any) -> Iterator[str]:
        for constant in constants:
            if isinstance(constant, tuple | frozenset):
                yield from flatten(constant)
            elif isinstance(constant, str):
                yield constant

    return {text for part in nested(code) for text in flatten(part.co_consts)}


def imports(code: CodeType, package: str) -> Iterator[str]:
    """The modules that the code may import, at its top level or in a function.

    Relative imports start from `package`, the dotted name of the package that holds the code.
    """
    instructions = _instructions(code)
    for index, op in enumerate(instructions):
        if op.opname == "IMPORT_NAME":
            # The two instructions before it load the number of leading dots, and the names after
            # "import" in a from-import.
            level, members = instructions[index - 2].argval, instructions[index - 1].argval
            # One dot is the package itself, and each further dot removes its last component.
            parents = package.rsplit(".", level - 1)[:1] if level else []
            name = ".".join(filter(None, [*parents, op.argval]))
            yield name
            yield from (f"{name}.{member}" for member in members or ())
            if not members:
                yield name.partition(".")[0]


def may_iterate(code: CodeType) -> bool:
    """A rough test for a loop that could be over a dict. It does not know the types of values.

    It is true if the code loops over or unpacks a variable or an attribute, or uses a name in
    `_ITERATING`. Such a loop can depend on the order of a dict's keys, which the hash of
    experiments/legacy/objects.py leaves out. A loop over range(...) or a constant does not count.
    """
    takes_items = ("GET_ITER", "UNPACK_SEQUENCE", "LIST_EXTEND")
    return bool(names(code) & _ITERATING) or any(
        second.opname in takes_items
        and first.opname.startswith("LOAD")
        and "CONST" not in first.opname
        for first, second in pairwise(_instructions(code))
    )


def as_text(code: CodeType) -> str:
    """The instructions, names and constants of the code, without its own name or location."""

    def constant(value: Any) -> Any:
        if isinstance(value, frozenset):
            return sorted(map(repr, value))
        return as_text(value) if isinstance(value, CodeType) else value

    variables = code.co_names, code.co_varnames, code.co_freevars
    return repr((code.co_code, variables, [constant(value) for value in code.co_consts]))


def is_stale(code: CodeType) -> bool:
    """Whether the code's file was edited after it was loaded, and no longer compiles to it."""
    try:
        source = Path(code.co_filename).read_bytes()
    except (OSError, ValueError):
        return False
    return (code.co_firstlineno, as_text(code)) not in _definitions(source)


@lru_cache(64)
def _definitions(source: bytes) -> set[tuple[int, str]]:
    code = compiled(source)
    return {(part.co_firstlineno, as_text(part)) for part in nested(code)} if code else set()


@lru_cache(64)
def compiled(source: bytes | str, *, skip_main_block: bool = False) -> CodeType | None:
    """A module's code, with or without its `__main__` block, or None if it is invalid."""
    with warnings.catch_warnings(action="ignore"):
        try:
            body = statements_run_on_import(source) if skip_main_block else ast.parse(source).body
            return compile(ast.Module(body, []), "", "exec", dont_inherit=True)
        except (SyntaxError, ValueError):
            return None


def statements_run_on_import(source: bytes | str) -> list[ast.stmt]:
    """A module's statements, without its `if __name__ == "__main__"` block."""
    with warnings.catch_warnings(action="ignore"):
        return [node for node in ast.parse(source).body if not _is_main_block(node)]


def _is_main_block(node: ast.stmt) -> bool:
    has_no_else = isinstance(node, ast.If) and not node.orelse
    return has_no_else and ast.unparse(node.test) == "__name__ == '__main__'"  # type: ignore[attr-defined]


@lru_cache(1024)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    instructions = (op for part in nested(code) for op in dis.get_instructions(part))
    return [op for op in instructions if op.opname != "EXTENDED_ARG"]
