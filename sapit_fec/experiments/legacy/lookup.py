"""Looking up the hashes that release 0.2.0 gave to plug-ins, so that its result files resume.

That release hashed every file and environment variable that a plug-in's source names, treated a
package outside site-packages as the user's own code, and did not hash zip archives. Its hash is
used only for a curve that a result file already holds under it.

A `Record` is a row of a result file. Its `Subject` (store/results.py) holds the row's hash and
settings, and two tables of digests: `contents` for the files and objects in the settings, and
`inputs` for each dependency of a plug-in. A point has a subject for each stream. They agree in
these fields, so the first stands for all.

docs/glossary.md defines hash, plug-in, trial, point, curve and stream.
"""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from sapit_fec.base.legacy import HashRules, hash_rules
from sapit_fec.base.origins import Origin, file_origin
from sapit_fec.experiments.describe.identity import DigestCache
from sapit_fec.experiments.run.hash_changes import visible_settings
from sapit_fec.experiments.run.points import Planner, Point
from sapit_fec.experiments.simulate.jobs import Workbench
from sapit_fec.experiments.store.merging import Record
from sapit_fec.experiments.store.results import Subject

# base/legacy.py explains each field.
_RULES_OF_0_2_0 = HashRules(
    reads_record_files=False, skips_non_inputs=False, hashes_archives=False, trial_frames=32
)


def with_legacy_hashes(points: Sequence[Point], records: Sequence[Record]) -> list[Point]:
    """The points, each with its legacy hash if the records hold its curve under such hashes."""
    stored = [record.subject for record in records]
    curves = (list(curve) for _, curve in groupby(points, lambda point: id(point.sweep)))
    return [point for curve in curves for point in _look_up(curve, stored)]


def _look_up(curve: list[Point], stored: Sequence[Subject]) -> list[Point]:
    hashes = {subject.hash for subject in stored}
    missing = [point for point in curve if point.job.has_plugins and point.job.hash not in hashes]
    if not missing:
        return curve
    wanted = {_curve_settings(point.subjects[0]) for point in missing}
    # The rows of earlier releases are those without `Subject.inputs`.
    earlier = {s.hash: s for s in stored if not s.inputs and _curve_settings(s) in wanted}
    if not earlier:
        return curve
    found = []
    for point, legacy in zip(curve, _legacy_points(curve), strict=True):
        new, old = point.subjects[0], legacy.subjects[0]
        # A new point takes the legacy hash too if other points of its curve are stored under one.
        is_stored = any(s.contents == old.contents for s in earlier.values())
        extends_curve = is_stored and new.contents != old.contents
        # A later release may have added rows under the legacy hash. Their `inputs` reveal changes
        # to dependencies that this hash does not cover.
        has_changed = any(s.hash == old.hash and s.inputs not in ({}, new.inputs) for s in stored)
        if point in missing and (old.hash in earlier or extends_curve) and not has_changed:
            subjects = (replace(s, hash=old.hash, contents=old.contents) for s in point.subjects)
            point = replace(point, job=replace(point.job, hash=old.hash), subjects=tuple(subjects))
        found.append(point)
    return found


def _legacy_points(curve: Sequence[Point]) -> list[Point]:
    """Plan the curve again under the rules of release 0.2.0."""
    origins = _module_origins()
    token = hash_rules.set(_RULES_OF_0_2_0)
    try:
        # The cached digests of the user's objects were taken before a trial could change them. They
        # are valid under both sets of rules, unless those disagree on what is installed.
        digest_cache = curve[0].digest_cache if _module_origins() == origins else DigestCache()
        with warnings.catch_warnings(action="ignore"):  # The first planning has shown them.
            # A new `Workbench`, the cache of simulators, makes the planner build the codes again.
            return Planner(Workbench(), digest_cache).curve(curve[0].sweep)
    finally:
        hash_rules.reset(token)


def _module_origins() -> list[Origin]:
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    return [file_origin(file) for file in files if isinstance(file, str)]


def _curve_settings(subject: Subject) -> str:
    """The settings that all points of a curve have in common, as text."""
    return visible_settings(
        replace(subject, label="", settings={**subject.settings, subject.axis: None})
    )
