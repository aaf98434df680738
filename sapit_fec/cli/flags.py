"""Declaring flags. Every flag of every command is a `Flag`, alone or in a `Group`.

A command names them in the annotations of its parameters::

    @with_flags
    def rate(
        link: Annotated[Link, LINK],
        paths: Annotated[int, Flag("paths", "Decoding paths.", "int")] = 11,
    ) -> None: ...

The arguments of `Flag` are its name, its help, its kind of value and its placeholder in --help.
`LINK` is the `Group` in `options.py` that builds the settings of the SAPIT link, a `Link`.

For a group, the parameter receives what the group builds from the flags that the user gave. For a
single flag it receives the flag's value, or else its own default, which --help shows. A single
flag whose parameter has no default is required.

docs/glossary.md defines setting, spec and plug-in.
"""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from sapit_fec.base.aliases import aliases_of
from sapit_fec.base.errors import SapitError
from sapit_fec.base.ranges import parse_number, parse_range, parse_values
from sapit_fec.base.settings import REQUIRED, Setting

GENERAL_HEADING = "Flags"

Given = dict[str, Any]
"""The values of the flags that the user gave, by name. A group builds this by default."""


def _read_int(flag: str, text: str) -> int:
    number = parse_number(flag, text)
    if not isinstance(number, int):
        raise SapitError(f"{flag} must be a whole number; got {text!r}.")
    return number


def _read_rate(flag: str, text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise SapitError(f"{flag} needs a rate such as 0.5 or 2/3; got {text!r}.") from None


def _read_text(_flag: str, text: str) -> str:
    return text


def _read_word(_flag: str, text: str) -> str:
    return text.strip().lower()


def _read_position(flag: str, text: str) -> tuple[float, ...]:
    return tuple(parse_number(flag, coordinate) for coordinate in text.split(","))


def _read_part(flag: str, text: str) -> str:
    """Read a built-in name such as "amp". A plug-in's, such as "my.py:Mine", keeps its case."""
    return text if _is_spec(text) else _read_word(flag, text)


_KINDS: dict[str, tuple[Callable[[str, str], Any], str]] = {
    "int": (_read_int, "N"),
    "float": (lambda flag, text: float(parse_number(flag, text)), "X"),
    "rate": (_read_rate, "RATE"),
    "range": (parse_range, "RANGE"),
    "time": (_read_text, "TIME"),
    "word": (_read_word, "NAME"),
    "position": (_read_position, "X,Y,Z"),
    "path": (lambda _flag, text: Path(text).expanduser(), "FILE"),
    "file": (_read_text, "FILE"),
    "text": (_read_text, "TEXT"),
    "code": (_read_text, "SPEC"),
    "constellation": (_read_text, "MOD"),
    "part": (_read_part, "NAME"),
    "vector": (_read_text, "LIST"),
    "table": (_read_text, "NAME"),
    "any": (_read_text, "VALUE"),
}
"""For each kind of flag, the function that parses (flag, text), and the placeholder in --help.

The kinds are those of a `Setting` (see `base/settings.py`), and "rate", "range" and "path". A
"word" is put in lower case, whereas a "text" stays as typed. A "path" becomes a `Path`, whereas a
"file" stays text, as a setting stores it.
"""


@dataclass(frozen=True)
class Flag:
    """One flag.

    Attributes:
        name: The keyword that it sets. The flag is spelled with hyphens for its underscores.
        help: Its line in --help.
        kind: A key of `_KINDS`, or "bool" for a switch, which takes no value.
        metavar: The placeholder for its value in --help, if not that of its kind.
        spelling: Its spellings, separated by spaces, where `name` does not give them. A switch
            with two states is spelled like "--on/--off".
        multiple: Whether its value is a list. It can then be repeated. Numbers and words can also
            be separated by commas, and numbers can be ranges.
        unset: A word that stands for None in place of a number.
        required: Whether the command refuses to run without it.
    """

    name: str
    help: str
    kind: str = "float"
    metavar: str = ""
    spelling: str = ""
    multiple: bool = False
    unset: str = ""
    required: bool = False

    @classmethod
    def of(cls, setting: Setting) -> "Flag":
        """The flag of a declared setting."""
        sentences = [setting.help]
        if setting.choices and setting.default is not None:
            sentences.append(f"One of {', '.join(setting.choices)}.")
        if default := setting.sweep or _default_text(setting.default) or setting.unset:
            sentences.append(f"Default: {default}.")
        word = setting.name.replace("_", "-")
        can_be_negated = setting.kind == "bool" and setting.default is not False
        spelling = f"--{word}/--no-{word}" if can_be_negated else ""
        text = " ".join(sentences).strip()
        return cls(setting.name, text, setting.kind, spelling=spelling, unset=setting.unset)

    @property
    def flag(self) -> str:
        """The usual spelling, by which messages and the rules of `base/unused.py` name the flag."""
        return re.split("[ /]", self.spelling)[0] or _hyphenated(self.name)

    def parameter(self, heading: str, taken: Collection[str]) -> inspect.Parameter:
        """The parameter that declares this flag to Typer. It is None unless the user gives it.

        The aliases of its name are flags too, unless they are `taken` by the command's other flags.
        """
        aliases = [_hyphenated(alias) for alias in aliases_of(self.name) if alias not in taken]
        is_switch = self.kind == "bool"
        option = typer.Option(
            *(self.spelling or self.flag).split(),
            *aliases,
            help=self.help + " Required." * self.required,
            metavar=None if is_switch else self.metavar or _KINDS[self.kind][1],
            rich_help_panel=heading,
        )
        value_type: Any = bool if is_switch else list[str] if self.multiple else str
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=REQUIRED if self.required else None,
            annotation=Annotated[value_type | None, option],
        )

    def value(self, given: Any) -> Any:
        """Parse what Typer collected: a bool, a text, or a list of texts."""
        if self.kind == "bool":
            return given
        read = _KINDS[self.kind][0]
        none_words = {self.unset: None} if self.unset else {}
        if not self.multiple:
            return None if given.strip().lower() in none_words else read(self.flag, given)
        if self.kind in ("int", "float"):
            return parse_values(self.flag, ",".join(given), none_words)
        texts: list[str] = []
        for text in given:
            is_list = self.kind in ("word", "part") and not _is_spec(text)
            texts += text.split(",") if is_list else [text]
        return [read(self.flag, text) for text in texts]


@dataclass(frozen=True, eq=False)
class Group:
    """Flags that belong together.

    Attributes:
        title: Their heading in --help.
        flags: The flags.
        build: Called with the given flags as keywords; the command receives its result.
    """

    title: str
    flags: tuple[Flag, ...]
    build: Callable[..., Any] = dict

    @classmethod
    def of(
        cls, title: str, settings: Mapping[str, Setting], build: Callable[..., Any] = dict
    ) -> "Group":
        """The flags of declared settings."""
        return cls(title, tuple(map(Flag.of, settings.values())), build)

    @classmethod
    def single(cls, flag: Flag, default: Any) -> "Group":
        """A group of one flag, which builds that flag's value or else `default`."""
        if text := _default_text(default):
            flag = replace(flag, help=f"{flag.help} Default: {text}.")
        flag = replace(flag, required=default is REQUIRED)
        return cls(GENERAL_HEADING, (flag,), lambda **given: given.get(flag.name, default))

    def without(self, *names: str) -> "Group":
        """The same group without the named flags."""
        return replace(self, flags=tuple(flag for flag in self.flags if flag.name not in names))

    def swept(self, *names: str) -> "Group":
        """A copy of the group that builds a dict, in which the named flags give lists of values.

        With no names, every flag that takes a value gives a list.
        """
        swept = names or [flag.name for flag in self.flags if flag.kind != "bool"]
        flags = tuple(replace(f, multiple=True) if f.name in swept else f for f in self.flags)
        return replace(self, flags=flags, build=dict)

    def collect(self, given: Mapping[str, Any]) -> Any:
        """Parse the group's flags among Typer's values, and build the result."""
        present = [flag for flag in self.flags if given[flag.name] not in (None, [])]
        return self.build(**{flag.name: flag.value(given[flag.name]) for flag in present})


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command with `Flag` and `Group` annotations into one that Typer understands."""
    groups: dict[str, Group] = {}
    declared: list[inspect.Parameter] = []
    signature = inspect.signature(command)
    for name, parameter in signature.parameters.items():
        match get_args(parameter.annotation):
            case (_, Group() as group):
                groups[name] = group
            case (_, Flag() as flag):
                groups[name] = Group.single(flag, parameter.default)
            case _:  # A positional argument, or the context.
                declared.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    names = {flag.name for group in groups.values() for flag in group.flags}
    for group in groups.values():
        declared += [flag.parameter(group.title, names) for flag in group.flags]

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        others = {name: given[name] for name in signature.parameters if name not in groups}
        command(**others, **{name: group.collect(given) for name, group in groups.items()})

    expanded.__dict__["__signature__"] = inspect.Signature(declared)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in declared}
    return expanded


def _hyphenated(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_spec(text: str) -> bool:
    return bool(set(text) & set(":.="))


def _default_text(default: object) -> str:
    """A default as --help shows it, or "" if there is nothing to show."""
    if default is None or default is False or default is REQUIRED:
        return ""
    if isinstance(default, tuple):
        return ",".join(map(_default_text, default))
    if default is True:
        return "on"
    return f"{default:g}" if isinstance(default, float) else str(default)
