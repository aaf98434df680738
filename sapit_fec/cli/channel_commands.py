"""The commands that take the name of a channel, as in `exit isi` or `design my.py:MyChannel`.

Each has a flag for every setting of its channel, so it is built only once that name is known.

docs/glossary.md defines setting and detector. `flags.py` explains how flags are declared. A `Given`
is a dict of the flags that the user gave.
"""

from collections.abc import Callable, Collection
from typing import Any

import typer
from typer.core import TyperGroup

from sapit_fec.base.errors import SapitError
from sapit_fec.cli.flags import Given, Group
from sapit_fec.cli.help import with_plain_help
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


def channel_group(path: str, build: Builder, names: Collection[str]) -> type[TyperGroup]:
    """The class of the command `path`, with a subcommand for `names` and for users' channels."""

    class ChannelGroup(TyperGroup):
        def list_commands(self, context: Any) -> list[str]:
            return [*super().list_commands(context), *names]

        def get_command(self, context: Any, name: str) -> Any:
            name = registered_name(name)
            if name in self.commands or name.startswith("-") or name in CHANNELS.keys() - names:
                return super().get_command(context, name)
            # Beside other subcommands, an unknown word is more likely a misspelling of those.
            if self.commands and not (name in names or set(name) & set(":.") or is_installed(name)):
                return None
            command, text = build(name, find_channel(name))
            holder = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
            holder.command(name, help=text)(command)
            return with_plain_help(typer.main.get_command(holder), f"{path} {name}")

    return ChannelGroup


def channel_flags(channel: ChannelType, *taken: str) -> Group:
    """The flags of a channel's settings. Any whose name is `taken` is left to --option."""
    # A chart or a design runs the turbo loop itself, which needs soft decisions.
    of_runs = ("hard", "demap_iterations") if channel.is_built_in else ()
    return Group.of("Channel", channel.settings).without(*of_runs, *taken, "help")


def split_settings(channel: ChannelType, flags: Given, options: Given) -> tuple[Given, Given]:
    """The channel's settings with its detector's options, and the rest for the decoder."""
    from sapit_fec.base.ranges import parse_any
    from sapit_fec.link.channels.modulated import Modulated
    from sapit_fec.link.channels.swept import SweptChannel

    settings = {key: value for key, value in options.items() if key in channel.settings}
    for name, value in flags.items():
        # A setting of unknown type arrives as text. Here several numbers are one value.
        values = parse_any(name, value) if channel.settings[name].kind == "any" else [value]
        settings[name] = values[0] if len(values) == 1 else values
    if repeated := flags.keys() & options.keys():
        raise SapitError(f"{repeated.pop()} is given twice, by itself and as an option; keep one.")
    built = SweptChannel.of(channel.name, settings).channel if channel.is_built_in else None
    keys = built.take_receiver_options(options) if isinstance(built, Modulated) else []
    settings |= {key: options[key] for key in keys}
    return settings, {key: value for key, value in options.items() if key not in settings}
