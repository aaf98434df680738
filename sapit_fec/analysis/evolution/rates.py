"""Achievable rates: the paper's Theorem 3, in bits per time slot.

A decoder is modelled as revealing each symbol or, with probability e, erasing it. A matched
decoder's MMSE is then e times the uncoded one, and the theorem's integral of the MMSE over SNR
turns, by parts, into the integral of the uncoded mutual information I(rho) over e from 0 to 1.
That form stays exact where the detector's SNR jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.evolution.baseline_rates import baseline_rates
from sapit_fec.analysis.evolution.large_system import (
    LargeSystem,
    caveats,
    link_curves,
    require_sapit,
)
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.errors import SapitError, check_choice, check_float, check_int
from sapit_fec.link.settings import Link
from sapit_fec.receivers.options import DECODINGS

_PATH_STEPS = 400


@dataclass(frozen=True)
class RatePair:
    """Rates of the two streams, in bits per time slot."""

    tx: float
    ris: float

    @property
    def total(self) -> float:
        return self.tx + self.ris


@dataclass(frozen=True, kw_only=True)
class Rates:
    """What a link can carry.

    Attributes:
        link: The link.
        joint: The rates of joint detection and decoding; for SAPIT, along the diagonal path.
        separate: The rates when decoding follows detection.
        region: The rates along each path, from "Tx decoded first" to "RIS decoded first".
        notes: Where the theory does not cover the link.
    """

    link: Link
    joint: RatePair
    separate: RatePair
    region: tuple[RatePair, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def best_total(self) -> float:
        """The highest sum rate of any path."""
        return max(pair.total for pair in (self.joint, *self.region))

    def row(self, decoding: str = "joint") -> dict[str, Any]:
        """The rates as one flat row, whose rate_tx and rate_ris are those of `decoding`."""
        pair = getattr(self, check_choice("decoding", decoding, DECODINGS))
        return {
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

    def region_rows(self) -> list[dict[str, Any]]:
        """A row for each path. `path` runs from 0, Tx decoded first, to 1, RIS decoded first."""
        paths = np.linspace(0, 1, len(self.region))
        return [
            {"path": float(path)}
            | self.row()
            | {"rate_tx": pair.tx, "rate_ris": pair.ris, "rate_sum": pair.total}
            for path, pair in zip(paths, self.region, strict=True)
        ]


def achievable_rates(link: Link, *, paths: int = 11) -> Rates:
    """The rates of `link` with ideal codes, over `paths` monotone paths. Its codes are ignored."""
    check_int("paths", paths, 2, 1000)
    if link.scheme != "sapit":
        joint, separate = baseline_rates(link)
        return Rates(link=link, joint=RatePair(joint, 0.0), separate=RatePair(separate, 0.0))
    return replace(_sapit_rates(link, paths), notes=caveats(link))


def power_for_rates(link: Link, *, tx: float, ris: float, decoding: str = "joint") -> float:
    """The lowest power, in dBm, at which ideal codes carry `tx` and `ris` bits per time slot."""
    require_sapit(link, "The search for the lowest power")
    check_choice("decoding", decoding, DECODINGS)
    wanted = RatePair(check_float("The Tx rate", tx, 0), check_float("The RIS rate", ris, 0))
    ceiling = uncoded_rates(link)
    if wanted.total == 0 or wanted.tx >= ceiling.tx or wanted.ris >= ceiling.ris:
        raise SapitError(
            f"The rates must be below {ceiling.tx:g} (Tx) and {ceiling.ris:g} (RIS) bits per slot, "
            f"which the constellations carry uncoded, and not both 0; got {tx:g} and {ris:g}."
        )
    caveats(link)
    return lowest_power(link, wanted, decoding)


def lowest_power(link: Link, wanted: RatePair, decoding: str) -> float:
    """`power_for_rates` for checked arguments."""

    def supports(power_dbm: float) -> bool:
        powered = replace(link, power_dbm=power_dbm)
        if decoding == "separate":
            pair = _separate_rates(powered)
            return pair.tx >= wanted.tx and pair.ris >= wanted.ris

        def surplus(bend: float) -> tuple[float, float]:
            pair = _path_rates(powered, bend)
            return pair.tx - wanted.tx, pair.ris - wanted.ris

        return feasible_bend(surplus, 12) is not None

    goal = "supports these rates. Lower them, or add pilots, antennas or the direct link."
    return lowest_passing(supports, 0.0, step=8.0, resolution=0.005, goal=goal)


def uncoded_rates(link: Link) -> RatePair:
    """The bits per time slot that the two constellations carry at code rate 1."""
    tx, ris = link_curves(link)
    return _per_slot(link, tx.bits, ris.bits)


def path(bend: float, progress: ArrayLike) -> tuple[Floats, Floats]:
    """How far the Tx and the RIS decoder have come, from 0 to 1, at `progress` along a path.

    The path runs straight to the corner (1 - bend, bend) and from there to (1, 1). Bend 0 decodes
    the Tx stream first, 1/2 is the diagonal, and 1 decodes the RIS stream first.
    """
    at = np.asarray(progress, dtype=float)
    return np.interp(at, [0, 0.5, 1], [0, 1 - bend, 1]), np.interp(at, [0, 0.5, 1], [0, bend, 1])


def feasible_bend(surplus: Callable[[float], tuple[float, float]], steps: int) -> float | None:
    """Bisect for a path on which neither stream's surplus is negative.

    The later a stream is decoded, the more it can carry: the Tx surplus grows with the bend and
    the RIS surplus shrinks.
    """
    low, high = 0.0, 1.0
    for step in range(steps + 2):
        bend = float(step) if step < 2 else (low + high) / 2
        tx, ris = surplus(bend)
        if tx >= 0 and ris >= 0:
            return bend
        if (tx < 0 and (ris < 0 or bend == 1)) or (ris < 0 and bend == 0):
            break
        low, high = (bend, high) if tx < 0 else (low, bend)
    return None


def _sapit_rates(link: Link, paths: int) -> Rates:
    return Rates(
        link=link,
        joint=_path_rates(link, 0.5),
        separate=_separate_rates(link),
        region=tuple(_path_rates(link, bend) for bend in np.linspace(0, 1, paths).tolist()),
    )


def _path_rates(link: Link, bend: float) -> RatePair:
    edges = np.linspace(0, 1, _PATH_STEPS + 1)
    tx, ris = _information(link, *path(bend, (edges[1:] + edges[:-1]) / 2))
    tx_steps, ris_steps = np.diff(path(bend, edges))
    return _per_slot(link, tx @ tx_steps, ris @ ris_steps)


def _separate_rates(link: Link) -> RatePair:
    return _per_slot(link, *_information(link, np.zeros(()), np.zeros(())))


def _information(link: Link, tx_known: Floats, ris_known: Floats) -> tuple[Floats, Floats]:
    """Bits per symbol in the detector's output, when these shares of the symbols are revealed."""
    tx, ris = link_curves(link)
    tx_snr, ris_snr = LargeSystem.of(link).transfer(
        lambda snr: (1 - tx_known) * tx.mmse(snr),
        lambda snr: (1 - ris_known) * ris.weighted_mmse(snr),
        tx_known.shape,
    )
    return tx.information(tx_snr), ris.information(ris_snr)


def _per_slot(link: Link, tx_bits: Floats | float, ris_bits: Floats | float) -> RatePair:
    ris_symbols = (link.ris_elements - link.pilots) / link.slots
    return RatePair(float(link.tx_antennas * tx_bits), float(ris_symbols * ris_bits))
