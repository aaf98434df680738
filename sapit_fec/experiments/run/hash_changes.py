"""Telling the user when a result file holds the same settings under another hash.

A `Record` is a stored row, and its `Subject` (store/results.py) holds the row's hash and settings.
A point has a subject for each stream, and the first stands for all. The cause of a change shows in
a subject's `contents` and `inputs`, which docs/result-files.md describes. In `contents`, the key
"uses" has one digest of all that the plug-ins depend on.

docs/glossary.md defines hash, setting, point, curve and plug-in.
"""

import json
from collections.abc import Mapping, Sequence

from sapit_fec import __version__
from sapit_fec.base.errors import warn_user
from sapit_fec.experiments.run.points import Point
from sapit_fec.experiments.store.merging import Record
from sapit_fec.experiments.store.results import Subject, all_settings

_CAUSES = {
    "revisions": "what a decoder, a receiver or a channel computes",
    "draws": "NumPy's random numbers",
}
_MOST_NAMES = 6


def warn_of_new_curves(points: Sequence[Point], records: Sequence[Record], file: str) -> None:
    """Warn of points whose settings are stored under another hash, once for each cause."""
    stored, current = {r.subject.hash: r for r in records}, {p.job.hash for p in points}
    others = {visible_settings(r.subject): r for key, r in stored.items() if key not in current}
    causes = {
        _cause(old, point.subjects[0])
        for point in points
        if point.job.hash not in stored and (old := others.get(visible_settings(point.subjects[0])))
    }
    for cause in sorted(causes):
        warn_user(
            f"{file} holds counts for the same settings, but there has been a change in {cause}. "
            "This run starts a new curve beside the old one."
        )


def visible_settings(subject: Subject) -> str:
    """The label and the settings as text, which is equal for points that look alike to a user."""
    # "decoders" lists every option with its default, so it differs between releases.
    settings = {key: value for key, value in all_settings(subject).items() if key != "decoders"}
    return json.dumps([subject.label, settings], sort_keys=True)


def _cause(old: Record, new: Subject) -> str:
    """What changed since the stored row was written, in words that follow "a change in"."""
    changed = _changed_keys(old.subject.contents, new.contents)
    causes = [
        _CAUSES.get(key) or f"the {key} {new.settings.get(key, '')}".strip()
        for key in changed
        if key != "uses"
    ]
    if old.subject.inputs and (inputs := _changed_keys(old.subject.inputs, new.inputs)):
        return f"{' and in '.join(causes)} ({_listed(inputs)})" if causes else _listed(inputs)
    if "uses" in changed:
        causes.append(
            "a module, a file or a variable that a plug-in uses or names in its source (the stored "
            f"rows do not say which; it now depends on {_listed(list(new.inputs)) or 'none'})"
        )
    if causes:
        return " and in ".join(causes)
    if old.version != __version__:
        return f"what these settings mean since sapit-fec {old.version}"
    return "a code, a constellation or a file that these settings name"


def _changed_keys(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return sorted(key for key in {*before, *now} if before.get(key) != now.get(key))


def _listed(names: Sequence[str]) -> str:
    more = [f"{len(names) - _MOST_NAMES} more"] if len(names) > _MOST_NAMES else []
    return ", ".join([f"the {name}" for name in names[:_MOST_NAMES]] + more)
