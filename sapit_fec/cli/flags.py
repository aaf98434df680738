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

from sapit_fec.base.ranges import parse_number, parse_range

Reader = Callable[[str, str], Any]


def read_text(_flag: str, text: str) -> str:
    """Take a flag's text as it is."""
    return text


def read_word(_flag: str, text: str) -> str:
    """Take one word of a fixed set. Swept, such a flag takes words separated by commas."""
    return text.strip().lower()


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
    """

    name: str
    help: str
    read: Reader | None = parse_number
    metavar: str = "X"
    spelling: str | None = None
    swept: bool = False

    @property
    def flag(self) -> str:
        return self.spelling or "--" + self.name.replace("_", "-")

    def parameter(self, panel: str, default: object) -> inspect.Parameter:
        """The parameter that declares this flag to Typer. It is None unless the user gives it."""
        option = typer.Option(
            self.flag,
            help=self.help if default is None else f"{self.help} Default: {_shown(default)}.",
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
        if not self.swept:
            return self.read(self.flag, given)
        if self.read is parse_number:
            return parse_range(self.flag, ",".join(given))
        texts = ",".join(given).split(",") if self.read is read_word else given
        return [self.read(self.flag, text) for text in texts]


@dataclass(frozen=True, eq=False)
class Group:
    """Flags that belong together.

    Attributes:
        title: Their heading in --help.
        flags: The flags.
        build: Called with the given flags as keywords; the command receives its result.
        defaults: An object whose attributes --help shows as the defaults.
    """

    title: str
    flags: tuple[Flag, ...]
    build: Callable[..., Any] = dict
    defaults: object = None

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
        return [f.parameter(self.title, getattr(self.defaults, f.name, None)) for f in self.flags]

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


def _shown(default: object) -> str:
    if isinstance(default, tuple):
        return ",".join(map(_shown, default))
    if isinstance(default, bool):
        return "on" if default else "off"
    return f"{default:g}" if isinstance(default, float) else str(default)
