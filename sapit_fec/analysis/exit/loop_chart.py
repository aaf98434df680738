"""The classic EXIT charts: of a concatenated code, and of iterative demapping (BICM-ID).

The method is that of S. ten Brink, "Convergence Behavior of Iteratively Decoded Parallel
Concatenated Codes", IEEE Trans. Commun., 2001.

`mutual_information` in `scalar/information.py` defines the averaging and the histogram estimator.
docs/glossary.md defines spec and frame.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from sapit_fec.analysis.exit.components import DemappingLoop, Loop, concatenation_loop
from sapit_fec.analysis.exit.curve import BITS_PER_POINT
from sapit_fec.analysis.exit.ensemble import capacity_limit_db
from sapit_fec.analysis.exit.loop_simulator import INTERLEAVER_BITS, LoopSimulator, TrajectoryStep
from sapit_fec.analysis.exit.soft_block import (
    TransferCurve,
)
from sapit_fec.analysis.exit.transfer import frames_for, gaussian_channel
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    with_stderr_keys,
)
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.unused import Unused, warn_unused
from sapit_fec.fec.concatenated.serial import ConcatenatedCode
from sapit_fec.fec.contract import Code, warn_of_other_modulation
from sapit_fec.fec.loading.specs import fit_code, load_code, needs_size
from sapit_fec.fec.turbo.code import TurboCode
from sapit_fec.link.channels.gaussian import Awgn

TARGET_BER = 1e-3

_LTE_MAX_K = 6144


@dataclass(frozen=True)
class LoopChart:
    """The EXIT chart of two soft-in soft-out blocks that iterate.

    The threshold and the predicted BER have their standard errors, as in `threshold_db.stderr`.

    Attributes:
        code: The name of the code.
        mod: The name of the constellation.
        channel: "awgn" or "rayleigh".
        rate: The code rate.
        interleaver: The number of bits that the blocks exchange in a frame.
        ebn0_db: The Eb/N0 of the curves and the trajectory.
        threshold_db: The lowest Eb/N0 at which the curves predict `target_ber`; infinite if none.
        limit_db: The Eb/N0 at which the constellation's capacity equals the rate.
        target_ber: The BER that defines the threshold.
        predicted_ber: The BER that the curves predict at `ebn0_db`.
        curves: Each block's EXIT curve under its name, such as "demapper", in decoding order.
        trajectory: The iterations of a simulated decoding.
        notes: Warnings of wrongly scaled LLRs, and of assumptions that do not hold.
    """

    code: str
    mod: str
    channel: str
    rate: float
    interleaver: int
    ebn0_db: float
    threshold_db: Estimate
    limit_db: float
    target_ber: float
    predicted_ber: Estimate
    curves: Mapping[str, TransferCurve]
    trajectory: tuple[TrajectoryStep, ...]
    notes: tuple[str, ...]

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each point of a curve, and for each half-iteration of the trajectory."""
        rows = [
            {"curve": "transfer", "block": role, "iteration": None} | row | {"ber": None}
            for role, curve in self.curves.items()
            for row in curve.rows()
        ]
        i_a = 0.0
        for iteration, step in enumerate(self.trajectory, 1):
            for role, output, ber in zip(self.curves, step[:2], (None, step.ber), strict=True):
                labels = {"curve": "trajectory", "block": role, "iteration": iteration, "i_a": i_a}
                # The run is a single sample, so it has no standard errors.
                i_e, i_e_histogram = (Estimate(value, math.nan) for value in output)
                figures = {"i_e": i_e, "i_e_histogram": i_e_histogram, "ber": ber}
                rows.append(with_stderr_keys(labels | figures))
                i_a = output.averaging
        summary = {k: v for k, v in vars(self).items() if k not in ("curves", "trajectory")}
        summary = with_stderr_keys(summary | {"notes": " ".join(self.notes)})
        return [{k: v for k, v in row.items() if k != "notes"} | summary for row in rows]


def turbo_chart(
    code: Any,
    *,
    ebn0_db: float | None = None,
    channel: str = "awgn",
    mod: Any = "bpsk",
    target_ber: float = TARGET_BER,
    frames: int | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
) -> LoopChart:
    """The EXIT chart and the threshold of a parallel or a serial concatenation.

    Args:
        code: A turbo code or "OUTER + INNER". Without a size its interleaver has 100,000 bits.
        ebn0_db: The Eb/N0 of the curves and the trajectory. Default: 0.2 dB above the threshold.
        channel: "awgn", or "rayleigh" with a known gain for each symbol.
        mod: Anything that `load_constellation` takes.
        target_ber: The threshold is the lowest Eb/N0 at which the curves predict this BER.
        frames: Frames to simulate for the trajectory, or 0 for none. Default: 100,000 bits in all.
        decoder_options: As for `code.decoder`. Unless these options limit the iterations, the
            prediction takes as many as it needs, and the trajectory up to 200.
        bits: The least number of exchanged bits for each point of a curve.
        seed: The seed of the data and the noise.

    Returns:
        The chart, with `threshold_db`, `curves`, `trajectory` and `rows()`.

    >>> chart = turbo_chart("turbo:7,5 k=10000", ebn0_db=1, bits=20_000)
    >>> round(chart.threshold_db), chart.trajectory[-1].ber < 1e-3
    (0, True)
    """
    check_arguments(turbo_chart, locals())
    loop = concatenation_loop(_with_long_interleaver(code), decoder_options or {})
    # Warn of each option for early stopping that the user gave.
    rule = Unused(loop.stop_options, True, "on a chart, whose run ends once it decodes or stalls")
    warn_unused((decoder_options or {}, [rule]))
    return _chart(loop, channel, mod, ebn0_db, target_ber, frames, bits, seed)


def bicm_chart(
    code: Any,
    mod: Any,
    *,
    ebn0_db: float | None = None,
    channel: str = "awgn",
    demap_iterations: int | None = None,
    target_ber: float = TARGET_BER,
    frames: int | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = BITS_PER_POINT,
    seed: int = 0,
) -> LoopChart:
    """The EXIT chart and the threshold of coded modulation with iterative demapping.

    Args:
        code: Any code with soft output. Without a size it is 100,000 bits long.
        mod: Anything that `load_constellation` takes, such as "16qam-sp" (set partitioning) or
            "16qam-feedback" (a labelling for a low error floor).
        demap_iterations: The most passes through demapper and decoder. Default: no limit.
        decoder_options: Passed to `code.decoder`.
        ebn0_db, channel, target_ber, frames, bits, seed: As for `turbo_chart`.

    Returns:
        The chart, with `threshold_db`, `curves`, `trajectory` and `rows()`.

    >>> chart = bicm_chart("conv:7,5 k=10000", "16qam-feedback", ebn0_db=6, bits=40_000)
    >>> list(chart.curves), chart.threshold_db < 6, chart.trajectory[-1].ber < 1e-3
    (['demapper', 'decoder'], True, True)
    """
    check_arguments(bicm_chart, locals())
    # The channel checks this setting, and returns it as a number or None.
    limit = Awgn(demap_iterations=demap_iterations).demap_iterations
    loop = DemappingLoop(fit_code(code, INTERLEAVER_BITS), decoder_options or {}, limit)
    return _chart(loop, channel, mod, ebn0_db, target_ber, frames, bits, seed)


def _with_long_interleaver(spec: Any) -> Code:
    """Load the code. If the spec has no size, its interleaver gets close to 100,000 bits."""
    code = fit_code(spec, INTERLEAVER_BITS)
    if isinstance(code, ConcatenatedCode) and needs_size(spec):
        # The interleaver holds `depth` outer codewords, so scale n by its ratio to their bits.
        return fit_code(spec, INTERLEAVER_BITS * code.n // (code.depth * code.outer.n))
    if isinstance(code, TurboCode) and needs_size(spec):
        sized = [fit_code(spec, round(INTERLEAVER_BITS / code.rate))]
        for k in (INTERLEAVER_BITS, _LTE_MAX_K):
            with suppress(SapitError):  # An interleaver may exist only in some lengths.
                sized.append(load_code(spec, k=k))
        return min(sized, key=lambda one: abs(one.k - INTERLEAVER_BITS))
    return code


def _chart(
    loop: Loop,
    channel: str,
    mod: Any,
    ebn0_db: float | None,
    target_ber: float,
    frames: int | None,
    bits: int,
    seed: int,
) -> LoopChart:
    code, link = loop.code, gaussian_channel(channel, mod, ebn0=0 if ebn0_db is None else ebn0_db)
    warn_of_other_modulation(code, link.bits_per_symbol)
    simulator = LoopSimulator(
        loop,
        lambda gain_db: replace(link, ebn0=gain_db),
        frames_for(bits, loop.length),
        check_int("seed", seed),
    )
    # Fading is one Rayleigh branch, and None stands for AWGN.
    branches, points = 1 if link.fading else None, link.constellation.points
    limit_db = cache(partial(capacity_limit_db, code.rate, branches, points))
    given_db = None if ebn0_db is None else link.ebn0
    found = simulator.chart(given_db, limit_db, target_ber, frames, "Eb/N0")
    labels = code.name, link.constellation.name, channel, code.rate, loop.length
    figures = found.gain_db, found.threshold_db, limit_db(), target_ber, found.predicted_ber
    return LoopChart(*labels, *figures, found.curves, found.trajectory, found.notes)
