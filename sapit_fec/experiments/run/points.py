"""Turning an experiment into checked, hashed points, before any block is simulated."""

from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any

from sapit_fec.experiments.describe.experiment import Experiment, Sweep
from sapit_fec.experiments.describe.identity import (
    Identities,
    digest,
    outcome_hash,
    part_digest,
    plain_settings,
    with_plugin_specs,
)
from sapit_fec.experiments.describe.setups import CODE_KEYS, MOD_KEYS, Setup
from sapit_fec.experiments.simulate.block import check_receiver
from sapit_fec.experiments.simulate.jobs import Job, Workbench
from sapit_fec.experiments.simulate.simulators import Simulator, StreamShape, link_memory
from sapit_fec.experiments.store.results import Subject
from sapit_fec.fec.contract import Decoder
from sapit_fec.fec.sharing import share_options
from sapit_fec.link.settings import Link

_BYTES_PER_CODED_BIT = 100


@dataclass(frozen=True, eq=False)
class Point:
    """One setup of one sweep, ready to run in tasks that are best cut at multiples of `chunk`."""

    sweep: Sweep
    job: Job
    subjects: tuple[Subject, ...]
    shapes: dict[str, StreamShape]
    chunk: int

    @property
    def memory(self) -> int:
        """Roughly the most bytes that a task takes."""
        coded_bits = self.chunk * sum(shape.bits / shape.rate for shape in self.shapes.values())
        return link_memory(self.job.setup) or int(_BYTES_PER_CODED_BIT * coded_bits)


def plan_points(experiment: Experiment, workbench: Workbench) -> list[Point]:
    """Build every code and stream once, so that a mistake in the last point shows at the start."""
    planner = _Planner(workbench)
    return [planner.point(sweep, setup) for sweep in experiment.sweeps for setup in sweep.setups]


@dataclass(frozen=True)
class _Facts:
    """What planning keeps of a simulator."""

    digests: dict[str, Any]
    decoders: dict[str, dict[str, Any]]
    shapes: dict[str, StreamShape]
    chunk: int


class _Planner:
    def __init__(self, workbench: Workbench) -> None:
        self._workbench = workbench
        self._identities = Identities()
        self._facts: dict[str, _Facts] = {}

    def point(self, sweep: Sweep, setup: Setup) -> Point:
        setup = with_plugin_specs(setup)
        if isinstance(setup.link, Link):
            receiver = check_receiver(setup.link, setup.receiver)
            setup = replace(setup, receiver=replace(setup.receiver, receiver=receiver))
        contents = self._identities.contents(setup)
        key = _simulator_key(setup, contents)
        if key not in self._facts:
            self._facts[key] = _gather(self._workbench.simulator(key, setup), setup)
        facts = self._facts[key]
        outcome = outcome_hash(setup, contents | facts.digests)
        settings = {"channel": setup.channel, **setup.settings(), "decoders": facts.decoders}
        subjects = tuple(
            Subject(
                label=sweep.label,
                axis=sweep.axis,
                stream=name,
                rate=shape.rate,
                hash=outcome,
                settings=plain_settings(settings),
                contents=contents,
            )
            for name, shape in facts.shapes.items()
        )
        job = Job(setup, outcome, key, self._identities.files(setup))
        return Point(sweep, job, subjects, facts.shapes, facts.chunk)


def _gather(simulator: Simulator, setup: Setup) -> _Facts:
    digests: dict[str, Any] = {name: part_digest(part) for name, part in simulator.parts.items()}
    shares = share_options([decoder.code for decoder in simulator.decoders.values()], setup.decoder)
    decoders = {}
    for (name, decoder), given in zip(simulator.decoders.items(), shares, strict=True):
        defaults = _default_options(decoder)
        decoders[name] = defaults | given
        digests[f"{name}_decoder"] = {k: v for k, v in given.items() if v != defaults.get(k)}
    return _Facts(digests, decoders, simulator.shapes, simulator.chunk)


def _default_options(decoder: Decoder) -> dict[str, Any]:
    """The defaults that a decoder makes known, so that spelling one out changes no hash."""
    options = getattr(decoder, "options", None)
    listed = fields(options) if is_dataclass(options) else ()
    defaults = {field.name: field.default for field in listed if field.default is not MISSING}
    return defaults | ({"rule": decoder.code.rules[0]} if decoder.code.rules else {})


def _simulator_key(setup: Setup, contents: dict[str, str]) -> str:
    """A digest of what the codes, decoders and streams are built from."""
    link, settings = setup.link, setup.settings() | contents
    sizes = (link.tx_symbols, link.ris_symbols) if isinstance(link, Link) else ()
    keys = (*CODE_KEYS, *MOD_KEYS, "k", "n", "scheme", "interleaver_seed")
    return digest([sizes, setup.decoder, [settings.get(key) for key in keys]])
