"""The trial of a plug-in: a test on a small input, made once before a run.

Its first call finds obvious mistakes, and shows which files the plug-in reads, since these go into
the hash. The calls that follow test on noisy input whether its output is repeatable. The files that
those calls read are ignored, because which they are could depend on the noise.

`allowed_seconds(max_time)` is the stop rule's time limit plus a few seconds of grace.

docs/glossary.md defines plug-in, hash, frame and block; docs/development.md defines setup and
batch.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from sapit_fec.base.errors import SapitError
from sapit_fec.base.interrupts import let_second_interrupt_kill
from sapit_fec.base.legacy import hash_rules
from sapit_fec.base.watching import Reads, start_watching, watching_files
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.experiments.describe.user_code import sources_of
from sapit_fec.experiments.describe.users.sources import Sources
from sapit_fec.experiments.describe.users.state import plugins_of
from sapit_fec.experiments.run.resources import available_memory
from sapit_fec.experiments.simulate.deadline import OverdueError, allowed_seconds, call_within
from sapit_fec.experiments.simulate.link_plugins import LinkPlugin
from sapit_fec.experiments.simulate.repeatability import code_faults
from sapit_fec.experiments.simulate.simulators import Simulator
from sapit_fec.fec.check import try_without_noise

T = TypeVar("T")


@dataclass(frozen=True)
class TrialResult:
    """What the trial of some plug-ins has found.

    Attributes:
        hashed_texts, files, inputs: What the plug-ins depend on, as in `Sources`.
        faults: The warnings to give.
        needs_batches: Whether a frame's result depends on the other frames in its batch.
        has_detector: Whether a channel returned a detector, and not LLRs.
    """

    hashed_texts: frozenset[str] = frozenset()
    files: Mapping[Path, str] = field(default_factory=dict)
    inputs: Mapping[str, set[str]] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    needs_batches: bool = False
    has_detector: bool = False

    def __add__(self, other: "TrialResult") -> "TrialResult":
        """The dependencies of both trials. The sum has none of the other attributes."""
        inputs = {
            name: self.inputs.get(name, set()) | other.inputs.get(name, set())
            for name in {*self.inputs, *other.inputs}
        }
        return TrialResult(
            self.hashed_texts | other.hashed_texts, {**self.files, **other.files}, inputs
        )


def try_codes(
    setup: Setup, simulator: Simulator, max_time: float | None, reads: Reads
) -> TrialResult | None:
    """Try each code that contains a plug-in. `reads` has the files read while building them."""
    decoders = [decoder for decoder in simulator.decoders.values() if plugins_of(decoder.code)]
    if not decoders:
        return None
    codes = [code for decoder in decoders for code in plugins_of(decoder.code)]
    # More frames may open more files, so their number is one of the rules that decide a hash.
    frames = hash_rules.get().trial_frames
    # Whether the decoders will iterate with a detector, which needs their extrinsic output.
    is_in_loop = simulator.feeds_back and setup.receiver.decoding == "joint"
    result, first_calls = _watched(
        lambda: [try_without_noise(one, frames, is_in_loop=is_in_loop) for one in decoders],
        sources_of([*codes, *setup.options.values()], []),
        reads,
        max_time,
    )
    for decoder, noiseless in zip(decoders, first_calls, strict=True):
        test = partial(code_faults, decoder, noiseless, partial(simulator.trial_llrs, setup))
        faults, depends_on_batch = _quietly(test, max_time) or ([], False)
        # `can_slice` says that the run would otherwise split a batch over several decoder calls.
        if depends_on_batch and simulator.can_slice:
            faults.append(
                f"{decoder.code.name}: a frame's result depends on the other frames in its batch. "
                "To keep the counts reproducible, the plug-in gets whole batches of "
                f"{simulator.batch_blocks:,} frames, which no stop rule can cut short. To avoid "
                "that, compute each frame's result from that frame alone."
            )
            result = replace(result, needs_batches=True)
        result = replace(result, faults=(*result.faults, *faults))
    return result


def try_link_plugin(
    plugin: LinkPlugin, setup: Setup, simulator: Simulator, max_time: float | None
) -> TrialResult:
    """Send a few frames through a user's channel, or one block through a user's receiver."""
    sources = sources_of([*plugin.objects, *setup.options.values()], plugin.definitions)
    if simulator.memory(setup) > available_memory():  # Only a cluster can run this link.
        # Nothing is simulated, so only the files that the plug-in's source names are found.
        return _watched(lambda: None, sources, {}, max_time)[0]
    result, has_detector = _watched(partial(simulator.try_link, setup), sources, {}, max_time)
    fault = _quietly(partial(simulator.link_fault, setup), max_time)
    return replace(result, faults=(fault,) if fault else (), has_detector=has_detector)


def _watched(
    call: Callable[[], T], sources: Sources, reads: Reads, max_time: float | None
) -> tuple[TrialResult, T]:
    """Make the call, and add the files that it reads to the sources of the plug-ins."""

    def watched() -> T:
        start_watching()
        with watching_files(reads):
            return call()

    let_second_interrupt_kill()
    try:
        returned = _limited(watched, max_time)
    except OverdueError:
        raise SapitError(
            f"A plug-in did not finish a few trial frames within max_time ({max_time:g} s). Allow "
            "more time, or fewer iterations."
        ) from None
    sources.add_reads(reads)
    return TrialResult(frozenset(sources.hashed_texts), sources.files, sources.inputs), returned


def _quietly(call: Callable[[], T], max_time: float | None) -> T | None:
    """Make the call, or return None if it fails. The run itself then reports the failure."""
    with warnings.catch_warnings(action="ignore"), suppress(OverdueError, SapitError):
        return _limited(call, max_time)
    return None


def _limited(call: Callable[[], T], max_time: float | None) -> T:
    """Make the call within the limit. Without one it stays on this thread, for a debugger."""
    return call() if max_time is None else call_within(allowed_seconds(max_time), call)
