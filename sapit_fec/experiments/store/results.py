"""Results: the counts of one stream at one point, and their arrangement into curves.

docs/glossary.md defines stream, point, curve, axis, setting, block, stop rule and plug-in.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import Setting
from sapit_fec.experiments.describe.setups import built_in_settings, default_settings
from sapit_fec.experiments.store.counts import COUNTS, Counts
from sapit_fec.link.channels.registry import CHANNELS, find_channel

SAPIT_STREAMS = ("tx", "ris")


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What was simulated: one stream at one point, without its counts.

    A `Result` has these fields, and so does each row of a result file (`Record` in merging.py).

    Attributes:
        label: The user's name for the curve.
        axis: The setting that was swept.
        stream: "tx" or "ris" on the SAPIT link, or "data" on a channel that carries one code.
            With `each_iteration` it is "iteration 1", "iteration 2" and so on.
        rate: Information bits per bit sent. The bits sent include tail bits and padding.
        hash: Identifies everything but the seed that decides the outcome.
        settings: The channel's name and all settings, as plain values.
        contents: A digest of the content, for each setting that is a file or an object.
        inputs: A digest of each module, file and variable that a plug-in depends on, by its name.
    """

    label: str
    axis: str
    stream: str
    rate: float
    hash: str
    settings: Mapping[str, Any] = field(repr=False)
    contents: Mapping[str, str] = field(repr=False)
    inputs: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def point(self) -> Any:
        """The value of the swept setting."""
        return self.settings.get(self.axis)

    @property
    def axis_title(self) -> str:
        """The title of the swept setting in a figure."""
        channel = self.settings.get("channel")
        declared = find_channel(channel).settings if channel in CHANNELS else {}
        title = declared[self.axis].axis_title if self.axis in declared else axis_title(self.axis)
        return self.settings.get("axis_title") or title


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Counts, Subject):
    """The counts and error rates of one stream at one point.

    Attributes:
        label: Your name for the curve.
        axis: The setting that was swept. `point` is its value.
        stream: "tx" or "ris" on the SAPIT link, or "data" on a channel that carries one code.
            With `each_iteration` it is "iteration 1", "iteration 2" and so on.
        settings: The channel's name and all settings, as plain values.
        ber: `bit_errors` over `bits`. `ber_interval` is its 95% interval.
        fer: `frame_errors` over `frames`. `fer_interval` is its 95% interval.
        ber_bound: The upper end of the BER's 95% interval if bit errors were independent.
        bler: Another name for `fer`. This block error rate counts frames, not `blocks`.
        mean_iterations: The mean number of turbo iterations, or else of decoder iterations. It is
            None if nothing iterates.
        seeds: The seeds whose blocks are counted.
        message: The receiver's message for the first block in which it diverged, that is, in which
            its estimates contradict the received signal.
        ended_by: The stop rule that ended the point. Empty if it was read from a file, or is
            unfinished.

    >>> import sapit_fec as sf
    >>> sf.run_experiment(sf.Experiment("bsc", code="none", p=0, max_frames=50))[0]
    <Result at p=0: no errors in 50 frames>
    """

    seeds: tuple[int, ...]
    message: str = ""
    ended_by: str = ""

    def __repr__(self) -> str:
        name = " ".join(filter(None, ["Result", self.label, self.stream.replace("data", "")]))
        rates = f"BER {self.ber:.2e}, FER {self.fer:.2e}" if self.bit_errors else "no errors"
        point = describe_value(self.point, self.axis)
        return f"<{name} at {self.axis}={point}: {rates} in {self.frames:,} frames>"

    def as_dict(self) -> dict[str, Any]:
        """The result as one row of plain values, for JSON or a data frame."""
        names = ("label", "axis", "point", "stream", *COUNTS, "ber", "fer", "ber_bound")
        row = {name: getattr(self, name) for name in (*names, "mean_iterations")}
        for name, column in COUNTS.items():
            # `out_of` names the field with the number of frames on which the count was measured.
            if column.out_of and not getattr(self, column.out_of):
                row[name] = None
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
    hashes_at: dict[tuple[str, str], list[str]] = {}
    results = list(results)
    for result, curve_key in zip(results, _curve_keys(results), strict=True):
        key = json.dumps([result.axis, curve_key], sort_keys=True)
        # Two hashes at the same point belong to two curves, even if their settings look the same.
        point = json.dumps([result.point, result.contents.get(result.axis)])
        hashes = hashes_at.setdefault((key, point), [])
        if result.hash not in hashes:
            hashes.append(result.hash)
        groups.setdefault((key, hashes.index(result.hash)), []).append(result)
    members = [tuple(group) for group in groups.values()]
    return list(map(Curve, _curve_names(members), members))


def checked_results(results: Any) -> list[Result]:
    """The results as a list, from one result or any collection of them."""
    is_many = isinstance(results, Iterable) and not isinstance(results, str)
    listed = list(results) if is_many else [results]
    if wrong := [item for item in listed if not isinstance(item, Result)]:
        raise SapitError(
            f"Expected results of run_experiment or read_results; got {type(wrong[0]).__name__}."
        )
    return listed


def axis_title(name: str) -> str:
    """The title that a built-in setting declares, or else the name in words."""
    return built_in_settings().get(name, Setting(name=name)).axis_title


def describe_value(value: Any, name: str = "") -> str:
    """A value of the setting `name` as a user would type it."""
    if isinstance(value, list | tuple):
        return ",".join(map(describe_value, value))
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return built_in_settings().get(name, Setting()).unset or "default"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def all_settings(result: Subject) -> dict[str, Any]:
    """A result's settings, with defaults for any that are newer than its file."""
    channel = result.settings.get("channel")
    defaults = default_settings(channel) if channel in CHANNELS else {}
    return defaults | dict(result.settings)


def _curve_keys(results: Sequence[Result]) -> list[list[Any]]:
    """For each result, the settings and the decoder options that its whole curve has in common."""
    split = [_split_settings(result) for result in results]
    # Rows of an older release lack newer decoder options. So an option tells curves apart only if
    # all rows with the same other settings have it, or if the user gave it.
    common: dict[str, set[str]] = {}
    for others, options, _ in split:
        common[others] = common.get(others, set(options)) & set(options)
    return [
        [others, {key: value for key, value in options.items() if key in common[others] | given}]
        for others, options, given in split
    ]


def _split_settings(result: Result) -> tuple[str, dict[str, Any], set[str]]:
    """Separate the decoder options from a result's other settings.

    Returns the other settings as text, all decoder options by "stream.name", and the names of the
    options that the user gave.

    An option that the user gave is removed from the other settings, so that giving its default
    value makes no new curve. If the axis is a code or a decoder option, the full options vary along
    the curve, so they are left out and the given ones stay among the settings.
    """
    settings = all_settings(result) | dict(result.contents)
    tables: Any = settings.pop("decoders", None) or {}
    settings.pop(result.axis, None)
    options = {f"{s}.{name}": value for s, table in tables.items() for name, value in table.items()}
    axis = result.axis.rpartition(".")[2]
    is_code = built_in_settings().get(axis, Setting()).kind == "code"
    if is_code or any(axis in table for table in tables.values()):
        return json.dumps(settings, sort_keys=True), {}, set()
    # Pair each setting, such as "rule" or "tx.rule", with the options, such as "tx.rule", that have
    # the same name after the dot and the same value.
    given = {
        (key, option)
        for key, value in settings.items()
        for option in options
        if option.partition(".")[2] == key.rpartition(".")[2] and options[option] == value
    }
    others = {key: value for key, value in settings.items() if key not in dict(given)}
    return json.dumps(others, sort_keys=True), options, {option for _, option in given}


def _curve_names(groups: Sequence[Sequence[Result]]) -> list[str]:
    """Name each curve by its label and its distinguishing settings, and its hash if need be."""
    labels = [next((r.label for r in reversed(group) if r.label), "") for group in groups]
    names = []
    for label, group in zip(labels, groups, strict=True):
        peers = [
            g[0] for other, g in zip(labels, groups, strict=True) if not label or other == label
        ]
        names.append(", ".join(filter(None, [label, *_differences(group[0], peers)])))
    repeats = Counter(names)
    return [
        name if repeats[name] == 1 else f"{name} [{group[0].hash[:7]}]".strip()
        for name, group in zip(names, groups, strict=True)
    ]


def _differences(result: Result, peers: Sequence[Result]) -> list[str]:
    """The settings in which a curve differs from its peers, as short phrases."""
    phrases = []
    for key, value in result.settings.items():
        others = {describe_value(all_settings(r).get(key)) for r in peers if r.axis != key}
        is_set = value is not None or describe_value(value, key) != "default"
        if key not in (result.axis, "decoders", "axis_title") and len(others) > 1 and is_set:
            needs_no_key = isinstance(value, str) and not key.startswith(("tx", "ris", "estimator"))
            phrases.append(value if needs_no_key else f"{key}={describe_value(value, key)}")
    return phrases
