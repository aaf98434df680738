"""Turning an experiment into checked, hashed points, before any block is simulated.

This step is called planning. A simulator holds the codes and decoders of a setup. Its recipe is the
settings that it is built from, and a `Workbench` builds and caches simulators.

docs/glossary.md defines hash, stream, spec, plug-in, trial, draw and channel file;
docs/development.md defines setup, sweep, point, job, block, batch and task.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sapit_fec.base.errors import warn_user
from sapit_fec.base.watching import watching_files
from sapit_fec.experiments.describe.code_options import (
    code_option_hints,
    plugin_option_keys,
    with_code_options,
)
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.describe.identity import (
    DigestCache,
    digest,
    plain_settings,
    setup_hash,
    with_plugin_specs,
)
from sapit_fec.experiments.describe.numpy_draws import draws_hash_entry
from sapit_fec.experiments.describe.setups import SapitSetup, Setup
from sapit_fec.experiments.describe.sweeps import Sweep
from sapit_fec.experiments.run.trials import TrialResult, try_codes, try_link_plugin
from sapit_fec.experiments.simulate.jobs import Job, Workbench, simulator_class
from sapit_fec.experiments.simulate.revisions import DecoderRevisions
from sapit_fec.experiments.simulate.simulators import StreamSize, Task
from sapit_fec.experiments.simulate.weak_links import warn_of_weak_links
from sapit_fec.experiments.store.results import SAPIT_STREAMS, Subject
from sapit_fec.fec.contract import option_defaults
from sapit_fec.fec.routing import Routing, check_routings
from sapit_fec.link.draws import Draws

# A rough allowance for all the arrays of the encoder, the channel and the decoder.
_BYTES_PER_CODED_BIT = 100
# The most dependencies of a plug-in that a row of the result file lists.
_MOST_INPUTS = 100


@dataclass(frozen=True, eq=False)
class Point:
    """One setup of one sweep, ready to run.

    Attributes:
        digest_cache: The digests of the user's files and objects, shared by all points of the run.
        subjects: For each stream, the fields of its result other than the counts.
        sizes: For each stream, its frames and information bits in a block.
        batch_blocks: The blocks in a batch. Tasks are best cut at multiples of this.
        can_slice: Whether a batch may be decoded in several calls without changing the counts.
        draws: The channel realisations of a channel file, if there is one.
    """

    digest_cache: DigestCache
    sweep: Sweep
    job: Job
    subjects: tuple[Subject, ...]
    sizes: dict[str, StreamSize]
    batch_blocks: int
    can_slice: bool
    draws: Draws | None = None

    def with_channel_draws(self, task: Task) -> Task:
        """The task with the channel draws that it uses, so that no worker holds the whole file."""
        return replace(task, draws=self.draws.window(task.first, task.end)) if self.draws else task

    @property
    def sent_sizes(self) -> list[StreamSize]:
        """`sizes` without repeats: the streams of a single code all count the same frames."""
        sizes = list(self.sizes.values())
        return sizes if self.subjects[0].stream in SAPIT_STREAMS else sizes[:1]

    @property
    def memory(self) -> int:
        """Roughly the most bytes that a task takes."""
        coded_bits = sum(size.bits / size.rate for size in self.sent_sizes)
        batch_bytes = int(_BYTES_PER_CODED_BIT * self.batch_blocks * coded_bits)
        return simulator_class(self.job.setup).memory(self.job.setup) or batch_bytes


def plan_points(experiment: Experiment, workbench: Workbench) -> list[Point]:
    """Build every code and stream once, so that a mistake in the last point shows at the start.

    Each point keeps only the options that its codes, decoders or receiver accept. Curves that
    differ only in the remaining options run once.
    """
    digest_cache = DigestCache()
    # Users' objects are hashed before any of them is called, since a call may change their state.
    # The loop only fills `digest_cache`.
    setups = [setup for sweep in experiment.sweeps for setup in sweep.setups]
    for setup in setups:
        digest_cache.contents(with_plugin_specs(setup))
        digest_cache.variables(with_plugin_specs(setup))
    planner = Planner(workbench, digest_cache)
    plugin_keys = plugin_option_keys(setups)
    curves: dict[tuple[object, ...], list[Point]] = {}
    for sweep in experiment.sweeps:
        curve = planner.curve(replace(sweep, plugin_keys=plugin_keys))
        shown = tuple((p.job.hash, digest(p.subjects[0].settings)) for p in curve)
        curves.setdefault((sweep.label, sweep.stop, shown), curve)
    planner.report()
    points = [point for curve in curves.values() for point in curve]
    sapit_points = [point for point in points if isinstance(point.job.setup, SapitSetup)]
    warn_of_weak_links([(point.job.setup.link, point.sizes) for point in sapit_points])
    return points


@dataclass(frozen=True)
class _SimulatorSummary:
    """What planning keeps of a simulator, which is too large to keep for every point.

    Attributes:
        digests: The hash entries for the codes, the constellations and the decoders' options.
        decoders: Each stream's decoder options, defaults included, as results show them.
        routing: Which option goes to which decoder. Its `accepted` lists them for each stream, and
            its `taken` has those that any decoder accepts.
        trial: The result of trying the plug-ins among the codes, or None if there are none.
    """

    digests: dict[str, Any]
    decoders: dict[str, dict[str, Any]]
    routing: Routing
    revisions: dict[str, DecoderRevisions]
    sizes: dict[str, StreamSize]
    batch_blocks: int
    can_slice: bool
    trial: TrialResult | None


class Planner:
    """Builds, tries and hashes the points of one run."""

    def __init__(self, workbench: Workbench, digest_cache: DigestCache) -> None:
        self._workbench = workbench
        self._digest_cache = digest_cache
        self._summaries: dict[str, _SimulatorSummary] = {}
        self._link_trials: dict[str, TrialResult] = {}
        # The options that went to a receiver or into a code's spec, and not to a decoder.
        self._taken_elsewhere: list[tuple[str, Any]] = []
        self._hints: dict[str, str] = {}
        self._rng_entry = draws_hash_entry()

    def curve(self, sweep: Sweep) -> list[Point]:
        """Plan the points of a sweep.

        Some hash entries, such as the revision numbers of decoders, do not show in the settings.
        Those that all points share go into `Subject.contents`, which keeps the curve apart from
        stored curves that differ in these entries.
        """
        points, hidden = zip(*(self._point(sweep, setup) for setup in sweep.setups), strict=True)
        shared = {k: digest(v) for k, v in hidden[0].items() if all(h.get(k) == v for h in hidden)}
        return [
            replace(p, subjects=tuple(replace(s, contents=s.contents | shared) for s in p.subjects))
            for p in points
        ]

    def report(self) -> None:
        """Refuse an option that no point takes, and warn of what the trials have found."""
        summaries = self._summaries.values()
        check_routings([one.routing for one in summaries], self._taken_elsewhere, self._hints)
        trials = [*(one.trial for one in summaries if one.trial), *self._link_trials.values()]
        for fault in dict.fromkeys(fault for trial in trials for fault in trial.faults):
            warn_user(fault)

    def _point(self, sweep: Sweep, setup: Setup) -> tuple[Point, dict[str, Any]]:
        """Plan one point. Also return the entries of its hash that its settings do not show."""
        kind = simulator_class(setup)
        given = kind.with_receiver(with_plugin_specs(setup))
        setup, code_options = with_code_options(given, sweep.plugin_keys)
        contents = self._digest_cache.contents(setup)
        key = _simulator_key(kind.recipe(setup), contents)
        if key not in self._summaries:
            self._summaries[key] = self._summarise(key, sweep, setup)
        summary = self._summaries[key]
        link_trial = self._try_link(key, sweep, setup, contents)
        has_detector = bool(link_trial and link_trial.has_detector)
        simulator = partial(self._workbench.simulator, key, setup)
        if changes := kind.loop_changes(setup, has_detector, simulator):
            return self._point(sweep, given.changed(changes))
        trials = [trial for trial in (summary.trial, link_trial) if trial]
        used = sum(trials, TrialResult())
        entries = kind.hash_entries(setup, summary.revisions) | self._rng_entry
        entries |= {"uses": sorted(used.hashed_texts)} if used.hashed_texts else {}
        point_hash = setup_hash(setup, contents | summary.digests | entries)
        settings = self._shown_settings(sweep, given, summary, code_options)
        if sweep.axis in code_options:  # The points of a curve must agree in their contents.
            without_axis, _ = with_code_options(given, {sweep.axis, *sweep.plugin_keys})
            contents = self._digest_cache.contents(without_axis)
        inputs = self._input_digests(setup, used) if trials else {}
        subjects = tuple(
            Subject(
                label=sweep.label,
                axis=sweep.axis,
                stream=name,
                rate=size.rate,
                hash=point_hash,
                settings=plain_settings(settings),
                contents=contents,
                inputs=inputs,
            )
            for name, size in summary.sizes.items()
        )
        if draws := kind.stored_draws(setup):
            # The job gets an empty range of the draws. Each task brings those that it needs.
            setup = setup.changed({"channel_file": draws.window(0, 0)})
        if summary.trial:  # A cluster's workers keep their simulators from one run to the next.
            key = digest([key, sorted(summary.trial.hashed_texts)])
        files = self._digest_cache.files(setup)
        job = Job(setup, point_hash, key, files, dependencies=used.files, has_plugins=bool(trials))
        batching = summary.batch_blocks, summary.can_slice
        point = Point(self._digest_cache, sweep, job, subjects, summary.sizes, *batching, draws)
        return point, {k: v for k, v in entries.items() if k in ("uses", "revisions", "draws")}

    def _summarise(self, key: str, sweep: Sweep, setup: Setup) -> _SimulatorSummary:
        with watching_files() as reads:
            simulator = self._workbench.simulator(key, setup)
        object_digest = self._digest_cache.object_digest
        digests: dict[str, Any] = {name: object_digest(v) for name, v in simulator.parts.items()}
        decoders, revisions = {}, {}
        for stream, decoder in simulator.decoders.items():
            given, defaults = simulator.routing.accepted[stream], option_defaults(decoder)
            defaults |= {"rule": decoder.code.rules[0]} if decoder.code.rules else {}
            decoders[stream] = defaults | given
            # Spelling out a default must not change the hash.
            digests[f"{stream}_decoder"] = {
                name: value
                for name, value in given.items()
                if name not in defaults or digest(value) != digest(defaults[name])
            }
            revisions[stream] = DecoderRevisions.of(decoder, simulator.feeds_back)
        trial = try_codes(setup, simulator, sweep.stop.max_time, reads)
        can_slice = simulator.can_slice and not (trial and trial.needs_batches)
        batching = simulator.batch_blocks, can_slice
        return _SimulatorSummary(
            digests, decoders, simulator.routing, revisions, simulator.sizes, *batching, trial
        )

    def _try_link(
        self, key: str, sweep: Sweep, setup: Setup, contents: dict[str, str]
    ) -> TrialResult | None:
        """Try a user's channel or receiver, if there is one, once for each configuration."""
        if (plugin := simulator_class(setup).link_plugin(setup)) is None:
            return None
        trial_key = digest([key, contents, setup.type.name, plain_settings(plugin.configuration)])
        if trial_key not in self._link_trials:
            simulator = self._workbench.simulator(key, setup)
            trial = try_link_plugin(plugin, setup, simulator, sweep.stop.max_time)
            self._link_trials[trial_key] = trial
        return self._link_trials[trial_key]

    def _shown_settings(
        self, sweep: Sweep, setup: Setup, summary: _SimulatorSummary, code_options: dict[str, Any]
    ) -> dict[str, Any]:
        """The settings that results show. They leave out the options that nothing accepts."""
        elsewhere = setup.receiver_options | code_options
        self._taken_elsewhere += elsewhere.items()
        self._hints |= code_option_hints(setup)
        taken = elsewhere | summary.routing.taken
        unused = setup.options.keys() - taken.keys() - {sweep.axis}
        settings = {name: value for name, value in setup.settings().items() if name not in unused}
        # A decoding rule that was given by an alias, such as bp for spa, is shown by its own name.
        settings |= {key: taken[key] for key in settings if key in taken and key.endswith("rule")}
        settings = {"channel": setup.type.name, **settings, "decoders": summary.decoders}
        if not setup.is_built_in and (axis := setup.declarations.get(sweep.axis)) and axis.title:
            settings["axis_title"] = axis.title
        return settings

    def _input_digests(self, setup: Setup, used: TrialResult) -> dict[str, str]:
        """A short digest of each module, file and variable in the hash, up to a limit."""
        inputs = [(name, sorted(texts)) for name, texts in sorted(used.inputs.items())]
        listed = [*inputs, *sorted(self._digest_cache.variables(setup).items())][:_MOST_INPUTS]
        # A letter and 8 hex digits keep the rows short. They only serve to name what has changed.
        return {name: digest(value)[:9] for name, value in listed}


def _simulator_key(recipe: dict[str, Any], contents: dict[str, str]) -> str:
    """A digest of the settings that a simulator is built from, and of their files' contents.

    A setting's text, with its paths, stays in the key, since equal files in two folders may import
    different modules.
    """
    texts = {name: value if isinstance(value, str) else None for name, value in recipe.items()}
    return digest(
        {name: [contents.get(name, value), texts[name]] for name, value in recipe.items()}
    )
