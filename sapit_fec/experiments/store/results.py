"""Results: the counts of one stream at one point, and their arrangement into curves."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sapit_fec.experiments.describe.setups import (
    CHANNELS,
    CODE_KEYS,
    DECODER_KEYS,
    default_settings,
)
from sapit_fec.experiments.store.counts import COUNT_NAMES, Counts


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What was measured: one stream of one setup.

    Attributes:
        label: The user's name for the curve.
        axis: The setting that was swept.
        stream: "tx", "ris", or "data" on AWGN and Rayleigh channels.
        rate: Information bits per bit sent, with tails and leftover positions counted.
        hash: Identifies everything but the seed that decides the outcome.
        settings: The channel's name and all settings, as plain values.
        contents: A digest of the content, for each setting that is a file or an object.
    """

    label: str
    axis: str
    stream: str
    rate: float
    hash: str
    settings: Mapping[str, Any] = field(repr=False)
    contents: Mapping[str, str] = field(repr=False)

    @property
    def point(self) -> Any:
        """The value of the swept setting."""
        return self.settings.get(self.axis)


@dataclass(frozen=True, kw_only=True)
class Result(Counts, Subject):
    """The counts and error rates of one stream at one point; see `Subject` and `Counts`.

    Attributes:
        seeds: The seeds whose blocks are counted.
        message: What the receiver said about the first block in which it diverged.
        ended_by: The stop rule that ended the point. Empty if it was read from a file, or is
            unfinished.
    """

    seeds: tuple[int, ...]
    message: str = ""
    ended_by: str = ""

    def as_dict(self) -> dict[str, Any]:
        """The result as one row of plain values, for JSON or a data frame."""
        row = {name: getattr(self, name) for name in ("label", "axis", "point", "stream")}
        row |= {name: getattr(self, name) for name in (*COUNT_NAMES, "ber", "fer", "ber_bound")}
        row["ber_low"], row["ber_high"] = self.ber_interval
        row["fer_low"], row["fer_high"] = self.fer_interval
        row |= {name: getattr(self, name) for name in ("rate", "ended_by", "message", "hash")}
        return row | {"seeds": list(self.seeds), "settings": dict(self.settings)}


@dataclass(frozen=True)
class Curve:
    """The results, of all streams, whose settings differ only along the axis."""

    name: str
    results: tuple[Result, ...]


def group_curves(results: Iterable[Result]) -> list[Curve]:
    """Sort results into curves, each named by its label or by what sets it apart."""
    groups: dict[tuple[str, int], list[Result]] = {}
    places: dict[tuple[str, str], list[str]] = {}
    for result in results:
        key = json.dumps([result.axis, _identity(result)], sort_keys=True)
        # Two hashes in one place are two systems, whatever their settings seem to say.
        place = json.dumps([result.point, result.contents.get(result.axis)])
        hashes = places.setdefault((key, place), [])
        if result.hash not in hashes:
            hashes.append(result.hash)
        groups.setdefault((key, hashes.index(result.hash)), []).append(result)
    members = list(groups.values())
    return [Curve(name, tuple(group)) for name, group in zip(_names(members), members, strict=True)]


def describe_value(value: Any) -> str:
    """A setting's value as a user would type it."""
    if isinstance(value, list | tuple):
        return ",".join(map(describe_value, value))
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return "default"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _all_settings(result: Result) -> dict[str, Any]:
    """A result's settings, with defaults for any that are newer than its file."""
    channel = result.settings.get("channel")
    return (default_settings(channel) if channel in CHANNELS else {}) | dict(result.settings)


def _identity(result: Result) -> dict[str, Any]:
    settings = _all_settings(result) | dict(result.contents)
    # The decoders' full options speak for the options given, which may only spell out defaults.
    decoders_vary = result.axis in (*DECODER_KEYS, *CODE_KEYS)
    ignored = (result.axis, *(("decoders",) if decoders_vary else DECODER_KEYS))
    return {key: value for key, value in settings.items() if key not in ignored}


def _names(groups: Sequence[Sequence[Result]]) -> list[str]:
    labels = [next((r.label for r in reversed(group) if r.label), "") for group in groups]
    names = []
    for label, group in zip(labels, groups, strict=True):
        rivals = [
            g[0] for other, g in zip(labels, groups, strict=True) if not label or other == label
        ]
        names.append(", ".join(filter(None, [label, *_differences(group[0], rivals)])))
    repeats = Counter(names)
    return [
        name if repeats[name] == 1 else f"{name} [{group[0].hash[:7]}]".strip()
        for name, group in zip(names, groups, strict=True)
    ]


def _differences(result: Result, rivals: Sequence[Result]) -> list[str]:
    """The settings that tell a curve from its rivals, as short phrases."""
    phrases = []
    for key, value in result.settings.items():
        others = {describe_value(r.settings.get(key)) for r in rivals if r.axis != key}
        if key not in (result.axis, "decoders") and len(others) > 1 and value is not None:
            speaks_for_itself = isinstance(value, str) and not key.startswith(("tx_", "ris_"))
            phrases.append(value if speaks_for_itself else f"{key}={describe_value(value)}")
    return phrases
