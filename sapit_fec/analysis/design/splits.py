"""The sizes of the two codes, from their code rates or from their sum rate.

A split is one way to divide the sum rate between the two streams. Ideal codes are those that reach
the achievable rates of `evolution/rates.py`, whose `path_progress` defines a decoding path. A
`Layout` is the size of a base matrix with its lifting size, and `Shifts` is a base matrix of
circulant shifts.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sapit_fec.analysis.detector.plan import MeasurementPlan, subblock_bits
from sapit_fec.analysis.evolution.rates import RatePair, RateRegion, lowest_region, uncoded_rates
from sapit_fec.analysis.scalar.sampling import Estimate
from sapit_fec.base.errors import SapitError, check_float
from sapit_fec.fec.ldpc.lifting import Layout, Shifts, choose_layout
from sapit_fec.link.settings import Link

_LOWEST_RATE, _HIGHEST_RATE = 0.1, 0.95
_PATHS = 11
# A path is a candidate if its sum rate is within this fraction of the target.
_NEAR_BEST = 0.01
_MAX_SPLITS = 3


class RateSplit(NamedTuple):
    """The sizes of both codes, and a decoding path on which ideal codes of these sizes decode."""

    layouts: tuple[Layout, Layout]
    path: float


@dataclass(frozen=True)
class BaseMatrices:
    """Both base matrices, and the power and the path at which EXIT analysis says they decode."""

    shifts: tuple[Shifts, Shifts]
    layouts: tuple[Layout, Layout]
    power_dbm: float
    path: float


def coded_bits(link: Link) -> tuple[int, int]:
    """The coded bits of each stream in a block."""
    tx, ris = subblock_bits(link)
    return link.subblocks * tx, link.subblocks * ris


def rate_splits(
    link: Link,
    plan: MeasurementPlan | None,
    rates: tuple[float, float],
    sum_rate: float | None,
    decoding: str,
) -> tuple[Estimate, list[RateSplit]]:
    """The lowest power for ideal codes in dBm, and the candidate splits, best first.

    `rates` are the two code rates, and `decoding` is "joint" or "separate". `plan` is None unless
    the detector is measured.
    """
    if sum_rate is not None:
        if rates != (0.5, 0.5):  # The defaults of `design_codes`.
            raise SapitError("Give either the sum rate or the rates of the streams, not both.")
        return _splits_of_sum(link, plan, check_float("sum_rate", sum_rate), decoding)
    tx = check_float("tx_rate", rates[0], _LOWEST_RATE, _HIGHEST_RATE)
    ris = check_float("ris_rate", rates[1], _LOWEST_RATE, _HIGHEST_RATE)
    (tx_bits, ris_bits), uncoded = coded_bits(link), uncoded_rates(link)
    layouts = choose_layout(tx_bits, tx), choose_layout(ris_bits, ris)
    wanted = RatePair(tx * uncoded.tx, ris * uncoded.ris)
    # The lowest power whose rate region `at` has a path for these rates, and that region.
    limit, region = lowest_region(link, plan, lambda at: at.path_for(wanted, decoding) is not None)
    return limit, [RateSplit(layouts, region.path_for(wanted, decoding) or 0.0)]


def _splits_of_sum(
    link: Link, plan: MeasurementPlan | None, total: float, decoding: str
) -> tuple[Estimate, list[RateSplit]]:
    uncoded, (tx_bits, ris_bits) = uncoded_rates(link), coded_bits(link)
    if not _LOWEST_RATE * uncoded.total <= total <= _HIGHEST_RATE * uncoded.total:
        raise SapitError(
            f"sum_rate is in bits per time slot, and on this link must be from "
            f"{_LOWEST_RATE * uncoded.total:g} to {_HIGHEST_RATE * uncoded.total:g}; got {total:g}."
        )
    # The Tx rates at which both code rates are in range.
    min_tx = max(_LOWEST_RATE * uncoded.tx, total - _HIGHEST_RATE * uncoded.ris)
    max_tx = min(_HIGHEST_RATE * uncoded.tx, total - _LOWEST_RATE * uncoded.ris)

    def sums(pairs: list[RatePair]) -> list[float]:
        """The sum rate on each path, with both code rates limited to their range."""
        return [min(pair.tx, max_tx) + min(pair.ris, total - min_tx) for pair in pairs]

    def carries_total(region: RateRegion) -> bool:
        return max(sums(region.pairs(decoding, _PATHS))) >= total

    limit, region = lowest_region(link, plan, carries_total)
    pairs = region.pairs(decoding, _PATHS)
    sum_rates = np.array(sums(pairs))
    near = np.flatnonzero(sum_rates >= (1 - _NEAR_BEST) * total)
    # Up to `_MAX_SPLITS` of those paths, evenly spaced.
    candidates = near[np.linspace(0, len(near) - 1, _MAX_SPLITS).astype(int)]
    splits = []
    for index in sorted(set(candidates.tolist()), key=lambda index: -sum_rates[index]):
        rate = np.clip(pairs[index].tx * total / sum_rates[index], min_tx, max_tx)
        tx = choose_layout(tx_bits, float(rate / uncoded.tx))
        ris_rate = (total * link.subblocks * link.slots - tx.info_bits) / ris_bits
        splits.append(RateSplit((tx, choose_layout(ris_bits, ris_rate)), index / (_PATHS - 1)))
    return limit, splits
