"""Achievable rates in bits per time slot: Theorem 3 of W. Jiang and X. Yuan, arXiv 2211.06344.

A decoder's feedback is modelled as an erasure channel, which reveals a symbol or, with probability
e, erases it. The MMSE of a decoder that is matched to the detector is then e times the uncoded
MMSE. Integration by parts turns the theorem's integral of the MMSE over the SNR into

    rate per symbol = integral of I(rho(e)) de, from 0 to 1,

where rho is the SNR at the detector's output and I the constellation's mutual information. This
form stays exact where rho jumps, and also holds for a measured detector. Since rho depends on both
decoders, the integral follows a decoding path: a curve from (0, 0) to (1, 1) in the progress of the
two decoders, which is the revealed fraction 1 - e of each stream. See `path_progress`. Ideal codes
are those that achieve these rates.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines measured detector and draw.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from sapit_fec.analysis.detector.grid import (
    COARSE_LEVELS,
    RIS_LEVELS,
    TX_LEVELS,
    interpolate_in_power,
    measure_coarse_grid,
    measure_grid,
    transfer_notes,
)
from sapit_fec.analysis.detector.options import Measurement
from sapit_fec.analysis.detector.plan import MeasurementPlan, plan_measurement, scope_notes
from sapit_fec.analysis.evolution.baseline_rates import baseline_rates
from sapit_fec.analysis.evolution.large_system import LargeSystem, link_curves, require_sapit
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    estimates,
    threshold_stderr,
    with_stderr_keys,
)
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice, check_float, check_int, warn_user
from sapit_fec.base.showing import short_repr
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import DECODINGS, ReceiverOptions

_PATH_STEPS = 400
_LEVELS = TX_LEVELS, RIS_LEVELS


@dataclass(frozen=True)
class RatePair:
    """The rates of the two streams, in bits per time slot.

    In a result, `tx`, `ris` and `total` each have their standard error, as in `total.stderr`.

    Attributes:
        tx: The rate of the Tx stream.
        ris: The rate of the RIS stream.
    """

    tx: float
    ris: float
    total_stderr: float = field(default=0.0, repr=False, compare=False)

    @property
    def total(self) -> Estimate:
        """The sum rate."""
        return Estimate(self.tx + self.ris, self.total_stderr)


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The achievable rates of a link, in bits per time slot.

    Attributes:
        link: The link.
        joint: The rates of joint detection and decoding; for SAPIT, along the diagonal path, on
            which both decoders advance together.
        separate: The rates when decoding follows detection.
        region: The rates along each path, from "Tx decoded first" to "RIS decoded first".
        notes: How the detector was measured, or where the theory does not cover the link.
    """

    link: Link
    joint: RatePair
    separate: RatePair
    region: tuple[RatePair, ...] = ()
    notes: tuple[str, ...] = ()

    __repr__ = short_repr

    @property
    def best_total(self) -> float:
        """The highest sum rate of any path."""
        return max(pair.total for pair in (self.joint, *self.region))

    def row(self, decoding: str = "joint") -> dict[str, Any]:
        """The rates as one flat row, whose rate_tx and rate_ris are those of `decoding`."""
        pair = getattr(self, check_choice("decoding", decoding, DECODINGS))
        row = {
            "scheme": self.link.scheme,
            "decoding": decoding,
            "power_dbm": self.link.power_dbm,
            "ris_elements": self.link.ris_elements,
            "rate_tx": pair.tx,
            "rate_ris": pair.ris,
            "rate_sum": pair.total,
            "joint_best_sum": self.best_total,
            "separate_tx": self.separate.tx,
            "separate_ris": self.separate.ris,
            "separate_sum": self.separate.total,
            "notes": " ".join(self.notes),
        }
        return with_stderr_keys(row)

    def region_rows(self) -> list[dict[str, Any]]:
        """A row for each path. `path` runs from 0, Tx decoded first, to 1, RIS decoded first."""
        paths = np.linspace(0, 1, len(self.region))
        return [
            {"path": float(path)}
            | self.row()
            | with_stderr_keys({"rate_tx": pair.tx, "rate_ris": pair.ris, "rate_sum": pair.total})
            for path, pair in zip(paths, self.region, strict=True)
        ]


@dataclass(frozen=True)
class RateRegion:
    """The achievable rates at one power.

    `information` takes the revealed fractions 1 - e of the Tx and the RIS data, and returns the
    mutual information per symbol of the detector's output for each stream.
    """

    link: Link
    information: Callable[[Floats, Floats], tuple[Floats, Floats]]

    @classmethod
    def of_theory(cls, link: Link) -> RateRegion:
        """From the large-system detector. A revealed symbol has an MSE of 0."""
        tx, ris = link_curves(link)

        def information(tx_revealed: Floats, ris_revealed: Floats) -> tuple[Floats, Floats]:
            # The RIS symbols fade, so the detector needs their MSE weighted by the fading gain.
            tx_snr, ris_snr = LargeSystem.of(link).transfer(
                lambda snr: (1 - tx_revealed) * tx.mmse(snr),
                lambda snr: (1 - ris_revealed) * ris.weighted_mmse(snr),
                tx_revealed.shape,
            )
            return tx.information(tx_snr), ris.information(ris_snr)

        return cls(link, information)

    @classmethod
    def of_grid(
        cls,
        link: Link,
        levels: tuple[Floats, Floats],
        per_bit: Floats,
        weights: Floats | None = None,
    ) -> RateRegion:
        """From the measured information per bit, (trials, streams, Tx levels, RIS levels).

        `levels` are the revealed fractions at which it was measured, and a trial is one short block
        over one channel draw. The trials are averaged with `weights`, by default equally. A
        negative estimate counts as 0, so that a trial with wrongly scaled LLRs does not subtract
        from the others.
        """
        means = np.average(per_bit.clip(0), axis=0, weights=weights)
        tx, ris = (
            RegularGridInterpolator(levels, values * curves.bits)
            for values, curves in zip(means, link_curves(link), strict=True)
        )
        return cls(link, lambda *revealed: (tx(revealed), ris(revealed)))

    def along(self, path: float) -> RatePair:
        """The rates of joint decoding along a path, integrated by the midpoint rule."""
        edges = np.linspace(0, 1, _PATH_STEPS + 1)
        tx, ris = self.information(*path_progress(path, (edges[1:] + edges[:-1]) / 2))
        tx_steps, ris_steps = np.diff(path_progress(path, edges))
        return _per_slot(self.link, tx @ tx_steps, ris @ ris_steps)

    def separate(self) -> RatePair:
        """The rates of separate decoding, in which the detector gets no feedback."""
        return _per_slot(self.link, *self.information(np.zeros(()), np.zeros(())))

    def pairs(self, decoding: str, paths: int) -> list[RatePair]:
        """The rates along evenly spread paths. Separate decoding has only one pair."""
        if decoding == "separate":
            return [self.separate()]
        return [self.along(path) for path in np.linspace(0, 1, paths).tolist()]

    def path_for(self, wanted: RatePair, decoding: str) -> float | None:
        """A path that achieves these rates, or None if there is none."""

        def slack(path: float) -> tuple[float, float]:
            pair = self.separate() if decoding == "separate" else self.along(path)
            return pair.tx - wanted.tx, pair.ris - wanted.ris

        # 12 bisections find the path to 1/4096. Separate decoding does not depend on the path.
        return feasible_path(slack, 0 if decoding == "separate" else 12)


def achievable_rates(
    link: Link,
    *,
    paths: int = 11,
    options: ReceiverOptions | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> Rates:
    """The rates of `link` with ideal codes, in bits per time slot. Its own codes are ignored.

    Args:
        link: The link, at its power.
        paths: The number of decoding paths in `region`.
        options: The receiver and its options, which matter only if the detector is measured.
        measurement: Whether and how the detector is measured. By default it is measured wherever
            the theory does not apply.
        seed: The seed of a measurement, or of the channel draws of a baseline scheme.

    Returns:
        The rates of joint and of separate decoding, and the region that the paths span.

    >>> round(achievable_rates(Link(power_dbm=8)).joint.total)
    293
    """
    check_arguments(achievable_rates, locals())
    check_int("paths", paths, 2, 1000)
    if link.scheme != "sapit":
        if options is not None and options.receiver not in (None, "lmmse"):
            raise SapitError(f"The rates of the scheme {link.scheme} are for the receiver lmmse.")
        if measurement is not None and (measurement.draws or measurement.detector != "auto"):
            name = "draws" if measurement.draws else "detector"
            warn_user(f"{name} has no effect unless the scheme is sapit.")
        rates, note = baseline_rates(link, check_int("seed", seed))
        joint, separate = (RatePair(rate, Estimate(0), rate.stderr) for rate in rates)
        return Rates(link=link, joint=joint, separate=separate, notes=(note,))
    plan = plan_measurement(link, options, measurement, seed, on_grid=True)
    notes = scope_notes(link, plan)

    def table(region: RateRegion) -> Floats:
        pairs = region.along(0.5), region.separate(), *region.pairs("joint", paths)
        return np.array([(pair.tx, pair.ris, pair.total) for pair in pairs])

    if plan is None:
        values = table(RateRegion.of_theory(link))
        stderrs = np.zeros_like(values)
    else:
        measured = measure_grid(plan, link.power_dbm, "erasure")
        notes += transfer_notes(plan, measured)
        from_trials = partial(RateRegion.of_grid, link, _LEVELS, measured.samples)
        values = table(from_trials())
        stderrs = plan.stderr_of(lambda weights: table(from_trials(weights)))
    joint, separate, *region = (
        RatePair(tx, ris, total.stderr) for tx, ris, total in map(estimates, values, stderrs)
    )
    return Rates(link=link, joint=joint, separate=separate, region=tuple(region), notes=notes)


def power_for_rates(
    link: Link,
    *,
    tx: float,
    ris: float,
    decoding: str = "joint",
    options: ReceiverOptions | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> Estimate:
    """The lowest power, in dBm, at which ideal codes carry `tx` and `ris` bits per time slot.

    `decoding` is "joint" or "separate". `link`, `options`, `measurement` and `seed` are as for
    `achievable_rates`. The result is a float with its standard error in dB as `stderr`.

    >>> round(power_for_rates(Link(), tx=64, ris=118), 1)
    4.5
    """
    check_arguments(power_for_rates, locals())
    require_sapit(link, "The search for the lowest power")
    check_choice("decoding", decoding, DECODINGS)
    if options is not None and options.decoding not in ("joint", decoding):
        warn_user("options.decoding has no effect here. Pass decoding='separate' instead.")
    wanted = RatePair(check_float("The Tx rate", tx, 0), check_float("The RIS rate", ris, 0))
    uncoded = uncoded_rates(link)
    if wanted.total == 0 or wanted.tx >= uncoded.tx or wanted.ris >= uncoded.ris:
        raise SapitError(
            f"The rates must be below {uncoded.tx:g} (Tx) and {uncoded.ris:g} (RIS) bits per slot, "
            f"which the constellations carry uncoded, and not both 0; got {tx:g} and {ris:g}."
        )
    plan = plan_measurement(link, options, measurement, seed, on_grid=True)
    scope_notes(link, plan)  # This warns if the theory is used where it does not apply.
    return lowest_region(link, plan, lambda at: at.path_for(wanted, decoding) is not None)[0]


def lowest_region(
    link: Link, plan: MeasurementPlan | None, test: Callable[[RateRegion], bool]
) -> tuple[Estimate, RateRegion]:
    """The lowest power at which the rate region passes `test`, and the region at that power.

    With a measured detector, a coarse grid of priors first locates the power to 0.5 dB. The full
    grid is then measured in steps of 1 dB, as far as the search needs, and interpolated.
    """
    # `goal` ends the error message "No power up to ... dBm".
    goal = "supports these rates. Lower them, or add pilots, antennas or the direct link."

    def at(power_dbm: float) -> Link:
        return replace(link, power_dbm=power_dbm)

    def search(region: Callable[[float], RateRegion], start: float, **steps: float) -> RateRegion:
        return region(lowest_passing(lambda power: test(region(power)), start, goal=goal, **steps))

    lowest = search(lambda power: RateRegion.of_theory(at(power)), 0.0, step=8.0, resolution=0.005)
    if plan is None:
        return Estimate(lowest.link.power_dbm), lowest
    failures: list[str] = []

    @cache
    def coarse(power_dbm: float) -> RateRegion:
        measured = measure_coarse_grid(plan, power_dbm, "erasure")
        failures[:] = measured.failures
        return RateRegion.of_grid(at(power_dbm), COARSE_LEVELS, measured.samples)

    try:
        lowest = search(coarse, lowest.link.power_dbm, step=2.0, resolution=0.5)
    except SapitError as error:
        raise SapitError(" ".join([str(error), *failures[:1]])) from None
    # `near` is the middle of the 0.5 dB that the coarse search leaves. The full grid is measured
    # 0.5 dB to either side, and a first step of 0.45 dB stays between those two powers.
    near = lowest.link.power_dbm - 0.25
    samples = interpolate_in_power(lambda p: measure_grid(plan, p, "erasure").samples, near - 0.5)

    def fine(power_dbm: float) -> RateRegion:
        return RateRegion.of_grid(at(power_dbm), _LEVELS, samples(power_dbm))

    def test_for(weights: Floats) -> Callable[[float], bool]:
        return lambda power: test(RateRegion.of_grid(link, _LEVELS, samples(power), weights))

    lowest = search(fine, near, step=0.45, resolution=0.005)
    found = lowest.link.power_dbm
    # Trials that share a draw of a channel file form one of the `strata`.
    stderr = threshold_stderr(test_for, found, plan.trials, plan.strata)
    return Estimate(found, stderr), lowest


def uncoded_rates(link: Link) -> RatePair:
    """The bits per time slot that the two constellations carry at code rate 1."""
    tx, ris = link_curves(link)
    return _per_slot(link, tx.bits, ris.bits)


def path_progress(path: float, position: ArrayLike) -> tuple[Floats, Floats]:
    """The progress of the Tx and the RIS decoder at `position` along a path, all from 0 to 1.

    The path runs straight from (0, 0) to the corner (1 - path, path), and from there to (1, 1).
    Path 0 decodes the Tx stream first, 1/2 is the diagonal, and 1 decodes the RIS stream first.
    """
    at = np.asarray(position, dtype=float)
    return np.interp(at, [0, 0.5, 1], [0, 1 - path, 1]), np.interp(at, [0, 0.5, 1], [0, path, 1])


def feasible_path(slack: Callable[[float], tuple[float, float]], steps: int) -> float | None:
    """Bisect for a path on which neither stream's `slack` is negative, or return None.

    `slack(path)` is the amount by which each stream exceeds its target. The later a stream is
    decoded, the more it can carry. So the Tx slack grows with the path's number, and the RIS slack
    shrinks. Both ends are tried before the `steps` of bisection.
    """
    low, high = 0.0, 1.0
    for step in range(steps + 2):
        path = float(step) if step < 2 else (low + high) / 2
        tx, ris = slack(path)
        if tx >= 0 and ris >= 0:
            return path
        # No path will do if both streams fall short, or if one does even when it is decoded last.
        if (tx < 0 and (ris < 0 or path == 1)) or (ris < 0 and path == 0):
            break
        low, high = (path, high) if tx < 0 else (low, path)
    return None


def _per_slot(link: Link, tx_bits: Floats | float, ris_bits: Floats | float) -> RatePair:
    ris_symbols = (link.ris_elements - link.pilots) / link.slots
    return RatePair(float(link.tx_antennas * tx_bits), float(ris_symbols * ris_bits))
