"""Checking the keywords of a public function or class, and the types of its arguments."""

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, wraps
from numbers import Number
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

from sapit_fec.base.aliases import resolve_keys
from sapit_fec.base.errors import SapitError, UnknownKeywordError, suggestion

_Target = TypeVar("_Target", bound=Callable[..., Any])

# For these types `check_arguments` is lenient, since `check_int` and the like check them later.
_SCALARS = (bool, int, float, str)
_TYPE_NAMES: dict[Any, str] = {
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


def checked_keywords(
    owner: str, given: Mapping[str, Any], known: Collection[str]
) -> dict[str, Any]:
    """The given keywords with their aliases resolved. One that is not `known` is an error.

    `owner` is the name of the function or class that was called, for the message.
    """
    keywords = resolve_keys(given, known)
    for name in keywords:
        if name not in known:
            hint = suggestion(name, known) or f" It takes {', '.join(known)}."
            raise UnknownKeywordError(f"{owner} takes no keyword {name!r}.{hint}")
    return keywords


def with_keyword_check(target: _Target) -> _Target:
    """Make a function, or the constructor of a class, apply `checked_keywords` to each call."""
    known = list(inspect.signature(target).parameters)
    function = vars(target)["__init__"] if isinstance(target, type) else target

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **checked_keywords(target.__name__, keywords, known))

    if function is target:
        return cast(_Target, checked)
    target.__init__ = checked  # type: ignore[method-assign]
    return target


def check_arguments(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Refuse an argument of a type that its annotation rules out. `given` is `locals()`."""
    for name, (kinds, is_variadic) in _accepted_types(inspect.unwrap(function)).items():
        for value in given[name] if is_variadic else [given[name]]:
            if not any(_fits(value, kind) for kind in kinds):
                words = (_TYPE_NAMES.get(k) or f"sapit_fec's {k.__name__}" for k in kinds)
                wanted = " or ".join(words)
                raise SapitError(f"{name} must be {wanted}; got {type(value).__name__}.")


def _fits(value: Any, kind: Any) -> bool:
    """Whether `value` may be passed to a parameter that is annotated with the class `kind`."""
    if kind in _SCALARS:
        # None, arrays and text pass here, so that the later check can give a precise message.
        may_be_number = isinstance(value, Number | NoneType) or hasattr(value, "dtype")
        is_convertible = isinstance(value, os.PathLike) if kind is str else may_be_number
        return isinstance(value, str) or is_convertible
    return isinstance(value, Iterable if kind is Sequence else kind)


@cache
def _accepted_types(function: Callable[..., Any]) -> dict[str, tuple[list[Any], bool]]:
    """The classes that each parameter takes, and whether it is a `*args` parameter."""
    accepted = {}
    for name, parameter in inspect.signature(function).parameters.items():
        with suppress(NameError):  # A name that only type checkers import.
            hint = parameter.annotation
            hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
            choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
            kinds = [get_origin(choice) or choice for choice in choices]
            if parameter.kind is not parameter.VAR_KEYWORD and all(map(_is_checked, kinds)):
                accepted[name] = kinds, parameter.kind is parameter.VAR_POSITIONAL
    return accepted


def _is_checked(kind: Any) -> bool:
    """Whether `check_arguments` checks this class. It checks those that it can name in words."""
    return kind in _TYPE_NAMES or getattr(kind, "__module__", "").startswith("sapit_fec.")
