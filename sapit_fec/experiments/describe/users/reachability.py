"""Finding the string constants that occur only in a plug-in's unreachable code.

A file that a plug-in names is hashed with it. A name in code that the plug-in never runs, such as
that of a figure in a script's `main`, must be left out, or each new figure would change the hash.

This is dead-code detection by name: a definition is reachable if reachable code uses its name, in
any module and on any object. Whatever cannot be decided that way is taken to be reachable.

docs/glossary.md defines plug-in and spec.
"""

import ast
import builtins
import dataclasses
import functools
import os.path
import pathlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import CodeType

from sapit_fec.experiments.describe.users import bytecode

_CONTRACT_MEMBERS = {
    *("k", "n", "encode", "decode", "decoder", "decoder_options", "describe", "rules"),
    *("with_memory", "revision", "send", "axis", "iterate", "costly_iterations"),
}
"""The members of a plug-in that sapit-fec itself uses."""

_REFLECTION = {
    *("eval", "exec", "globals", "locals", "vars", "__dict__", "__getattribute__"),
    *("getattr", "getmembers", "attrgetter", "methodcaller", "asdict", "astuple"),
}
"""Code that uses one of these can reach a definition without spelling out its name."""


@dataclass(frozen=True, eq=False)
class _Statement:
    """A function, an assignment or another statement.

    Attributes:
        defines: The names that the statement binds. It becomes reachable once one of them is used.
            If there are none, it is reachable whenever its owner is.
        uses: The variables and attributes that the statement names.
        strings: Its string constants.
        owner: The class that it is a member of, which must be reachable too.
    """

    defines: set[str]
    uses: set[str]
    strings: set[str]
    owner: "_Statement | None" = None


class Reachability:
    """Collects a plug-in's code, and finds the strings that occur only in unreachable parts."""

    def __init__(self) -> None:
        self._statements: list[_Statement] = []
        self._classes: set[str] = {"object"}

    def mark_as_used(self, strings: Iterable[str]) -> None:
        """Add the names that a spec asks for, or the text that an object or an option holds."""
        self._statements.append(_Statement(set(), set(), set(strings)))

    def add_function(self, code: CodeType, *, is_method: bool) -> None:
        """Add a function that was found by following the references of a live object.

        A method is reachable only if its name is used. Any other function always is.
        """
        defines = {code.co_name} if is_method and not _is_special(code.co_name) else set()
        self._statements.append(_Statement(defines, bytecode.names(code), bytecode.strings(code)))

    def add_module(self, source: bytes | str, *, is_installed: bool) -> None:
        """Add a module. If it is installed, its uses of `_REFLECTION` are ignored."""
        for item in self._split(bytecode.statements_run_on_import(source), None):
            item.uses.difference_update(_REFLECTION if is_installed else ())
            self._statements.append(item)

    def unreachable_strings(self) -> set[str]:
        # None is the owner of the statements outside classes, and counts as reached from the start.
        used, reached = set(_CONTRACT_MEMBERS), set[_Statement | None]([None])
        while found := [
            item
            for item in self._statements
            if item not in reached and item.owner in reached
            if not item.defines or item.defines & used
        ]:
            reached.update(found)
            used.update(*(item.uses | item.strings for item in found))
        if any(item and item.uses & _REFLECTION for item in reached):
            return set()
        reachable = {text for item in reached if item for text in item.strings}
        return {text for item in self._statements for text in item.strings} - reachable

    def _split(self, body: Sequence[ast.stmt], owner: _Statement | None) -> Iterator[_Statement]:
        for node in body:
            if isinstance(node, ast.ImportFrom):
                yield from (_Statement({a.asname}, {a.name}, set()) for a in node.names if a.asname)
            elif isinstance(node, ast.ClassDef) and self._has_known_bases(node):
                self._classes.add(node.name)
                head = _statement(_defined_names(node), [*node.bases, *node.decorator_list], owner)
                yield head
                yield from self._split(node.body, head)
            else:
                yield _statement(_defined_names(node), [node], owner)

    def _has_known_bases(self, node: ast.ClassDef) -> bool:
        """A library's base class may call any method, as `torch.nn.Module` calls `forward`."""
        return not node.keywords and all(_last_name(base) in self._classes for base in node.bases)


def _defined_names(node: ast.stmt) -> set[str]:
    """The names that a statement binds, if it has no other effect. Otherwise none."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        # A base class, or a decorator from elsewhere, may put the definition into a registry.
        is_inert = _all_from(node.decorator_list, builtins, functools, dataclasses)
        is_subclass = isinstance(node, ast.ClassDef) and bool(node.bases or node.keywords)
        return {node.name} if is_inert and not is_subclass and not _is_special(node.name) else set()
    if isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        calls = [part for part in ast.walk(node) if isinstance(part, ast.Call)]
        names = [target.id for target in targets if isinstance(target, ast.Name)]
        if len(names) == len(targets) and _all_from(calls, pathlib, pathlib.Path, os.path):
            return set(names)
    return set()


def _statement(defines: set[str], nodes: Iterable[ast.AST], owner: _Statement | None) -> _Statement:
    parts = [part for node in nodes for part in ast.walk(node)]
    constants = {part.value for part in parts if isinstance(part, ast.Constant)}
    # getattr(x, "name") is no reflection, since the string counts as a use of the name.
    spelled_out = {
        part.func for part in parts if isinstance(part, ast.Call) and _is_constant_getattr(part)
    }
    named = (part for part in parts if isinstance(part, ast.Name | ast.Attribute))
    uses = {_last_name(part) for part in named if part not in spelled_out}
    uses |= {part.name for part in parts if isinstance(part, ast.alias)}
    return _Statement(defines, uses, {text for text in constants if isinstance(text, str)}, owner)


def _is_constant_getattr(call: ast.Call) -> bool:
    has_constant_name = len(call.args) > 1 and isinstance(call.args[1], ast.Constant)
    return _last_name(call) == "getattr" and has_constant_name


def _all_from(nodes: Iterable[ast.expr], *namespaces: object) -> bool:
    """Whether the last name of each node is an attribute of one of these modules or classes."""
    return all(any(hasattr(space, _last_name(node)) for space in namespaces) for node in nodes)


def _last_name(node: ast.expr) -> str:
    """The `c` of `a.b.c` or of `a.b.c(...)`."""
    node = node.func if isinstance(node, ast.Call) else node
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", "")


def _is_special(name: str) -> bool:
    """Python itself calls methods such as `__init__`."""
    return name.startswith("__")
