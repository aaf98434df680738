"""Warnings about settings that a user gave but that have no effect.

A function, a command or a `Link` (see link/settings.py) lists its `Unused` rules, and `warn_unused`
compares them with what was given. This module imports no numerical library, so that `--help` can
read it.

docs/glossary.md defines setting, sweep and point.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from sapit_fec.base.errors import warn_user


class Unused(NamedTuple):
    """A rule: the settings `names` have no effect if `applies` is true.

    `reason` completes the sentence "NAME has no effect ...".
    """

    names: Collection[str]
    applies: bool
    reason: str


Case = tuple[Collection[str], Collection[Unused]]
"""The names that were given for one computation, and the rules for that computation."""


class DefaultFloat(float):
    """The default of an argument. `isinstance` tells it from an equal value that was given."""


class DefaultInt(int):
    """The same for a whole number."""


def given_names(values: Mapping[str, Any]) -> list[str]:
    """The names of the values that the user chose: all but None, False and marked defaults."""
    return [
        name
        for name, value in values.items()
        if not (value is None or value is False or isinstance(value, DefaultFloat | DefaultInt))
    ]


def warn_unused(*cases: Case) -> None:
    """Warn of each setting that is unused in every case for which it was given.

    A sweep or a comparison passes a case for each of its points, so a setting that matters for
    some of them draws no warning.
    """
    reasons: dict[str, list[str]] = {}
    for given, rules in cases:
        for name in given:
            reasons.setdefault(name, []).append(_reason(name, rules))
    for name, found in reasons.items():
        if all(found):
            warn_user(f"{name} has no effect {found[0]}.")


def _reason(name: str, rules: Iterable[Unused]) -> str:
    return next((rule.reason for rule in rules if rule.applies and name in rule.names), "")
