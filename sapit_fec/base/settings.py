"""Declared settings. Validation, flags, TOML keys, sweeps, hashes and axis titles derive from them.

A channel, a receiver or a decoder declares a setting as a field of a dataclass, with `setting(...)`
as its default. Modules of declarations import no numerical library, so that `--help` stays fast.

docs/glossary.md defines setting, sweep, axis, hash, rule, spec and plug-in.
"""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from sapit_fec.base.arguments import with_keyword_check
from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.base.ranges import parse_duration, parse_vector

# The type of a setting's value. A "time" is a duration in seconds, or text such as "15m". A "word"
# is one of `choices`, a "position" is three coordinates in metres, and a "file" is a path. A "text"
# is any string. A "code" is an error-correcting code or its spec. A "part" names a component, such
# as a receiver, by a built-in name or a plug-in's spec. A "vector" is a name or some real or
# complex numbers, and a "table" is a name, a path or rows of numbers.
Kind = Literal[
    "int",
    "float",
    "time",
    "bool",
    "word",
    "position",
    "file",
    "text",
    "code",
    "constellation",
    "part",
    "vector",
    "table",
    "any",
]

REQUIRED: Any = inspect.Parameter.empty
"""The default of a setting that must be given."""

_KEY = "sapit_fec"
_KIND_OF_TYPE: dict[type, Kind] = {bool: "bool", int: "int", float: "float"}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """One declared setting. `setting` explains the fields."""

    name: str = ""
    default: Any = None
    help: str = ""
    kind: Kind = "any"
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    title: str = ""
    sweep: str = ""
    unset: str = ""
    replaces: str = ""
    rules: tuple[str, ...] = ()

    @property
    def is_number(self) -> bool:
        return self.kind in ("int", "float")

    @property
    def axis_title(self) -> str:
        return self.title or self.name.replace("_", " ").capitalize()

    def checked(self, value: Any) -> Any:
        """Check a value, and convert it to the Python type of the setting's kind."""
        is_unset = value is None or (self.unset and isinstance(value, str) and value == self.unset)
        if is_unset and (self.default is None or self.unset):
            return None
        if self.kind == "int":
            high = None if self.high is None else int(self.high)
            return check_int(self.name, value, int(self.low or 0), high)
        if self.kind == "time" and isinstance(value, str):
            value = parse_duration(self.name, value)
        if self.kind in ("float", "time"):
            low = -math.inf if self.low is None else self.low
            return check_float(self.name, value, low, math.inf if self.high is None else self.high)
        if self.kind == "bool":
            return check_flag(self.name, value)
        if self.kind == "word":
            return check_choice(self.name, value, self.choices)
        if self.kind == "position":
            if not isinstance(value, tuple | list) or len(value) != 3:
                raise SapitError(f"{self.name} must be three coordinates in metres; got {value!r}.")
            return tuple(check_float(self.name, coordinate, -1e9, 1e9) for coordinate in value)
        if self.kind == "vector":
            return parse_vector(self.name, value)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def is_default(self, value: Any) -> bool:
        is_comparable = value is None or isinstance(value, int | float | str | tuple)
        # `is True` is needed because `==` gives an array if the default is one.
        return value is self.default or (is_comparable and (value == self.default) is True)

    def applies(self, value: Any, rule: str | None) -> bool:
        """Whether this value is valid for a decoder whose algorithm is `rule`."""
        if self.choices and value not in self.choices:
            return False
        return not self.rules or rule in self.rules or self.is_default(value)


@with_keyword_check
def setting(
    default: Any,
    help: str = "",
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Iterable[str] = (),
    title: str = "",
    sweep: str = "",
    kind: Kind | None = None,
    unset: str = "",
    replaces: str = "",
    rules: Iterable[str] = (),
) -> Any:
    """Declare a field of a dataclass as a setting of a channel, a receiver or a decoder.

    Args:
        default: Its value unless one is given.
        help: Its line in `--help`.
        low: The least number that it takes. For whole numbers it is 0 unless given.
        high: The greatest number that it takes.
        choices: The words that it takes.
        title: The title of an axis along which it is swept.
        sweep: Its default sweep, such as "0:1:4" (start:step:stop). It applies only to the setting
            along which a channel's curves run, such as `ebn0`, and only if no value is given.
        kind: "int", "float", "bool" or "word", if neither `default` nor `choices` implies it.
            `Kind` lists the further kinds that the package's own settings use.
        unset: A word that stands for None, such as "perfect".
        replaces: The setting to which this one is an alternative, as `esn0` is to `ebn0`.
        rules: For a decoder's option, the only rules (decoding algorithms) that use it.

    Returns:
        A `dataclasses.field` with that default.

    >>> from dataclasses import dataclass
    >>> @dataclass
    ... class Fading:
    ...     depth: float = setting(0.5, "Depth of the fades.", low=0, high=1, title="Depth")
    >>> Fading().depth
    0.5
    """
    choices = tuple(choices)
    declaration = Setting(
        default=default,
        help=help,
        kind=kind or ("word" if choices else _KIND_OF_TYPE.get(type(default), "any")),
        low=low,
        high=high,
        choices=choices,
        title=title,
        sweep=sweep,
        unset=unset,
        replaces=replaces,
        rules=tuple(rules),
    )
    return dataclasses.field(default=default, metadata={_KEY: declaration})


class DerivedSetting(property):
    """A property that the constructor also takes, as another way to give one of the fields."""

    def __init__(self, getter: Callable[[Any], Any], field: Any) -> None:
        super().__init__(getter)
        self.__doc__ = getter.__doc__
        self.setting: Setting = field.metadata[_KEY]

    def __set_name__(self, owner: type, name: str) -> None:
        self.setting = replace(self.setting, name=name)


def declared(owner: Any, skip: int = 0) -> dict[str, Setting]:
    """The settings that a class or function takes, by name, after its first `skip` parameters.

    A keyword that is not declared with `setting` is a setting that takes any value.
    """
    members = inspect.getmembers(owner)
    known = {name: one.setting for name, one in members if isinstance(one, DerivedSetting)}
    if dataclasses.is_dataclass(owner):
        known |= {f.name: f.metadata[_KEY] for f in dataclasses.fields(owner) if _KEY in f.metadata}
    return {
        p.name: replace(known.get(p.name, Setting(default=p.default)), name=p.name)
        for p in list(inspect.signature(owner).parameters.values())[skip:]
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }


def check_settings(record: Any) -> None:
    """Check the declared fields of a dataclass, frozen or not, and convert their values."""
    for field in dataclasses.fields(record):
        if _KEY in field.metadata:
            option = replace(field.metadata[_KEY], name=field.name)
            object.__setattr__(record, field.name, option.checked(getattr(record, field.name)))


def checked_values(settings: Mapping[str, Setting], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given values that are among `settings`, checked."""
    values = {name: one.checked(given[name]) for name, one in settings.items() if name in given}
    for name, value in values.items():
        other = settings[name].replaces  # It is "" if the setting has no alternative.
        if value is not None and other in values:
            raise SapitError(f"Give {other} or {name}, not both: they set the same thing.")
    return values
