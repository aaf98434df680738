"""The turbo loop: it iterates a detector with two decoders until convergence or divergence.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sapit_fec.base.showing import short_repr
from sapit_fec.link.channel import energy
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.contract import Detector
from sapit_fec.receivers.convergence import falls_too_slowly, has_converged
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import Diverged, SoftStream, StreamEstimate

_RESIDUAL_SAMPLES = 1 << 14
_MISFIT_LIMIT = 1.25
_DIVERGENCE_WINDOW = 12


@dataclass(frozen=True)
class IterationRecord:
    """One iteration, as the receiver sees it. Powers are relative to the noise.

    Attributes:
        iteration: From 1.
        var_tx: Mean posterior variance of the Tx symbols: the receiver's estimate of their MSE.
        var_ris: The same for the RIS data symbols.
        tau_d: Error variance of the detector's estimate d of the signal that the RIS reflects. It
            is NaN if the detector gives none.
        tau_p: The same for its estimate p of the signal that reaches the RIS.
        residual: Mean power of y - (G diag(E s) F + H) E x, over a sample of the sub-blocks.
        misfit: `residual` over the value that the noise and the posterior variances predict. It
            is near 1 if those variances are right.
    """

    iteration: int
    var_tx: float
    var_ris: float
    tau_d: float
    tau_p: float
    residual: float
    misfit: float


@dataclass(frozen=True)
class Reception:
    """A receiver's result.

    Attributes:
        tx: The Tx stream.
        ris: The RIS stream.
        trace: A record of each iteration.
        status: "converged" (to a fixed point, not necessarily free of errors), "limit" (out of
            iterations) or "diverged" (the estimates contradict the observations).
        message: After divergence, what happened and what to try; otherwise empty.

    >>> import sapit_fec as sf
    >>> link = sf.Link(tx_antennas=4, rx_antennas=32, ris_elements=48, subblocks=20, snr_db=9)
    >>> tx, ris = sf.link_streams(link)
    >>> block = sf.send_block(link, tx, ris, rng=0)
    >>> G, F, H = block.estimate.G, block.estimate.F, block.estimate.H
    >>> out = sf.receive(block.Y, G, F, H, tx=tx, ris=ris, pilots=block.pilots)
    >>> out.status, out.tx.bits.shape
    ('converged', (1, 154))
    """

    tx: StreamEstimate
    ris: StreamEstimate
    trace: tuple[IterationRecord, ...]
    status: str
    message: str = ""

    __repr__ = short_repr


Observer = Callable[[IterationRecord, StreamEstimate, StreamEstimate], None]


def soft_streams(
    problem: Problem, tx: Stream, ris: Stream, options: ReceiverOptions
) -> tuple[SoftStream, SoftStream]:
    """The `SoftStream`s of the Tx and of the RIS for one block's turbo loop."""
    subblocks, slots, _ = problem.Y.shape
    joint = options.decoding == "joint"
    return (
        SoftStream(tx, (subblocks, slots, problem.channel.F.shape[1]), joint=joint),
        SoftStream(ris, (subblocks, ris.symbols // subblocks), joint=joint),
    )


def run_turbo(
    detector: Detector,
    problem: Problem,
    streams: tuple[SoftStream, SoftStream],
    options: ReceiverOptions,
    observer: Observer | None = None,
    hook: Callable[[], None] = lambda: None,
) -> Reception:
    """Iterate until the variances converge, the iterations run out or the detector diverges.

    `hook` and `observer` are both called after each iteration. The estimates for `observer` may
    run the decoders once more, which a measurement of the detector avoids by using `hook`.
    """
    tx, ris = streams
    check = ResidualCheck(problem)
    trace: list[IterationRecord] = []
    status = "limit"
    for iteration in range(1, options.turbo_iterations + 1):
        try:
            with np.errstate(all="ignore"):
                tau_d, tau_p = map(float, detector.iterate(tx, ris) or (math.nan, math.nan))
                hook()
        except Diverged:
            status = "diverged"
            break
        residual, misfit = check.measure(tx, ris)
        trace.append(IterationRecord(iteration, tx.mse, ris.mse, tau_d, tau_p, residual, misfit))
        if observer is not None:
            observer(trace[-1], tx.estimate(), ris.estimate())
        # The detector in ep.py counts the iterations that run its slow phase step. Once there are
        # any, only those are judged, since earlier ones may have underestimated the variances. With
        # none, `recent` is the whole trace.
        costly = getattr(detector, "costly_iterations", 0)
        recent = trace[-costly:]
        is_converged = all(
            has_converged(values, options.tolerance)
            or (costly and falls_too_slowly(values, options.tolerance))
            for values in ([step.var_tx for step in recent], [step.var_ris for step in recent])
        )
        if is_converged and misfit <= check.limit:
            status = "converged"
            break
        # A tolerance of 0 asks for every iteration.
        if options.tolerance and _keeps_diverging(trace, check.limit):
            break
    message = ""
    if status == "diverged" or trace[-1].misfit > check.limit:
        status, message = "diverged", divergence_message(detector)
    return Reception(tx.finish(), ris.finish(), tuple(trace), status, message)


def divergence_message(detector: Detector) -> str:
    return (
        "The receiver diverged: its estimates do not explain the observations, so its output is "
        f"unreliable. {getattr(detector, 'advice', '')}"
    )


class ResidualCheck:
    """Detects divergence by comparing the estimates with Y on evenly spaced sub-blocks.

    Let P_r and P_d be the received powers by way of the RIS and directly, and v_x and v_s the mean
    posterior variances, with 0 for the pilots. If these are right, the residual has the power
    1 + P_r (v_x + v_s - v_x v_s) + P_d v_x. The misfit is the measured power over that.

    Attributes:
        limit: The largest misfit that is accepted: 1.25 plus five standard errors of the sample.
    """

    def __init__(self, problem: Problem) -> None:
        self._rows = slice(None, None, max(1, problem.Y.size // _RESIDUAL_SAMPLES))
        self._problem = problem
        self._reflected, self._direct = problem.channel.powers()
        self._data_fraction = 1 - problem.pilots.shape[1] / len(problem.channel.F)
        self.limit = _MISFIT_LIMIT + 5 / math.sqrt(problem.Y[self._rows].size)

    def measure(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """The mean power of the residual, and the misfit."""
        problem, rows = self._problem, self._rows
        phases = np.hstack([problem.pilots[rows], ris.mean[rows]])
        error = problem.Y[rows] - problem.channel.propagate(tx.mean[rows], phases)
        residual = energy(error) / error.size
        v_x = float(tx.variance[rows].mean())
        v_s = float(ris.variance[rows].mean()) * self._data_fraction
        expected = 1 + self._reflected * (v_x + v_s - v_x * v_s) + self._direct * v_x
        return residual, residual / expected


def _keeps_diverging(trace: list[IterationRecord], limit: float) -> bool:
    """Whether the last 12 misfits were all too large, with the residual no longer falling."""
    earlier, recent = trace[:-_DIVERGENCE_WINDOW], trace[-_DIVERGENCE_WINDOW:]
    return (
        bool(earlier)
        and min(record.misfit for record in recent) > limit
        and min(record.residual for record in recent) > 0.99 * min(r.residual for r in earlier)
    )
