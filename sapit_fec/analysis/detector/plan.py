"""The plan of a measurement: whether a detector is measured, in which trials, and where they run.

To measure a detector is to find its transfer function by simulation, in place of the paper's
large-system theory. A trial runs the detector on one short block over one channel draw. Stored
draws are those of a channel file.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector, draw, channel file and "the paper".
"""

import math
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS now, so that the thread limit reaches it)
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sapit_fec.analysis.detector.options import MAX_DEFAULT_DRAWS, MAX_DRAWS, Measurement
from sapit_fec.analysis.detector.trial import DetectorTrial
from sapit_fec.analysis.evolution.large_system import (
    caveats,
    has_small_arrays,
    link_curves,
    require_sapit,
)
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import jackknife
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.link.channel import stored_draws
from sapit_fec.link.receiver_lookup import receiver_name
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.registry import detector_factory

T = TypeVar("T")

# The received power varies between channel draws as 1 / sqrt(entries of F or H). By default there
# are enough draws to hold this many entries in all.
_TARGET_ENTRIES = 32_768
_MIN_DRAWS = 4
_MAX_GRID_DRAWS = 16
# The limit on Q T (M + N) in a trial, which bounds its time and memory.
_MAX_VALUES = 1 << 21
_REPORT_SECONDS = 10.0


@dataclass(frozen=True)
class TrialSetup:
    """What a worker needs for trial number `index`, which uses draw `draw` of any channel file."""

    link: Link
    options: ReceiverOptions
    seed: int
    index: int
    draw: int | None

    def start(self) -> tuple[DetectorTrial, np.random.Generator]:
        """The trial, and an independent generator for its priors and its decoders."""
        block_rng, prior_rng = (np.random.default_rng([self.seed, self.index, i]) for i in (0, 1))
        return DetectorTrial(self.link, self.options, block_rng, self.draw), prior_rng


@dataclass(frozen=True)
class MeasurementPlan:
    """The trials in which the detector of one link is measured.

    Attributes:
        reason: A sentence that tells the user that the detector is measured, and why.
        on_grid: Whether it is measured on the whole grid of Tx and RIS priors in `grid.py`. Fewer
            draws are then used by default.
    """

    link: Link
    options: ReceiverOptions
    measurement: Measurement
    seed: int
    reason: str
    on_grid: bool = False

    @property
    def name(self) -> str:
        return f"the receiver {receiver_name(self.options.receiver)}"

    @property
    def note(self) -> str:
        """The reason for the measurement, and the number of channel draws that it uses."""
        if not self.stored:
            return f"{self.reason} It uses {self.trials} channel draw{'s' * (self.trials > 1)}."
        used = min(self.trials, self.stored)
        means = " Figures are means over them, so a weak draw does worse." * (used > 1)
        return f"{self.reason} It uses {used} of {self.stored} stored channel draws.{means}"

    @cached_property
    def stored(self) -> int:
        """The number of draws in the link's channel file, or 0 if its channels are random."""
        draws = stored_draws(self.link)
        return draws.count if draws else 0

    @property
    def default_trials(self) -> int:
        """The number of trials unless the user sets `draws`."""
        if self.stored > MAX_DEFAULT_DRAWS:
            return MAX_DEFAULT_DRAWS
        if self.stored:
            # Each stored draw takes one degree of freedom from the standard error. This
            # leaves at least the _MIN_DRAWS - 1 that random channels have.
            return self._whole_passes(self.stored + _MIN_DRAWS - 1)
        link = self.link
        wanted = _TARGET_ENTRIES // (link.tx_antennas * min(link.rx_antennas, link.ris_elements))
        if self.on_grid:
            wanted = min(wanted // 2, _MAX_GRID_DRAWS)
        return max(min(wanted, MAX_DEFAULT_DRAWS), _MIN_DRAWS)

    @property
    def trials(self) -> int:
        """The number of trials. They are independent, and each has one channel draw."""
        draws = self.measurement.draws
        return self._whole_passes(draws) if draws else self.default_trials

    @property
    def strata(self) -> int:
        """The number of stored draws if all are used, and otherwise 1.

        The trials on one draw form a stratum; see `mean_stderr` in `scalar/sampling.py`.
        """
        return self.stored if 0 < self.stored <= self.trials else 1

    def stderr_of(self, statistic: Callable[[Floats], ArrayLike]) -> Floats:
        """The jackknife standard error of a statistic that takes the trials' weights (trials,)."""
        return jackknife(statistic, self.trials, self.strata)

    def _whole_passes(self, trials: int) -> int:
        """If `trials` is at least the number of stored draws, round it up to a multiple of that.

        Each draw is then used at least twice, since the variance within the draws gives the
        standard error.
        """
        if not 0 < self.stored <= trials:
            return trials
        return self.stored * max(math.ceil(trials / self.stored), 2)

    @cached_property
    def _stored_order(self) -> list[int]:
        """The order in which trials take the stored draws. It is random, and so is any subset."""
        return np.random.default_rng(self.seed).permutation(self.stored).tolist()

    def subblocks_for(self, bits: float) -> int:
        """The sub-blocks that give each stream this many bits, up to the size limit of a trial."""
        link = self.link
        most = max(_MAX_VALUES // (link.slots * (link.rx_antennas + link.ris_elements)), 1)
        return min(math.ceil(bits / min(subblock_bits(link))), most)

    def setup(self, index: int, power_dbm: float, subblocks: int) -> TrialSetup:
        changes: dict[str, Any] = {"tx_code": "none", "ris_code": "none", "subblocks": subblocks}
        link = replace(self.link, power_dbm=power_dbm, **changes)
        draw = self._stored_order[index % self.stored] if self.stored else None
        return TrialSetup(link, self.options, self.seed, index, draw)

    def report(self, message: str) -> None:
        if self.measurement.progress is not None:
            self.measurement.progress(message)

    def map_tasks(
        self, stage: str, function: Callable[[Any], T], tasks: Sequence[Any]
    ) -> Generator[T, None, None]:
        """Yield `function(task)` for each task in order, and report the progress of `stage`.

        The tasks run on the user's executor, if there is one. Closing the generator drops those
        that remain.
        """
        executor, reported = self.measurement.executor, time.monotonic()
        self.report(stage)
        mapper = map if executor is None else executor.map
        results = mapper(partial(_single_threaded, function), tasks)
        for done, result in enumerate(results, 1):
            if done < len(tasks) and time.monotonic() - reported > _REPORT_SECONDS:
                self.report(f"{stage}: {done} of {len(tasks)} done")
                reported = time.monotonic()
            yield result


def plan_measurement(
    link: Link,
    options: ReceiverOptions | None,
    measurement: Measurement | None,
    seed: int,
    *,
    on_grid: bool = False,
) -> MeasurementPlan | None:
    """The plan for measuring the detector of `link`, or None if the paper's theory is used."""
    require_sapit(link, "This analysis")
    options, measurement = options or ReceiverOptions(), measurement or Measurement()
    detector_factory(options)  # This refuses a receiver that needs to know the sent symbols.
    is_amp, name = options.receiver in (None, "amp"), receiver_name(options.receiver or "amp")
    if measurement.detector == "theory":
        if not is_amp:
            raise SapitError(
                f"The theory describes the receiver amp; got {name}. Leave out --detector theory "
                "to have it measured."
            )
        return None
    cases = {
        "channels that are not i.i.d. Rayleigh": not link.is_iid,
        "small arrays": has_small_arrays(link),
        "receivers other than amp": not is_amp,
    }
    uncovered = next((case for case, applies in cases.items() if applies), "")
    if not uncovered and measurement.detector == "auto":
        if measurement.draws is not None:
            warn_user("draws has no effect where the theory applies. Use --detector measured.")
        return None
    if options.receiver is None:
        name = "amp" if link.is_iid else "ep"
        if not link.is_iid:
            warn_user(
                "No receiver was named, and amp needs i.i.d. channels, so these figures are for "
                "ep. Simulate the link with --receiver ep."
            )
        options = replace(options, receiver=name)
    reason = f"The detector is measured, by running the receiver {name}"
    reason += f": the paper's theory does not cover {uncovered}." if uncovered else "."
    plan = MeasurementPlan(link, options, measurement, check_int("seed", seed), reason, on_grid)
    plan.report(plan.note)
    if measurement.draws is None and plan.trials < plan.stored:
        warn_user(
            f"Using {plan.trials} of {plan.stored} stored channel draws, chosen at "
            f"random. Raise --draws to use more, up to {MAX_DRAWS:,}."
        )
    return plan


def scope_notes(link: Link, plan: MeasurementPlan | None) -> tuple[str, ...]:
    """The notes of a result: how the detector was measured, or else the theory's `caveats`."""
    return (plan.note,) if plan else caveats(link)


def subblock_bits(link: Link) -> tuple[int, int]:
    """The numbers of coded Tx and RIS bits in a sub-block."""
    tx, ris = link_curves(link)  # Their `bits` are the bits per symbol.
    return link.slots * link.tx_antennas * tx.bits, (link.ris_elements - link.pilots) * ris.bits


def _single_threaded(function: Callable[[Any], T], task: Any) -> T:
    """Run a task with one BLAS thread, so that its rounding is the same on every worker."""
    with threadpool_limits(1):
        return function(task)
