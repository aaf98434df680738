"""Checking the arguments of a public function against its annotations."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from numbers import Number
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from sapit_fec.base.errors import SapitError

# Where one of these is wanted any of them passes here, and the value's own check decides.
_SCALARS = (bool, int, float, str)
_WORDS: dict[Any, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    Mapping: "a dict",
    Sequence: "a list",
    Iterable: "a list",
    Callable: "a function",
    NoneType: "None",
}


def check_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Refuse an argument of a type that its annotation rules out. `given` is `locals()`."""
    for name, (kinds, is_many) in _wanted(function).items():
        for value in given[name] if is_many else [given[name]]:
            if not any(_fits(value, kind) for kind in kinds):
                words = (_WORDS.get(kind) or f"sapit_fec's {kind.__name__}" for kind in kinds)
                raise SapitError(
                    f"{name} must be {' or '.join(words)}; got {type(value).__name__}."
                )


def _fits(value: Any, kind: Any) -> bool:
    if kind in _SCALARS:
        is_scalar = isinstance(value, Number | NoneType) or hasattr(value, "dtype")
        is_near = isinstance(value, os.PathLike) if kind is str else is_scalar
        return isinstance(value, str) or is_near
    return isinstance(value, Iterable if kind is Sequence else kind)


@cache
def _wanted(function: Callable[..., Any]) -> dict[str, tuple[list[Any], bool]]:
    """The classes that each parameter takes, and whether it stands for many arguments."""
    wanted = {}
    for name, one in inspect.signature(function).parameters.items():
        with suppress(NameError):  # A name that only type checkers import.
            hint = one.annotation
            hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
            choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
            kinds = [get_origin(choice) or choice for choice in choices]
            if one.kind is not one.VAR_KEYWORD and all(map(_is_checked, kinds)):
                wanted[name] = kinds, one.kind is one.VAR_POSITIONAL
    return wanted


def _is_checked(kind: Any) -> bool:
    return kind in _WORDS or getattr(kind, "__module__", "").startswith("sapit_fec.")
