"""Expanding the lists and ranges among an experiment's settings into curves of setups.

A variant is a labelled set of changes to the settings of an `Experiment`.

docs/glossary.md defines setting, sweep, point, curve, axis, stop rule and plug-in;
docs/development.md defines setup.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Number
from typing import Any

from sapit_fec.base.aliases import resolve_alias, resolve_keys
from sapit_fec.base.errors import SapitError, check_choice, suggestion
from sapit_fec.base.ranges import (
    MAX_VALUES,
    combinations,
    parse_any,
    parse_number,
    parse_values,
    parse_vector,
)
from sapit_fec.base.settings import Setting
from sapit_fec.experiments.describe.code_options import (
    CODE_PREFIXES,
    code_option_names,
    is_code_option,
)
from sapit_fec.experiments.describe.setups import Setup, built_in_settings, new_setup, own_settings
from sapit_fec.experiments.describe.stopping import STOP_KEYS, StopRule
from sapit_fec.fec.registry import decoder_settings
from sapit_fec.link.channels.registry import GAUSSIAN, ChannelType, find_channel, registered_name
from sapit_fec.link.settings import Link, changed_settings

# The keys that hold for all variants, and that no variant may set.
WHOLE_EXPERIMENT = ("label", "axis", "seed")

_PREFIXES = ("tx", "ris", "decoder", "receiver", *CODE_PREFIXES)
# Users' decoders have taken these names from `options` for longer than they have been settings.
_DECODERS_FIRST = ("turbo_iterations", "each_iteration", "receiver", "coherence")


@dataclass(frozen=True)
class Sweep:
    """The points of one curve, in order. They differ only in the setting `axis`.

    `plugin_keys` are the options that may be meant for a user's decoder, receiver or channel, and
    so are not given to a code. `plan_points` in run/points.py sets them.
    """

    label: str
    axis: str
    setups: tuple[Setup, ...]
    stop: StopRule
    plugin_keys: frozenset[str] = frozenset()


def expand(settings: dict[str, Any], label: str, axis: str | None) -> Iterator[Sweep]:
    """The curves of one variant. `settings` holds its channel, stop rules and options too."""
    channel, fixed = _channel_and_link(settings)
    channel_type = find_channel(channel)
    known = decoder_settings() | own_settings(channel_type)
    options = _option_table(settings.pop("options", None), settings)
    settings = resolve_keys(settings, [*known, *STOP_KEYS])
    for key in settings:
        _check_key(key, channel_type, known)
    settings |= {_option_key(key, channel_type): value for key, value in options.items()}
    stop = StopRule.from_settings(channel_type.name, settings)
    usual_axis = _usual_axis(channel_type, settings, fixed)
    grid = {
        key: _values(
            known.get(key) or known.get(key.rpartition(".")[2]) or Setting(name=key), value
        )
        for key, value in settings.items()
        if key not in STOP_KEYS
    }
    if (count := math.prod(map(len, grid.values()))) > MAX_VALUES:
        raise SapitError(f"The sweeps combine to {count:,} points; the limit is {MAX_VALUES:,}.")
    axis = _choose_axis(usual_axis, grid, axis)
    along = [{axis: value} for value in grid.pop(axis)] if axis in grid else [{}]
    for others in combinations(grid):
        setups = tuple(new_setup(channel, fixed | others | point) for point in along)
        for setup in setups:  # Reading these properties checks the settings.
            _ = setup.values, setup.receiver, setup.options
        yield Sweep(label, axis, setups, stop)


def _usual_axis(channel: ChannelType, settings: dict[str, Any], fixed: dict[str, Any]) -> str:
    """The channel's axis, or a given setting that replaces it, as esn0 replaces ebn0.

    The replaced setting is removed from `fixed`. An axis without values gets its default sweep.
    """
    own, axis = own_settings(channel), channel.axis
    other = next((key for key in own if own[key].replaces == axis and key in settings), None)
    if other is not None and settings[other] is not None:
        fixed.pop(axis, None)
        return other
    # `channel.given` has the values that came with the channel's spec or object.
    if axis in own and own[axis].sweep and axis not in channel.given:
        settings.setdefault(axis, own[axis].sweep)
    return axis


def _channel_and_link(settings: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Remove the channel from the settings. Also return the values of a `Link`, if one is given."""
    channel, link = registered_name(settings.pop("channel")), settings.pop("link", None)
    if isinstance(channel, Link):
        channel, link = "sapit", link or channel
    if link is None:
        return channel, {}
    if not isinstance(link, Link) or channel != "sapit":
        raise SapitError(f'link must be a Link, for the channel "sapit"; got {link!r}.')
    return channel, changed_settings(link)


def _option_table(options: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise SapitError(f"options must be a table of names and values; got {options!r}.")
    table: dict[str, Any] = {}
    for spelling, value in (options or {}).items():
        key = str(spelling).replace("-", "_")
        # TOML reads tx.iterations = 5 as a table.
        inner = {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else None
        table |= inner if inner and key in _PREFIXES else {key: value}
    if repeated := table.keys() & settings.keys():
        raise SapitError(f"{repeated.pop()} is given twice, by itself and as an option; keep one.")
    if reserved := table.keys() & {*WHOLE_EXPERIMENT, "channel"}:
        key = reserved.pop()
        raise SapitError(f"{key} belongs to the experiment. For a decoder, write decoder.{key}.")
    return table


def _option_key(key: str, channel: ChannelType) -> str:
    """The key of an option, with the prefix that keeps it from a setting of the same name."""
    # Only on these built-in channels were the names ever free.
    is_own = channel.name not in GAUSSIAN if channel.is_built_in else key in channel.settings
    return f"decoder.{key}" if key in _DECODERS_FIRST and not is_own else key


def _check_key(key: str, channel: ChannelType, settings: Mapping[str, Setting]) -> None:
    known = [*settings, "decoder_options", *STOP_KEYS]
    if key in known or key in code_option_names() or key in _detector_options(channel):
        return
    if key in (*WHOLE_EXPERIMENT, "variants"):
        raise SapitError(f"{key} belongs to the whole experiment; move it out of the variant.")
    hint = suggestion(key, [*known, "channel", *WHOLE_EXPERIMENT, "variants", "options"])
    if key in built_in_settings():
        hint = " It belongs to another channel." + hint
    raise SapitError(
        f"The channel {channel.name} has no setting {key!r}."
        + (hint or f" Its settings are {', '.join(known)}. Give a plug-in's settings in options.")
    )


def _detector_options(channel: ChannelType) -> set[str]:
    """The options of the channel's built-in detectors, if it carries a single code."""
    detectors = getattr(channel.build, "detectors", {}) if channel.is_built_in else {}
    return {name for entry in detectors.values() for name in entry.settings()}


def _values(setting: Setting, value: Any) -> list[Any]:
    """The values that a setting takes: a single value, unless it is swept.

    `setting.kind` is its declared type (base/settings.py): "position" is coordinates x,y,z, "word"
    is a single word, and "any" is unknown. `setting.unset` is the word that stands for None.
    """
    if hasattr(value, "tolist") and setting.kind != "file":
        value = value.tolist()
    if isinstance(value, str):
        return _from_text(setting, value)
    if not isinstance(value, list | tuple | range) or _is_one_vector(setting, value):
        return [value]
    if not 0 < len(value) <= MAX_VALUES:
        raise SapitError(
            f"{setting.name} must have from 1 to {MAX_VALUES:,} values; got {len(value):,}."
        )
    # For a setting of unknown type, a list within the list is one value.
    kept_whole = (list, tuple) if setting.kind == "any" else ()
    return [v for e in value for v in ([e] if isinstance(e, kept_whole) else _values(setting, e))]


def _from_text(setting: Setting, text: str) -> list[Any]:
    if setting.is_number:
        return parse_values(setting.name, text, {setting.unset: None} if setting.unset else {})
    if setting.kind == "position":
        return [tuple(parse_number(setting.name, part) for part in text.split(","))]
    # A code's option may be a pattern of bits, whose leading zeros matter, so text such as 0111 or
    # 11,01 is not read as numbers.
    is_pattern = re.fullmatch(r"(\d+,)*0\d+(,\d+)*", text) and is_code_option(setting.name)
    is_names = setting.kind in ("vector", "table") and re.fullmatch(r"([a-zA-Z][\w-]*,? *)+", text)
    if is_pattern or is_names or (setting.kind == "word" and ":" not in text):
        return [word.strip() for word in text.split(",")]
    return parse_any(setting.name, text) if setting.kind in ("any", "bool") else [text]


def _is_one_vector(setting: Setting, value: Any) -> bool:
    """Whether a list is one position, one constellation's points or the like, and so no sweep."""
    first = value
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if setting.kind == "file":  # Some arrays, or one that is written as nested lists.
        return len(value) > 0 and (hasattr(value[0], "ndim") or isinstance(first, Number))
    if setting.kind == "table":  # Its first row is an array, or starts with a number.
        row = value[0] if len(value) else None
        is_list = isinstance(row, list | tuple) and all(isinstance(x, Number) for x in row)
        return is_list or getattr(row, "ndim", 0) == 1
    if setting.kind == "vector" and all(map(_is_one_number, value)):
        return len(value) > 0
    has_vector_default = isinstance(setting.default, tuple | list)
    takes_vector = setting.kind in ("position", "constellation", "vector") or has_vector_default
    return takes_vector and len(value) > 0 and isinstance(value[0], int | float | complex)


def _is_one_number(value: Any) -> bool:
    """Whether this is an entry of a vector, even as text, as TOML needs for a complex number."""
    with suppress(SapitError):
        numbers = parse_vector("", value)
        return isinstance(numbers, tuple) and len(numbers) == 1
    return False


def _choose_axis(usual: str, grid: Mapping[str, list[Any]], axis: str | None) -> str:
    if axis is not None:
        name = str(axis).replace("-", "_")
        return check_choice("axis", resolve_alias(name, grid), dict.fromkeys([usual, *grid]))
    swept = [key for key, values in grid.items() if len(values) > 1]
    numeric = [key for key in swept if all(map(_is_number_or_unset, grid[key]))]
    return usual if usual in swept or not numeric else numeric[0]


def _is_number_or_unset(value: Any) -> bool:
    return value is None or (isinstance(value, int | float) and not isinstance(value, bool))
