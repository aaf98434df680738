"""The description of an experiment, which flags, TOML files and Python all fill in."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sapit_fec.base.errors import SapitError, check_choice, check_int, suggestion
from sapit_fec.base.ranges import MAX_VALUES, parse_range
from sapit_fec.experiments.describe.setups import (
    CHANNELS,
    CODE_KEYS,
    MOD_KEYS,
    Setup,
    default_axis,
    setting_names,
)
from sapit_fec.experiments.describe.stopping import STOP_KEYS, StopRule

DEFAULT_EBN0 = {"awgn": "0:1:4", "rayleigh": "0:2:8"}
MAX_SEED = 2**63 - 1

_NOT_NUMBERS = {
    *CODE_KEYS,
    *MOD_KEYS,
    *("scheme", "channel_file", "receiver", "decoding", "rule", "schedule", "precision"),
    *("direct", "water_filling", "early_stop", "decoder_options"),
    *("tx_position", "rx_position", "ris_position"),
}


@dataclass(frozen=True)
class Sweep:
    """The points of one curve, in order. They differ only in the setting `axis`."""

    label: str
    axis: str
    setups: tuple[Setup, ...]
    stop: StopRule


@dataclass(frozen=True, init=False)
class Experiment:
    """What to simulate: a channel, its settings, and variants of them to compare.

    Args:
        channel: "sapit", "awgn" or "rayleigh".
        variants: A label for each variant, and the settings that it changes.
        label: A name for the curves in tables and legends. It has no effect on the outcome.
        axis: The setting along a curve. By default the power or Eb/N0 if that is swept, or else
            the first setting that is.
        seed: The seed of the data, the channels and the noise.
        **settings: Link, receiver and decoder settings and stop rules, named like the flags. A
            list, or a range such as "5:1:8", sweeps a setting; several give every combination.

    >>> experiment = Experiment("awgn", ebn0="1:0.5:2", rule=["map", "max-log"], max_frames=100)
    >>> [len(sweep.setups) for sweep in experiment.sweeps]
    [3, 3]
    """

    sweeps: tuple[Sweep, ...]
    seed: int

    def __init__(
        self,
        channel: str,
        *,
        variants: Mapping[str, Mapping[str, Any]] | None = None,
        label: str = "",
        axis: str | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        variants = variants or {"": {}}
        if not isinstance(variants, Mapping) or not all(
            isinstance(changes, Mapping) for changes in variants.values()
        ):
            raise SapitError('variants must map labels to settings, like {"fast": {"rule": ...}}.')
        sweeps: list[Sweep] = []
        for name, changes in variants.items():
            full_label = " ".join(f"{label or ''} {name}".split())
            sweeps += _expand({"channel": channel, **settings, **changes}, full_label, axis)
        object.__setattr__(self, "sweeps", tuple(sweeps))
        object.__setattr__(self, "seed", check_int("seed", seed, 0, MAX_SEED))


def _expand(settings: dict[str, Any], label: str, axis: str | None) -> Iterator[Sweep]:
    channel = check_choice("channel", settings.pop("channel"), CHANNELS)
    for key in settings:
        _check_key(key, channel)
    stop = StopRule.from_settings(channel, settings)
    if channel in DEFAULT_EBN0:
        settings.setdefault("ebn0", DEFAULT_EBN0[channel])
    grid = {key: _values(key, value) for key, value in settings.items() if key not in STOP_KEYS}
    if (count := math.prod(map(len, grid.values()))) > MAX_VALUES:
        raise SapitError(f"The sweeps combine to {count:,} points; the limit is {MAX_VALUES:,}.")
    axis = _choose_axis(channel, grid, axis)
    along = [{axis: value} for value in grid.pop(axis)] if axis in grid else [{}]
    for combination in itertools.product(*grid.values()):
        fixed = dict(zip(grid, combination, strict=True))
        setups = tuple(Setup.from_settings(channel, fixed | point) for point in along)
        yield Sweep(label, axis, setups, stop)


def _check_key(key: str, channel: str) -> None:
    known = [*setting_names(channel), *STOP_KEYS]
    if key in known:
        return
    if key in ("label", "axis", "seed", "variants"):
        raise SapitError(f"{key} belongs to the whole experiment; move it out of the variant.")
    hint = suggestion(key, [*known, "channel", "label", "axis", "seed", "variants"])
    if any(key in setting_names(other) for other in CHANNELS):
        hint = " It belongs to another channel." + hint
    raise SapitError(
        f"The channel {channel} has no setting {key!r}."
        + (hint or f" Its settings are {', '.join(known)}.")
    )


def _values(key: str, value: Any) -> list[Any]:
    """The values that a setting takes: one, unless it is swept."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str) and key not in _NOT_NUMBERS:
        return list(parse_range(key, value))
    if not isinstance(value, list | tuple | range) or _is_one_vector(key, value):
        return [value]
    if not 0 < len(value) <= MAX_VALUES:
        raise SapitError(f"{key} must have from 1 to {MAX_VALUES:,} values; got {len(value):,}.")
    return [single for entry in value for single in _values(key, entry)]


def _is_one_vector(key: str, value: Any) -> bool:
    """Whether a list is one position or one constellation's points, and so no sweep."""
    takes_vector = key.endswith("_position") or key in MOD_KEYS
    return takes_vector and len(value) > 0 and isinstance(value[0], int | float | complex)


def _choose_axis(channel: str, grid: Mapping[str, list[Any]], axis: str | None) -> str:
    usual = default_axis(channel)
    if axis is not None:
        return check_choice("axis", str(axis).replace("-", "_"), dict.fromkeys([usual, *grid]))
    swept = [key for key, values in grid.items() if len(values) > 1]
    numeric = [key for key in swept if key not in _NOT_NUMBERS]
    return usual if usual in swept or not numeric else numeric[0]
