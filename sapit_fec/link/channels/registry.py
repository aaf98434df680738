"""The built-in channels, and finding any channel's class and settings."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from sapit_fec.base.errors import SapitError, check_choice, suggestion
from sapit_fec.base.settings import Setting, declared

ENTRY_POINT_GROUP = "sapit_fec.channels"

CHANNELS = {
    "sapit": "settings:Link",
    "awgn": "channels.gaussian:Awgn",
    "rayleigh": "channels.gaussian:Rayleigh",
    "bsc": "channels.bsc:BinarySymmetric",
    "bec": "channels.bec:BinaryErasure",
}


@dataclass(frozen=True)
class ChannelType:
    """A kind of channel.

    Attributes:
        name: What results call it.
        build: Makes a channel from its settings.
        settings: Their declarations.
        given: The values that a spec or an object came with.
    """

    name: str
    build: Any
    settings: Mapping[str, Setting]
    given: Mapping[str, Any]

    @property
    def axis(self) -> str:
        """The setting that error rates are usually drawn against."""
        if (named := getattr(self.build, "axis", None)) is not None:
            return check_choice(f"The axis of {self.name}", named, self.settings)
        return next(iter(self.settings), "channel")


def find_channel(channel: Any) -> ChannelType:
    """The type of a name, a spec such as "my.py:MyChannel p=0.1", a class or an object."""
    if isinstance(channel, str) and channel in CHANNELS:
        module, _, name = CHANNELS[channel].partition(":")
        build = getattr(import_module(f"sapit_fec.link.{module}"), name)
        return ChannelType(channel, build, declared(build), {})
    if isinstance(channel, str):
        return _from_spec(channel)
    if not hasattr(channel, "send"):
        raise SapitError(
            f"channel must be one of {', '.join(CHANNELS)}, a Link, or a class with the method "
            f"send(codewords, rng); got {channel!r}."
        )
    if isinstance(channel, type):
        return ChannelType(channel.__name__, channel, declared(channel), {})
    name = type(channel).__name__
    if not dataclasses.is_dataclass(channel):
        return ChannelType(name, lambda: channel, {}, {})
    settings = declared(type(channel))
    return ChannelType(name, type(channel), settings, {k: getattr(channel, k) for k in settings})


def _from_spec(text: str) -> ChannelType:
    from sapit_fec.base.plugins import entry_point_names, load_object
    from sapit_fec.fec.loading.spec_text import literal, parse_spec

    spec, installed = parse_spec(text or "?"), entry_point_names(ENTRY_POINT_GROUP)
    if not set(spec.head) & set(":.") and spec.head not in installed:
        known = [*CHANNELS, *installed]
        raise SapitError(
            f"channel must be one of {', '.join(known)}, or your own, as in my.py:MyChannel; got "
            f"{text!r}." + suggestion(text, known)
        )
    found = find_channel(load_object(spec.head, ENTRY_POINT_GROUP))
    spec.allow(found.settings)
    given = {name: literal(value) for name, value in spec.options.items()}
    return dataclasses.replace(found, name=spec.head, given={**found.given, **given})
