"""A setup holds everything that decides the outcome of one simulated point, except the seed.

docs/glossary.md defines point, setting, spec, catalogue, stop rule, stream and the SAPIT link.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from sapit_fec.base.aliases import aliases_of
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import Setting, checked_values, declared, setting
from sapit_fec.base.unused import Case, Unused, given_names
from sapit_fec.fec.registry import decoder_settings
from sapit_fec.link.channels.modulated import DEFAULT_ITERATIONS, Modulated
from sapit_fec.link.channels.registry import CHANNELS, ChannelType, find_channel, is_built_in
from sapit_fec.link.settings import Link, quiet_link
from sapit_fec.receivers.options import (
    ReceiverOptions,
    receiver_keys,
    receiver_settings,
    split_options,
)


@dataclass(frozen=True, kw_only=True)
class Coding:
    """The settings that choose the code, on a channel that carries a single code."""

    code: Any = setting("conv:171,133", "A spec, a catalogue name or a file.", kind="code")
    k: int | None = setting(
        None,
        "Information bits, if the spec has no size. Default: 1024.",
        kind="int",
        low=1,
        title="Information bits, $k$",
    )
    n: int | None = setting(
        None, "Coded bits, if the spec has no size.", kind="int", low=1, title="Coded bits, $n$"
    )


@dataclass(frozen=True, kw_only=True)
class Looping:
    """The settings of the turbo loop, on a channel that carries a single code."""

    turbo_iterations: int | None = setting(
        None,
        f"The most passes through detector and decoder. Default: {DEFAULT_ITERATIONS}, or 1 "
        "without a code or soft output.",
        kind="int",
        low=1,
        high=10_000,
        title="Turbo iterations",
    )
    each_iteration: bool = setting(False, "Count the errors after each turbo iteration.")


@dataclass(frozen=True, kw_only=True)
class Interleaving:
    """What both ends of the SAPIT link agree on."""

    interleaver_seed: int = setting(0, "Seed of the interleavers.")


_LOOPING = declared(Looping)


@dataclass(frozen=True)
class Setup:
    """A channel, as a name, a spec, a class or an object, and the settings given for it.

    Any key that `own_settings` lacks is an option, for a decoder, a receiver or a code. The channel
    object and the other cached properties are built on first use, and are not pickled. This class
    is for a channel that carries one code; `new_setup` chooses between it and its subclasses.
    """

    channel: Any
    given: Mapping[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return new_setup, (self.channel, self.given)

    @cached_property
    def type(self) -> ChannelType:
        return find_channel(self.channel)

    @cached_property
    def declarations(self) -> dict[str, Setting]:
        return own_settings(self.type)

    @cached_property
    def link(self) -> Any:
        """The built channel: a `Link` for "sapit", and otherwise an object with `send`."""
        return self.type.create(self._checked(self.type.settings))

    @property
    def is_built_in(self) -> bool:
        return self.type.is_built_in

    @cached_property
    def loop(self) -> Looping:
        """The turbo loop. Without one, `turbo_iterations` is None."""
        return Looping(**{name: self.values[name] for name in loop_settings(self.type)})

    @cached_property
    def receiver(self) -> ReceiverOptions:
        """The SAPIT link's receiver, with those of the options that it takes."""
        return ReceiverOptions()

    @cached_property
    def receiver_options(self) -> dict[str, Any]:
        """The options that the receiver takes, by the keys that they were given under."""
        return {}

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options for the decoders and the receiver."""
        table = self.given.get("decoder_options") or {}
        if not isinstance(table, Mapping):
            raise SapitError(f"decoder_options must be a table of names and values; got {table!r}.")
        known = (*self.declarations, "decoder_options")
        flat = {k: value for k, value in self.given.items() if k not in known and value is not None}
        return dict(table) | flat

    @cached_property
    def values(self) -> dict[str, Any]:
        """The value of each of `declarations`."""
        defaults = {name: entry.default for name, entry in self.declarations.items()}
        return defaults | self._checked(self.declarations)

    def _checked(self, settings: Mapping[str, Setting]) -> dict[str, Any]:
        # `type.given` has the values that came with the channel's own spec or object.
        return checked_values(settings, {**self.type.given, **self.given})

    def settings(self) -> dict[str, Any]:
        """All settings, defaults included, as results show them."""
        values, declarations = self.values, self.declarations
        # Of two alternative settings, such as ebn0 and esn0, only the one in use is shown.
        # esn0 declares that it `replaces` ebn0, so it hides ebn0 if it is set, and else itself.
        hidden = {
            declaration.name if values[declaration.name] is None else declaration.replaces
            for declaration in declarations.values()
            if declaration.replaces
        }
        # A user's channel need not have a turbo loop.
        hidden |= {
            name for name in loop_settings(self.type) if not (self.is_built_in or values[name])
        }
        shown = {name: value for name, value in values.items() if name not in hidden}
        table = self.given.get("decoder_options") or {}
        nested = {k: value for k, value in table.items() if k not in decoder_settings()}
        flat = {key: value for key, value in self.options.items() if key not in nested}
        return shown | flat | ({"decoder_options": nested} if nested else {})

    def unused(self) -> Case:
        """A pair for `warn_unused`: the given settings' names, and rules for when they are unused.

        A `Link` has further rules of its own.
        """
        table = self.given.get("decoder_options") or {}
        shadowed = [f"decoder_options.{k}" for k, v in table.items() if self.options[k] is not v]
        rules = [Unused(shadowed, True, "beside the setting of the same name, which replaces it")]
        return [*given_names(self.given), *(f"decoder_options.{key}" for key in table)], rules

    @property
    def code_settings(self) -> tuple[str, ...]:
        """The names of the settings that hold the codes in use."""
        return ("code",)

    def given_links(self) -> list[tuple[Link, Mapping[str, Any]]]:
        """The setup's `Link`, if it has one, with the settings that were given for it."""
        return []

    def changed(self, changes: Mapping[str, Any]) -> "Setup":
        """The setup with other values, among which may be the channel."""
        settings = {**self.given, **changes}
        return new_setup(settings.pop("channel", self.channel), settings)

    def file_or_object_settings(self) -> dict[str, tuple[str, Any]]:
        """The kind and the value of each setting that can be a file or an object.

        The kind is `Setting.kind`. That of a receiver or a channel is "part".
        """
        settings = {
            name: (declaration.kind, self.values[name])
            for name, declaration in self.declarations.items()
            if declaration.kind in ("code", "constellation", "file", "table", "part")
        }
        return settings | {"channel": ("part", self.channel)}


class ModulatedSetup(Setup):
    """A setup of a built-in channel that sends symbols, and has a choice of detectors."""

    @cached_property
    def link(self) -> Any:
        link = super().link
        link.take_receiver_options(self.options)
        return link

    @cached_property
    def loop(self) -> Looping:
        limit = self.values.get("demap_iterations") or self.values.get("turbo_iterations")
        return Looping(turbo_iterations=limit, each_iteration=self.values["each_iteration"])

    @cached_property
    def receiver_options(self) -> dict[str, Any]:
        return {key: self.options[key] for key in self.link.take_receiver_options(self.options)}

    @cached_property
    def values(self) -> dict[str, Any]:
        return super().values | self.link.derived_settings()

    def settings(self) -> dict[str, Any]:
        has_array = not isinstance(self.values.get("channel_file"), str | None)
        return super().settings() | ({"channel_file": "array"} if has_array else {})


class SapitSetup(Setup):
    """A setup of the SAPIT link, which has a receiver and up to two streams."""

    @cached_property
    def link(self) -> Link:
        # Built without warnings, since `Experiment` warns once for all the links of its sweeps.
        return quiet_link(self._checked(self.type.settings))

    @cached_property
    def receiver(self) -> ReceiverOptions:
        given = {key: self.given[key] for key in receiver_settings() if key in self.given}
        return split_options(ReceiverOptions(**given), self.options)[0]

    @cached_property
    def receiver_options(self) -> dict[str, Any]:
        keys = receiver_keys(self.receiver.receiver, self.options)
        return {key: self.options[key] for key in keys.values()}

    @cached_property
    def values(self) -> dict[str, Any]:
        return super().values | vars(self.link)  # The link chooses some, such as the pilots.

    def unused(self) -> Case:
        names, rules = super().unused()
        is_uncoded, is_linear = self.link.is_uncoded, self.link.scheme != "sapit"
        return names, [
            *rules,
            Unused(["decoding", "interleaver_seed"], is_uncoded, "on a link without codes"),
            Unused(
                ["turbo_iterations", "tolerance"],
                is_linear and (is_uncoded or self.receiver.decoding == "separate"),
                "on a linear receiver that gets no feedback from a decoder, and so runs once",
            ),
        ]

    @property
    def code_settings(self) -> tuple[str, ...]:
        return ("tx_code", "ris_code") if self.link.scheme == "sapit" else ("tx_code",)

    def given_links(self) -> list[tuple[Link, Mapping[str, Any]]]:
        return [(self.link, self.given)]


def new_setup(channel: Any, given: Mapping[str, Any]) -> Setup:
    """A setup of the class that suits the channel."""
    if not is_built_in(channel):
        return Setup(channel, given)
    if channel == "sapit":
        return SapitSetup(channel, given)
    is_modulated = issubclass(find_channel(channel).build, Modulated)
    return ModulatedSetup(channel, given) if is_modulated else Setup(channel, given)


def loop_settings(channel: ChannelType) -> dict[str, Setting]:
    """Those settings of `Looping` that an experiment adds to the channel's own.

    A user's channel gets them in case it iterates. `awgn` has `turbo_iterations` by another name.
    """
    if channel.is_built_in and not issubclass(channel.build, Modulated):
        return {}
    own = channel.settings
    taken = [
        *own,
        *(alias for name in own if channel.is_built_in for alias in aliases_of(name)),
    ]
    return {name: entry for name, entry in _LOOPING.items() if name not in taken}


def own_settings(channel: ChannelType) -> dict[str, Setting]:
    """The settings of an experiment on this channel, apart from stop rules and options."""
    if channel.build is Link:
        return {**channel.settings, **receiver_settings(), **declared(Interleaving)}
    coding = declared(Coding)
    if clashes := channel.settings.keys() & coding.keys():
        raise SapitError(
            f"The channel {channel.name} must rename {clashes.pop()}, which describes the code."
        )
    # The axis is taken out only to put it first in the order of the keys.
    axis = {name: entry for name, entry in channel.settings.items() if name == channel.axis}
    return axis | coding | dict(channel.settings) | loop_settings(channel)


@cache
def default_settings(channel: str) -> dict[str, Any]:
    """Every setting of a built-in channel, at its default."""
    return new_setup(channel, {}).settings()


@cache
def built_in_settings() -> dict[str, Setting]:
    """The settings of all built-in channels and decoders."""
    # Of two settings with one name, the later is kept, and the SAPIT link's come last.
    own = (own_settings(find_channel(name)) for name in (*CHANNELS, "sapit"))
    return decoder_settings() | {name: entry for table in own for name, entry in table.items()}
