"""The commands that take the name of a channel, as in `exit isi` or `design my.py:MyChannel`.

Each has a flag for every setting of its channel, so it is built only once that name is known.

docs/glossary.md defines setting and detector. `flags.py` explains how flags are declared. A `Given`
is a dict of the flags that the user gave.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import typer
from typer.core import TyperGroup

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.ranges import parse_any
from sapit_fec.base.settings import checked_values
from sapit_fec.cli.flags import Given, Group
from sapit_fec.cli.help import with_plain_help
from sapit_fec.link.channels.modulated import Modulated
from sapit_fec.link.channels.registry import (
    CHANNELS,
    ChannelType,
    find_channel,
    is_installed,
    registered_name,
)

SINGLE_CODE = [name for name in CHANNELS if name != "sapit"]

Builder = Callable[[str, ChannelType], tuple[Callable[..., None], str]]
"""From a channel's name and type to the function of its command, and that command's help."""


def channel_group(
    path: str, build: Builder, names: Collection[str], hint: str = ""
) -> type[TyperGroup]:
    """The class of the command `path`, with a subcommand for `names` and for users' channels.

    `hint` ends the error for any other word.
    """

    class ChannelGroup(TyperGroup):
        def list_commands(self, context: Any) -> list[str]:
            return [*super().list_commands(context), *names]

        def get_command(self, context: Any, name: str) -> Any:
            name = registered_name(name)
            if name in self.commands or name.startswith("-"):
                return super().get_command(context, name)
            if not (name in names or is_installed(name) or re.search(r"\.|:[^\d]", name)):
                known = self.list_commands(context)
                raise SapitError(
                    f"'{path}' takes one of {', '.join(known)}, or a channel of your own, as in "
                    f"my.py:MyChannel; got {name!r}.{suggestion(name, known) or hint}"
                )
            command, text = build(name, find_channel(name))
            holder = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
            holder.command(name, help=text)(command)
            return with_plain_help(typer.main.get_command(holder), f"{path} {name}")

    return ChannelGroup


def channel_flags(channel: ChannelType, keywords: Iterable[str], *taken: str) -> Group:
    """The flags of a channel's settings, which must not be among the command's `keywords`.

    A setting whose flag is `taken` can still be given with --option.
    """
    channel.refuse_settings(keywords, "a flag of this command")
    # These commands sweep nothing, and run the turbo loop themselves, with soft decisions.
    settings = {name: replace(one, sweep="") for name, one in channel.settings.items()}
    of_runs = ("hard", "demap_iterations") if channel.is_built_in else ()
    return Group.of("Channel", settings).without(*of_runs, *taken, "json", "option", "help")


def split_settings(channel: ChannelType, flags: Given, options: Given) -> tuple[Given, Given]:
    """The channel's settings with its detector's options, and the rest for the decoder."""
    settings = {key: value for key, value in options.items() if key in channel.settings}
    for name, value in flags.items():
        # A setting of unknown type arrives as text. Here several numbers are one value.
        values = parse_any(name, value) if channel.settings[name].kind == "any" else [value]
        settings[name] = values[0] if len(values) == 1 else values
    if repeated := flags.keys() & options.keys():
        raise SapitError(f"{repeated.pop()} is given twice, by itself and as an option; keep one.")
    built = (
        channel.create(checked_values(channel.settings, settings)) if channel.is_built_in else None
    )
    keys = built.take_receiver_options(options) if isinstance(built, Modulated) else []
    settings |= {key: options[key] for key in keys}
    return settings, {key: value for key, value in options.items() if key not in settings}
