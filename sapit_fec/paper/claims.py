"""Measurements of the paper's claims, read off the data of its figures.

docs/paper.md lists the claims. Algorithm 1 is the paper's receiver, TMP is turbo message passing,
and N is the number of RIS elements. docs/analysis.md defines the decoding path, of which the best
and the worst are compared. A panel is a part of a figure: the MSE and BER figures have one for each
key of `LINKS`, and the rate figure one for each key of `PANELS`. A result's `point` is its power in
dBm.

docs/glossary.md defines stream, block, SAPIT and RIS.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

from sapit_fec.experiments.store.results import Result
from sapit_fec.paper.ber import CURVES, curve
from sapit_fec.paper.checkpoint import Row
from sapit_fec.paper.rates import PANELS
from sapit_fec.paper.scale import LINKS
from sapit_fec.plots.error_rates import STREAM_NAMES

# Below this, a few blocks hold too few wrong symbols to measure an MSE.
_MEASURABLE_MSE = 1e-4
# By panel and stream, the BERs at which the powers of two curves are compared.
_TARGETS = {
    ("uncoded", "tx"): (1e-2, 1e-4),
    ("uncoded", "ris"): (1e-1, 1e-2),
    ("coded", "tx"): (1e-3,),
    ("coded", "ris"): (1e-1, 1e-3),
}
_COMPARISONS = {
    "TMP": "Algorithm 1 beats TMP",
    "oracle bound": "Algorithm 1 nears the oracle bounds",
    "CSI error -20 dB": "CSI error costs little",
}


def mse_claims(rows: Sequence[Row]) -> Iterator[Row]:
    """How far the simulated MSE lies from the predicted one."""
    for panel, (stream, name) in itertools.product(LINKS, STREAM_NAMES.items()):
        pairs = [(r[f"sim_mse_{stream}"], r[f"mse_{stream}"]) for r in rows if r["panel"] == panel]
        gaps = [10 * math.log10(a / b) for a, b in pairs if min(a, b) >= _MEASURABLE_MSE]
        measure = f"{panel}, {name}: simulated over predicted MSE, widest gap"
        widest = max(gaps, key=abs, default=None)
        yield _row("State evolution matches simulation", measure, widest, "dB")


def ber_claims(results: Sequence[Result]) -> Iterator[Row]:
    """The extra power that other curves need over Algorithm 1, and the BER of beamforming.

    That BER is taken at the highest power.
    """
    for (other, claim), (panel, stream) in itertools.product(_COMPARISONS.items(), _TARGETS):
        curves = [curve(results, panel, name, stream) for name in (other, "Algorithm 1")]
        for target in _TARGETS[panel, stream] if curves[0] else ():
            other_dbm, alg1_dbm = (crossing(points, target) for points in curves)
            gap = None if other_dbm is None or alg1_dbm is None else other_dbm - alg1_dbm
            measure = f"{panel}, {STREAM_NAMES[stream]}, BER {target:.0e}: extra power, {other}"
            yield _row(claim, measure, gap, "dB")
    for panel, name in itertools.product(LINKS, CURVES):
        if CURVES[name].get("scheme") == "beamforming":
            last = curve(results, panel, name, "tx")[-1]
            measure = f"{panel}, {name}, {last.point:g} dBm"
            yield _row("Beamforming has a poor BER", measure, last.ber, "BER")


def rate_claims(rows: Sequence[Row]) -> Iterator[Row]:
    """Ratios of sum rates at the largest N."""
    largest = max(row["ris_elements"] for row in rows)
    at_largest = [row for row in rows if row["ris_elements"] == largest]
    for panel in PANELS:
        by_scheme = {row["scheme"]: row for row in at_largest if row["panel"] == panel}
        sapit = by_scheme["sapit"]
        beamforming = by_scheme["beamforming"]["rate_sum"]
        doubles, small = "SAPIT doubles beamforming's rate", "Beamforming gains little"
        best, worst = sapit["joint_best_sum"], sapit["joint_worst_sum"]
        # Each entry is the text of a claim, what is measured, and its value.
        ratios = (
            (doubles, "joint decoding", sapit["rate_sum"] / beamforming),
            (doubles, "separate decoding", sapit["separate_sum"] / beamforming),
            (small, "over random phases", beamforming / by_scheme["random-phase"]["rate_sum"]),
            ("The path matters little", "best over worst path", best / worst),
        )
        for claim, measure, ratio in ratios:
            yield _row(claim, f"{panel}, N = {largest}: {measure}", ratio, "times")


def crossing(points: Sequence[Result], target: float) -> float | None:
    """The power at which the BER last falls to `target`, interpolated in its logarithm.

    A point without errors counts with its upper confidence bound. The result is None if the curve
    does not cross the target.
    """
    rates = [(point.point, point.ber or point.ber_bound) for point in points]
    for (low, before), (high, after) in reversed(list(itertools.pairwise(rates))):
        if before > target >= after:
            return low + (high - low) * math.log(before / target) / math.log(before / after)
    return None


def _row(claim: str, measure: str, value: float | None, unit: str) -> Row:
    return {"claim": claim, "measure": measure, "value": value, "unit": unit}
