"""The registry of built-in channels, and finding the class and the settings of any channel.

To add a channel, write its dataclass in a file of this folder and add a line to `CHANNELS`. Each
command then offers it if its class has the members that `contract.py` lists for that command.

docs/glossary.md defines setting, axis, spec, plug-in and SAPIT.
"""

import dataclasses
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from sapit_fec.base.aliases import resolve_alias
from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.base.settings import REQUIRED, Setting, declared

ENTRY_POINT_GROUP = "sapit_fec.channels"

CHANNELS = {
    "sapit": "settings:Link",
    "awgn": "channels.gaussian:Awgn",
    "rayleigh": "channels.gaussian:Rayleigh",
    "mimo": "channels.mimo:Mimo",
    "ofdm": "channels.mimo:Ofdm",
    "isi": "channels.isi:Isi",
    "bsc": "channels.binary:BinarySymmetric",
    "bec": "channels.binary:BinaryErasure",
}
"""The class of each built-in channel, as MODULE:CLASS within `sapit_fec.link`."""

# Installed plug-ins may have had these names before the built-in channels did, and keep them.
_LATER_NAMES = ("mimo", "ofdm", "isi")

GAUSSIAN = ("awgn", "rayleigh")
"""The channels for which the analysis computes the capacity of any constellation by quadrature."""


@dataclass(frozen=True)
class ChannelType:
    """A kind of channel.

    Attributes:
        name: Its name in results.
        build: Makes a channel from its settings, given as keywords. Usually this is its class.
        settings: The declarations of those settings, by name.
        given: The values of any settings that came with a spec or an object.
        is_built_in: Whether it is one of `CHANNELS`.
    """

    name: str
    build: Any
    settings: Mapping[str, Setting]
    given: Mapping[str, Any]
    is_built_in: bool = False

    @property
    def axis(self) -> str:
        """The setting that error rates are usually drawn against; "channel" if there is none."""
        if (named := getattr(self.build, "axis", None)) is not None:
            return check_choice(f"The axis of {self.name}", named, self.settings)
        return next(iter(self.settings), "channel")

    def refuse_settings(self, names: Iterable[str], role: str) -> None:
        """Refuse a setting with one of these names. `role` says what such a name already is."""
        for name in self.settings.keys() & set(names):
            raise SapitError(f"The channel {self.name} must rename {name}, which is {role}.")

    def create(self, values: Mapping[str, Any]) -> Any:
        """The channel with these checked settings, which must include those without a default."""
        for name, declaration in self.settings.items():
            if declaration.default is REQUIRED and name not in values:
                raise SapitError(f"The channel {self.name} needs a value for {name}.")
        if self.is_built_in:
            return self.build(**values)
        from sapit_fec.base.plugins import blame

        # `blame` reports an exception in the user's class with its file and line.
        with blame(f"Creating the channel {self.name}"):
            return self.build(**values)


def channels_with(member: str) -> dict[str, ChannelType]:
    """The built-in channels whose class has this optional member of the contract, by name."""
    types = map(find_channel, CHANNELS)
    return {channel.name: channel for channel in types if hasattr(channel.build, member)}


def capacity_axes() -> dict[str, Setting]:
    """For each built-in channel with a `capacity` method, the setting that the method takes."""
    return {name: kind.settings[kind.axis] for name, kind in channels_with("capacity").items()}


def registered_name(channel: Any) -> Any:
    """The name in `CHANNELS` that an alias stands for. Any other channel comes back unchanged."""
    name = resolve_alias(channel, CHANNELS)
    # An installed plug-in keeps its name, even if that is an alias.
    return channel if name is channel or is_installed(channel) else name


def is_built_in(channel: Any) -> bool:
    """Whether this is the name of a built-in channel."""
    is_listed = isinstance(channel, str) and channel in CHANNELS
    return is_listed and not (channel in _LATER_NAMES and is_installed(channel))


def is_installed(name: str) -> bool:
    """Whether an installed package offers a channel of this name."""
    # Reading the metadata of all packages takes milliseconds, and each point of a sweep asks. So
    # the answer is kept until a folder on the path changes, as it does in an installation.
    folders = [Path(one).absolute() for one in sys.path]
    return name in _installed(*((one, one.stat().st_mtime_ns) for one in folders if one.exists()))


@lru_cache(maxsize=1)
def _installed(*_versions: object) -> set[str]:
    from importlib.metadata import entry_points

    return entry_points(group=ENTRY_POINT_GROUP).names


def find_channel(channel: Any) -> ChannelType:
    """The `ChannelType` of a name, a spec such as "my.py:MyChannel p=0.1", a class or an object."""
    channel = registered_name(channel)
    if is_built_in(channel):
        build = resolve_name(f"sapit_fec.link.{CHANNELS[channel]}")
        return ChannelType(channel, build, declared(build), {}, is_built_in=True)
    if isinstance(channel, str):
        return _from_spec(channel)
    if not hasattr(channel, "send"):
        raise SapitError(
            f"channel must be one of {', '.join(CHANNELS)}, a Link, or a class with the method "
            f"send(codewords, rng); got {getattr(channel, '__name__', channel)!r}. A detector for "
            "a built-in channel is given as its receiver."
        )
    if isinstance(channel, type):
        return ChannelType(channel.__name__, channel, declared(channel), {})
    name = type(channel).__name__
    if not dataclasses.is_dataclass(channel):
        return ChannelType(name, lambda: channel, {}, {})
    settings = declared(type(channel))
    return ChannelType(name, type(channel), settings, {k: getattr(channel, k) for k in settings})


def _from_spec(text: str) -> ChannelType:
    from sapit_fec.base.plugins import check_plugin_name, load_object
    from sapit_fec.fec.loading.spec_text import parse_spec

    spec = parse_spec(text or "?")  # Empty text is refused below, as an unknown channel.
    # `spec.head` is the first word, such as my.py:MyChannel.
    check_plugin_name("channel", spec.head, text, CHANNELS, ENTRY_POINT_GROUP)
    found = find_channel(load_object(spec.head, ENTRY_POINT_GROUP))
    spec.allow(found.settings)  # Refuses any other option.
    return dataclasses.replace(found, name=spec.head, given={**found.given, **spec.arguments})
