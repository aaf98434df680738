"""Measuring a loop of two soft blocks: their EXIT curves, its threshold and a real trajectory.

The method is that of S. ten Brink, "Convergence Behavior of Iteratively Decoded Parallel
Concatenated Codes", IEEE Trans. Commun., 2001. The channel's quality is its gain in dB, such as
Eb/N0; `link/channels/swept.py` defines it for any channel.

`mutual_information` in `scalar/information.py` defines the averaging and the histogram estimator.
docs/glossary.md defines frame.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from sapit_fec.analysis.exit.components import Components, Loop, ReceiverLoop
from sapit_fec.analysis.exit.soft_block import (
    Information,
    PriorSource,
    TransferCurve,
    check_llr_scaling,
    checked_output,
    measure_transfer,
)
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.information import mutual_information
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    replicated_threshold,
    replication_stderr,
)
from sapit_fec.analysis.scalar.search import lowest_gain
from sapit_fec.base.arrays import Bits, Llrs, signs_of
from sapit_fec.base.errors import SapitError, check_float, check_int
from sapit_fec.link.noise import random_bits

INTERLEAVER_BITS = 100_000

# The values of I_A at which a curve is measured. They are denser near 1, which decides the error
# floor. Where a curve rises by more than _MAX_RISE between two points, as an LDPC decoder's does,
# points are added until they are _MIN_SPACING apart.
_LEVELS = np.append(np.arange(19) / 20, [0.935, 0.965, 0.985, 0.996, 1])
# A detector's curve is smooth, and may be slow to measure.
_DETECTOR_LEVELS = np.array([0, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1])
_MAX_RISE, _MIN_SPACING = 0.12, 0.002
_FINE_GRID = np.linspace(0, 1, 2001)
_MIN_PROGRESS = 1e-5
_MAX_PREDICTED_ITERATIONS, _MAX_SIMULATED_ITERATIONS = 10_000, 200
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


class MeasuredLoop(NamedTuple):
    """The attributes of `LoopChart` that are measured. The curves are those at `gain_db`."""

    gain_db: float
    threshold_db: Estimate
    predicted_ber: Estimate
    curves: dict[str, TransferCurve]
    trajectory: tuple[TrajectoryStep, ...]
    notes: tuple[str, ...]


class _Curve(NamedTuple):
    """An EXIT curve by the averaging estimator alone, which suffices to find the threshold."""

    i_a: Floats
    i_e: Floats

    def on_fine_grid(self) -> Floats:
        """`i_e` at each point of `_FINE_GRID`, by shape-preserving cubic interpolation."""
        spline = PchipInterpolator(self.i_a, self.i_e.clip(0, 1))
        return np.asarray(spline(_FINE_GRID)).clip(0, 1)


@dataclass(frozen=True)
class LoopSimulator:
    """Measures a loop's curves and trajectory.

    `channel_at` gives the channel at a gain. Every gain has the same data and noise, so results
    vary smoothly. `frames` are sent for each point of a curve.
    """

    loop: Loop
    channel_at: Callable[[float], Any]
    frames: int
    seed: int
    _replications: dict[int, LoopSimulator] = field(default_factory=dict, init=False)

    def chart(
        self,
        gain_db: float | None,
        limit_db: Callable[[], float],
        target_ber: float,
        frames: int | None,
        axis: str,
    ) -> MeasuredLoop:
        """Measure everything, at `gain_db` or else just above the threshold.

        The search for that starts from `limit_db()`. `frames` are simulated for the trajectory.
        `axis` is what messages call the gain.
        """
        loop, code = self.loop, self.loop.code
        if frames is None:
            frames = max(round(INTERLEAVER_BITS / loop.length), 1)
        check_int("frames", frames, 0, max(100 * INTERLEAVER_BITS // loop.length, 1))
        if check_float("target_ber", target_ber, 1e-6, 0.4) * self.frames * code.k < _MIN_ERRORS:
            needed = math.ceil(_MIN_ERRORS / target_ber * loop.length / code.k)
            raise SapitError(
                f"{self.frames * loop.length:,} bits are too few to see a BER of {target_ber:g}. "
                f"Raise bits to {needed:,}, or raise the target."
            )
        notes = warn_and_note(*loop.caveats())
        threshold_db = self.threshold_db(target_ber, limit_db())
        if gain_db is None and math.isinf(threshold_db):
            raise SapitError(
                f"At no {axis} do the curves of {code.name} lead to a BER of {target_ber:g}. "
                f"Give a value of {axis} to see where they meet."
            )
        gain_db = round(threshold_db + _MARGIN_DB, 2) if gain_db is None else gain_db
        predicted_ber, curves = self.curves(gain_db)
        trajectory = self.run(gain_db, frames) if frames else ()
        notes += tuple(note for curve in curves.values() for note in curve.notes)
        for index, role in enumerate(loop.roles if trajectory else ()):
            if not curves[role].notes:
                averaging, histogram = np.transpose([step[index] for step in trajectory])
                source = f"the {role} in the run"
                notes += check_llr_scaling(source, averaging, histogram, frames * loop.length)
        return MeasuredLoop(gain_db, threshold_db, predicted_ber, curves, trajectory, notes)

    def threshold_db(self, target_ber: float, limit_db: float) -> Estimate:
        def test_for(seed: int) -> Callable[[float], bool]:
            return lambda gain_db: self._predicted_ber(gain_db, seed) <= target_ber

        # Start 1 dB above the limit, which is capped as it grows without bound near rate 1.
        found = lowest_gain(test_for(self.seed), round(min(limit_db, 20)) + 1, _RESOLUTION_DB)
        if math.isinf(found):
            return Estimate(found, math.nan)
        return replicated_threshold(test_for, found, self.seed, _RESOLUTION_DB)

    def curves(self, gain_db: float) -> tuple[Estimate, dict[str, TransferCurve]]:
        """The predicted BER, and both curves with both estimators and their standard errors."""
        ber, curves = self._predict(gain_db)
        stderr = replication_stderr(partial(self._predicted_ber, gain_db), ber, self.seed)
        _, components = self._send(gain_db, self.frames, _CURVES)
        return Estimate(ber, float(stderr)), {
            role: measure_transfer(
                *self._block(gain_db, components, index),
                curves[index].i_a,
                name=f"the {role} of {self.loop.code.name}",
                seed=self._rng(index),
            )
            for index, role in enumerate(self.loop.roles)
        }

    def run(self, gain_db: float, frames: int) -> tuple[TrajectoryStep, ...]:
        """Simulate the trajectory: iterate on new frames until they decode or progress stops."""
        messages, components = self._send(gain_db, frames, _RUN)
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

    def _predicted_ber(self, gain_db: float, seed: int) -> float:
        """The prediction with any seed. Each seed's simulator is kept, with its cached curve."""
        if seed == self.seed:
            return self._predict(gain_db)[0]
        return self._replications.setdefault(seed, replace(self, seed=seed))._predict(gain_db)[0]

    def _predict(self, gain_db: float) -> tuple[float, tuple[_Curve, _Curve]]:
        """The predicted BER, and both curves.

        It follows the staircase between the curves to its end, gives the second component Gaussian
        priors of that information, and counts the errors in its decisions. A detector's LLRs may be
        far from Gaussian, so after one the priors have the distribution of its output there.
        """
        messages, components = self._send(gain_db, self.frames, _CURVES)
        first = self._measure_curve(gain_db, components, _FIRST)
        if self.loop.second_sees_channel:
            second = self._measure_curve(gain_db, components, _SECOND)
        else:
            second = self._fixed_second_curve
        first_i_e, second_i_e, i_a = first.on_fine_grid(), second.on_fine_grid(), 0.0
        for _ in range(self.loop.iterations or _MAX_PREDICTED_ITERATIONS):
            i_e = float(np.interp(i_a, _FINE_GRID, first_i_e))
            before, i_a = i_a, float(np.interp(i_e, _FINE_GRID, second_i_e))
            if i_a - before < _MIN_PROGRESS:
                break
        source = PriorSource(components.bits, self._rng(_SECOND))
        prior = source.at(i_e)
        if isinstance(self.loop, ReceiverLoop):
            detector, bits = self._block(gain_db, components, _FIRST)
            output = detector(PriorSource(bits, self._rng(_FIRST)).at(before))
            prior = source.distributed_as(output * signs_of(bits))
        decided = components.second(prior)[1]
        return float(np.mean(decided != messages)), (first, second)

    @cached_property
    def _fixed_second_curve(self) -> _Curve:
        return self._measure_curve(0.0, self._send(0.0, self.frames, _CURVES)[1], _SECOND)

    def _measure_curve(self, gain_db: float, components: Components, index: int) -> _Curve:
        """Measure at `_LEVELS`, and then halfway between any two points that are far apart."""
        block, bits = self._block(gain_db, components, index)
        source, name = PriorSource(bits, self._rng(index)), f"the {self.loop.roles[index]}"
        is_detector = index == _FIRST and isinstance(self.loop, ReceiverLoop)
        points, levels = {}, _DETECTOR_LEVELS if is_detector else _LEVELS
        while levels.size:
            for level in levels:
                extrinsic = checked_output(block(source.at(level)), bits, name)
                points[level] = mutual_information(extrinsic, bits)
            i_a, i_e = np.transpose(sorted(points.items()))
            is_coarse = (abs(np.diff(i_e.clip(0, 1))) > _MAX_RISE) & (np.diff(i_a) > _MIN_SPACING)
            levels = (i_a[1:] + i_a[:-1])[is_coarse] / 2
        return _Curve(i_a, i_e)

    def _block(
        self, gain_db: float, components: Components, index: int
    ) -> tuple[Callable[[Llrs], Llrs], Bits]:
        """The first or the second component, and the true bits on which its curve is measured."""
        if index == _FIRST and isinstance(self.loop, ReceiverLoop):
            rng, bits = self._rng(_CURVES), components.bits.size
            return self.loop.detector_alone(self.channel_at(gain_db), bits, rng)
        return components.soft_block(index), components.bits

    def _send(self, gain_db: float, frames: int, purpose: int) -> tuple[Bits, Components]:
        rng, link = self._rng(purpose), self.channel_at(gain_db)
        messages = random_bits(rng, (frames, self.loop.code.k))
        # Only in the trajectory does a decoder keep its messages from one iteration to the next.
        return messages, self.loop.components(link, messages, rng, with_memory=purpose == _RUN)

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])
