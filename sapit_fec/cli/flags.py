"""Groups of flags that several commands share.

A command names a group in the annotation of a parameter, and receives what the group builds from
the flags that the user gave::

    @app.command()
    @with_groups
    def rate(link: Annotated[Link, LINK], output: Annotated[Output, OUTPUT]) -> None: ...
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from sapit_fec.base.ranges import parse_number, parse_values
from sapit_fec.base.settings import REQUIRED, Setting

Reader = Callable[[str, str], Any]


def read_text(_flag: str, text: str) -> str:
    """Take a flag's text as it is."""
    return text


def read_word(_flag: str, text: str) -> str:
    """Take one word of a fixed set. Swept, such a flag takes words separated by commas."""
    return text.strip().lower()


def read_position(flag: str, text: str) -> tuple[float, ...]:
    return tuple(parse_number(flag, coordinate) for coordinate in text.split(","))


def read_part(flag: str, text: str) -> str:
    """Take a built-in name, as a word, or a plug-in's spec as it is."""
    return text if _is_spec(text) else read_word(flag, text)


_READERS: dict[str, tuple[Reader | None, str]] = {
    "int": (parse_number, "N"),
    "float": (parse_number, "X"),
    "time": (read_text, "TIME"),
    "bool": (None, ""),
    "word": (read_word, "NAME"),
    "position": (read_position, "X,Y,Z"),
    "file": (read_text, "FILE"),
    "text": (read_text, "TEXT"),
    "code": (read_text, "SPEC"),
    "constellation": (read_text, "MOD"),
    "part": (read_part, "NAME"),
    "any": (read_text, "VALUE"),
}


@dataclass(frozen=True)
class Flag:
    """One flag.

    Attributes:
        name: The keyword that it sets. The flag is spelled with hyphens.
        help: Its line in --help.
        read: Turns (flag, text) into the value. None makes it a switch.
        metavar: What --help shows for the value.
        spelling: The flag's spelling where `name` does not give it, such as "--on/--off".
        swept: Whether it gives a list: it can then be repeated, and numbers can be ranges.
        unset: A word that stands for None in place of a number.
    """

    name: str
    help: str
    read: Reader | None = parse_number
    metavar: str = "X"
    spelling: str | None = None
    swept: bool = False
    unset: str = ""

    @classmethod
    def of(cls, one: Setting) -> "Flag":
        """The flag of a declared setting."""
        word = one.name.replace("_", "-")
        choices = one.choices if one.default is not None else ()
        default = one.sweep or one.unset or _shown(one.default)
        parts = [
            one.help,
            choices and f"One of {', '.join(choices)}.",
            default and f"Default: {default}.",
        ]
        spelling = (
            f"--{word}/--no-{word}" if one.kind == "bool" and one.default is not False else None
        )
        text = " ".join(part for part in parts if part)
        return cls(one.name, text, *_READERS[one.kind], spelling=spelling, unset=one.unset)

    @property
    def flag(self) -> str:
        return self.spelling or "--" + self.name.replace("_", "-")

    def parameter(self, panel: str) -> inspect.Parameter:
        """The parameter that declares this flag to Typer. It is None unless the user gives it."""
        option = typer.Option(
            self.flag,
            help=self.help,
            metavar=self.metavar if self.read else None,
            rich_help_panel=panel,
            show_default=False,
        )
        kind: Any = bool if self.read is None else list[str] if self.swept else str
        annotation = Annotated[kind | None, option]
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )

    def value(self, given: Any) -> Any:
        if self.read is None:
            return given
        words = {self.unset: None} if self.unset else {}
        if not self.swept:
            return None if given.strip().lower() in words else self.read(self.flag, given)
        if self.read is parse_number:
            return parse_values(self.flag, ",".join(given), words)
        is_list = self.read in (read_word, read_part)
        lists = (text.split(",") if is_list and not _is_spec(text) else [text] for text in given)
        return [self.read(self.flag, text) for texts in lists for text in texts]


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

    def without(self, *names: str) -> "Group":
        """The group less some flags."""
        return replace(self, flags=tuple(flag for flag in self.flags if flag.name not in names))

    def swept(self, *names: str) -> "Group":
        """The group with the named flags, or all but switches, giving lists. It builds a dict."""
        flags = tuple(
            replace(flag, swept=True) if flag.read and (flag.name in names or not names) else flag
            for flag in self.flags
        )
        return replace(self, flags=flags, build=dict)

    def parameters(self) -> list[inspect.Parameter]:
        return [flag.parameter(self.title) for flag in self.flags]

    def collect(self, given: Mapping[str, Any]) -> Any:
        present = [flag for flag in self.flags if given[flag.name] not in (None, [])]
        return self.build(**{flag.name: flag.value(given[flag.name]) for flag in present})


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter annotated with a `Group` by that group's flags."""
    groups: dict[str, Group] = {}
    declared: list[inspect.Parameter] = []
    signature = inspect.signature(command)
    for name, parameter in signature.parameters.items():
        marks = [m for m in getattr(parameter.annotation, "__metadata__", ()) if type(m) is Group]
        if marks:
            groups[name] = marks[0]
            declared += marks[0].parameters()
        else:
            declared.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def expanded(**given: Any) -> None:
        own = {name: given[name] for name in signature.parameters if name not in groups}
        command(**own, **{name: group.collect(given) for name, group in groups.items()})

    expanded.__dict__["__signature__"] = inspect.Signature(declared)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in declared}
    return expanded


def _is_spec(text: str) -> bool:
    return bool(set(text) & set(":.="))


def _shown(default: object) -> str:
    if default is None or default is False or default is REQUIRED:
        return ""
    if isinstance(default, tuple):
        return ",".join(map(_shown, default))
    if default is True:
        return "on"
    return f"{default:g}" if isinstance(default, float) else str(default)
