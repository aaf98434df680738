"""The classic EXIT charts: of a concatenated code, and of iterative demapping (BICM-ID).

The method is that of S. ten Brink, "Convergence Behavior of Iteratively Decoded Parallel
Concatenated Codes", IEEE Trans. Commun., 2001.

`mutual_information` in `scalar/information.py` defines the averaging and the histogram estimator.
docs/glossary.md defines spec and frame.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from sapit_fec.analysis.exit.components import Components, DemappingLoop, Loop, concatenation_loop
from sapit_fec.analysis.exit.curve import BITS_PER_POINT
from sapit_fec.analysis.exit.ensemble import capacity_limit_db
from sapit_fec.analysis.exit.soft_block import (
    Information,
    PriorSource,
    TransferCurve,
    check_llr_scaling,
    checked_output,
    measure_transfer,
)
from sapit_fec.analysis.exit.transfer import frames_for, gaussian_channel
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.information import mutual_information
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    replicated_threshold,
    replication_stderr,
    with_stderr_keys,
)
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError, check_float, check_int
from sapit_fec.base.unused import Unused, warn_unused
from sapit_fec.fec.concatenated.serial import ConcatenatedCode
from sapit_fec.fec.contract import Code, warn_of_other_modulation
from sapit_fec.fec.loading.specs import fit_code, load_code, needs_size
from sapit_fec.fec.turbo.code import TurboCode
from sapit_fec.link.channels.gaussian import Awgn
from sapit_fec.link.noise import random_bits

INTERLEAVER_BITS = 100_000
TARGET_BER = 1e-3

# The values of I_A at which a curve is measured. They are denser near 1, which decides the error
# floor. Where a curve rises by more than _MAX_RISE between two points, as an LDPC decoder's does,
# points are added until they are _MIN_SPACING apart.
_LEVELS = np.append(np.arange(19) / 20, [0.935, 0.965, 0.985, 0.996, 1])
_MAX_RISE, _MIN_SPACING = 0.12, 0.002
_FINE_GRID = np.linspace(0, 1, 2001)
_MIN_PROGRESS = 1e-5
_MAX_PREDICTED_ITERATIONS, _MAX_SIMULATED_ITERATIONS = 10_000, 200
_LTE_MAX_K = 6144
_HIGHEST_DB = 60.0
_MARGIN_DB = 0.2
_RESOLUTION_DB = 0.02
_MIN_ERRORS = 20
# Each purpose has its own random generator: the priors of both components, the frames for the
# curves, and the frames of the simulated trajectory.
_FIRST, _SECOND, _CURVES, _RUN = range(4)


class TrajectoryStep(NamedTuple):
    """One iteration of the simulated decoding trajectory.

    Attributes:
        first: The mutual information of the first component's extrinsic LLRs.
        second: That of the second component's.
        ber: The BER after the iteration.
    """

    first: Information
    second: Information
    ber: float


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
    simulator = _LoopSimulator(loop, link, frames_for(bits, loop.length), check_int("seed", seed))
    if frames is None:
        frames = max(round(INTERLEAVER_BITS / loop.length), 1)
    check_int("frames", frames, 0, max(100 * INTERLEAVER_BITS // loop.length, 1))
    if check_float("target_ber", target_ber, 1e-6, 0.4) * simulator.frames * code.k < _MIN_ERRORS:
        needed = math.ceil(_MIN_ERRORS / target_ber * loop.length / code.k)
        raise SapitError(
            f"{bits:,} bits are too few to see a BER of {target_ber:g}. Raise bits to {needed:,}, "
            "or raise the target."
        )
    notes = warn_and_note(*loop.caveats())
    # Fading is one Rayleigh branch, and None stands for AWGN.
    limit_db = capacity_limit_db(code.rate, 1 if link.fading else None, link.constellation.points)
    threshold_db = simulator.threshold_db(target_ber, limit_db)
    if ebn0_db is None and math.isinf(threshold_db):
        raise SapitError(
            f"At no Eb/N0 up to {_HIGHEST_DB:g} dB do the curves of {code.name} lead to a BER of "
            f"{target_ber:g}. Give an Eb/N0 to see where they meet."
        )
    ebn0_db = round(threshold_db + _MARGIN_DB, 2) if ebn0_db is None else link.ebn0
    predicted_ber, curves = simulator.curves(ebn0_db)
    trajectory = simulator.run(ebn0_db, frames) if frames else ()
    notes += tuple(note for curve in curves.values() for note in curve.notes)
    for index, role in enumerate(loop.roles if trajectory else ()):
        if not curves[role].notes:
            averaging, histogram = np.transpose([step[index] for step in trajectory])
            source = f"the {role} in the run"
            notes += check_llr_scaling(source, averaging, histogram, frames * loop.length)
    labels = code.name, link.constellation.name, channel, code.rate, loop.length
    figures = ebn0_db, threshold_db, limit_db, target_ber, predicted_ber
    return LoopChart(*labels, *figures, curves, trajectory, notes)


class _Curve(NamedTuple):
    """An EXIT curve by the averaging estimator alone, which suffices to find the threshold."""

    i_a: Floats
    i_e: Floats

    def on_fine_grid(self) -> Floats:
        """`i_e` at each point of `_FINE_GRID`, by shape-preserving cubic interpolation."""
        spline = PchipInterpolator(self.i_a, self.i_e.clip(0, 1))
        return np.asarray(spline(_FINE_GRID)).clip(0, 1)


@dataclass(frozen=True)
class _LoopSimulator:
    """Measures a loop's curves and trajectory.

    `link` is the channel. Every Eb/N0 has the same data and noise, so results vary smoothly.
    """

    loop: Loop
    link: Awgn
    frames: int
    seed: int
    _replications: dict[int, _LoopSimulator] = field(default_factory=dict, init=False)

    def threshold_db(self, target_ber: float, limit_db: float) -> Estimate:
        def test_for(seed: int) -> Callable[[float], bool]:
            return lambda ebn0_db: self._predicted_ber(ebn0_db, seed) <= target_ber

        passes = test_for(self.seed)
        if not passes(_HIGHEST_DB):
            return Estimate(math.inf, math.nan)
        # Start 1 dB above the capacity limit, which is capped as it grows without bound near rate
        # 1. `goal` ends the error message "No power up to ... dBm".
        start, goal = round(min(limit_db, 20)) + 1, "meets the target."
        found = lowest_passing(passes, start, step=1.0, resolution=_RESOLUTION_DB, goal=goal)
        return replicated_threshold(test_for, found, self.seed, _RESOLUTION_DB)

    def curves(self, ebn0_db: float) -> tuple[Estimate, dict[str, TransferCurve]]:
        """The predicted BER, and both curves with both estimators and their standard errors."""
        ber, curves = self._predict(ebn0_db)
        stderr = replication_stderr(partial(self._predicted_ber, ebn0_db), ber, self.seed)
        _, components = self._send(ebn0_db, self.frames, _CURVES)
        return Estimate(ber, float(stderr)), {
            role: measure_transfer(
                components.soft_block(index),
                components.bits,
                curves[index].i_a,
                name=f"the {role} of {self.loop.code.name}",
                seed=self._rng(index),
            )
            for index, role in enumerate(self.loop.roles)
        }

    def run(self, ebn0_db: float, frames: int) -> tuple[TrajectoryStep, ...]:
        """Simulate the trajectory: iterate on new frames until they decode or progress stops."""
        messages, components = self._send(ebn0_db, frames, _RUN)
        prior, steps = np.zeros(components.bits.shape, np.float32), []
        for _ in range(self.loop.iterations or _MAX_SIMULATED_ITERATIONS):
            extrinsic = components.first(prior)
            prior, decided = components.second(extrinsic)
            first, second = (Information.of(llr, components.bits) for llr in (extrinsic, prior))
            steps.append(TrajectoryStep(first, second, float(np.mean(decided != messages))))
            recent = [step.second.averaging for step in steps[-3:]]
            stalled = len(recent) == 3 and recent[2] - recent[0] < 10 * _MIN_PROGRESS
            if stalled or not steps[-1].ber:
                break
        return tuple(steps)

    def _predicted_ber(self, ebn0_db: float, seed: int) -> float:
        """The prediction with any seed. Each seed's simulator is kept, with its cached curve."""
        if seed == self.seed:
            return self._predict(ebn0_db)[0]
        return self._replications.setdefault(seed, replace(self, seed=seed))._predict(ebn0_db)[0]

    def _predict(self, ebn0_db: float) -> tuple[float, tuple[_Curve, _Curve]]:
        """The predicted BER, and both curves.

        It follows the staircase between the curves to its end, gives the second component Gaussian
        priors of that information, and counts the errors in its decisions.
        """
        messages, components = self._send(ebn0_db, self.frames, _CURVES)
        first = self._measure_curve(components, _FIRST)
        if self.loop.second_sees_channel:
            second = self._measure_curve(components, _SECOND)
        else:
            second = self._fixed_second_curve
        first_i_e, second_i_e, i_a = first.on_fine_grid(), second.on_fine_grid(), 0.0
        for _ in range(self.loop.iterations or _MAX_PREDICTED_ITERATIONS):
            i_e = float(np.interp(i_a, _FINE_GRID, first_i_e))
            before, i_a = i_a, float(np.interp(i_e, _FINE_GRID, second_i_e))
            if i_a - before < _MIN_PROGRESS:
                break
        decided = components.second(PriorSource(components.bits, self._rng(_SECOND)).at(i_e))[1]
        return float(np.mean(decided != messages)), (first, second)

    @cached_property
    def _fixed_second_curve(self) -> _Curve:
        return self._measure_curve(self._send(0.0, self.frames, _CURVES)[1], _SECOND)

    def _measure_curve(self, components: Components, index: int) -> _Curve:
        """Measure at `_LEVELS`, and then halfway between any two points that are far apart."""
        block, bits = components.soft_block(index), components.bits
        source, name = PriorSource(bits, self._rng(index)), f"the {self.loop.roles[index]}"
        points, levels = {}, _LEVELS
        while levels.size:
            for level in levels:
                extrinsic = checked_output(block(source.at(level)), bits, name)
                points[level] = mutual_information(extrinsic, bits)
            i_a, i_e = np.transpose(sorted(points.items()))
            is_coarse = (abs(np.diff(i_e.clip(0, 1))) > _MAX_RISE) & (np.diff(i_a) > _MIN_SPACING)
            levels = (i_a[1:] + i_a[:-1])[is_coarse] / 2
        return _Curve(i_a, i_e)

    def _send(self, ebn0_db: float, frames: int, purpose: int) -> tuple[Bits, Components]:
        rng, link = self._rng(purpose), replace(self.link, ebn0=ebn0_db)
        messages = random_bits(rng, (frames, self.loop.code.k))
        # Only in the trajectory does a decoder keep its messages from one iteration to the next.
        return messages, self.loop.components(link, messages, rng, with_memory=purpose == _RUN)

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])
