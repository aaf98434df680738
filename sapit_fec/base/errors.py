"""The package's error and warning types, and checks of scalar settings."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real


class SapitError(ValueError):
    """A mistake in what the caller supplied. The message names the cause and the remedy.

    >>> import sapit_fec as sf
    >>> try:
    ...     sf.load_code("conv:7,5", k=0)
    ... except sf.SapitError as error:
    ...     print(error)
    k must be from 1 to 16,777,216; got 0.
    """


class UnknownKeywordError(SapitError, TypeError):
    """A keyword that a function or class does not take. Python's own error is a `TypeError`."""


class SapitWarning(UserWarning):
    """Something that runs, but probably not as the caller hopes.

    To turn every such warning into an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SapitWarning)
    """


def warn_user(message: str) -> None:
    """Issue a `SapitWarning` that points to the line where the user called the package."""
    frame, level = sys._getframe(), 1
    inner_modules = "sapit_fec.", "functools", "contextlib"  # The last two wrap some of our calls.
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(inner_modules):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SapitWarning, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the closest known word, or "" if none is close."""
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise SapitError(
            f"{name} must be one of {', '.join(choices)}; got {value!r}."
            + suggestion(value, choices)
        )
    return value


def check_int(name: str, value: object, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise SapitError(f"{name} must be a whole number; got {value!r}.")
    number = int(value)
    if number < low or (high is not None and number > high):
        bounds = f"at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise SapitError(f"{name} must be {bounds}; got {number:,}.")
    return number


def check_float(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SapitError(f"{name} must be a finite number; got {value!r}.")
    number = float(value)
    if not low <= number <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise SapitError(f"{name} must be {bounds}; got {number:g}.")
    return number


def check_flag(name: str, value: object) -> bool:
    """Return `value` as a bool, refusing text such as "false", which Python takes as true."""
    if value not in (True, False):
        raise SapitError(f"{name} must be true or false; got {value!r}.")
    return bool(value)
