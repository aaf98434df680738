"""Expectation propagation (EP) for the SAPIT link. EP does not need i.i.d. channels.

EP is due to T. Minka, "Expectation propagation for approximate Bayesian inference", 2001. Each
factor of the posterior sends extrinsic Gaussian messages: if the message (m, v) enters a factor
and leads to the posterior mean and variance (m_hat, v_hat), then the message (m', v') leaves, with

    1/v' = 1/v_hat - 1/v,    m'/v' = m_hat/v_hat - m/v.

The K Tx antennas send the symbols x, which reach the RIS as the incident signal c = F x. Its phases
s turn that into the reflected signal u = s c. X and S are all the x and s of a block. The factors
are:

- `GaussianStep`, for the linear equations c = F x and y = G u + H x + noise.
- Module C, the paper's name for the product u = s c (see `module_c.py`), with the RIS decoder. It
  receives the messages (d, tau_d) on u and (p, tau_p) on c, each a mean and a variance.
- The Tx decoder.

On strongly correlated channels `PhaseStep` later takes over the message to the RIS decoder.
`GaussianStep.coupling` defines the coupling, and a surface is large if it has more than
`SMALL_SURFACE` elements. docs/ep-receiver.md has the whole derivation.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

import numpy as np

from sapit_fec.base.arrays import Signals
from sapit_fec.link.settings import Link
from sapit_fec.receivers.gaussian_step import GaussianStep
from sapit_fec.receivers.module_c import PhasePosterior, decode_phases
from sapit_fec.receivers.phase_step import SMALL_SURFACE, PhaseStep
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import SoftStream

# The phase step starts once all of these conditions hold.
_MIN_EXCESS_COUPLING = 0.15  # The coupling exceeds 1/K, that of i.i.d. channels, by this much.
_MAX_PHASE_STEP_ELEMENTS = 1024  # The RIS has at most this many elements.
_TX_NEARLY_KNOWN_MSE = 0.003  # The variance of X is below this.
_RIS_DECODED_MSE = 0.01  # The variance of S is above this,
_STALL_RATIO = 0.85  # and above this fraction of its value in the previous iteration.

_MIN_MIXING = 0.1
# The phase step tempers the likelihood: it raises it to a power between this and 1. The stronger
# the coupling, the lower the power.
_MIN_LIKELIHOOD_EXPONENT = 0.7

# While the phase step runs, the Gaussian step and module C only improve X. On a large surface they
# pause once X is decoded and the precision of its message is steady, and resume when the variance
# of S has changed. Both changes are relative.
_TX_DECODED_MSE = 1e-4
_STEADY_PRECISION_CHANGE = 0.02
_RESUME_RIS_MSE_CHANGE = 0.25


class EpDetector:
    """The state of the EP receiver.

    Messages into the Gaussian step are damped to old + `_mixing` (new - old). That weight starts at
    1, and is then at most max(1 - 2 coupling, 0.5). An iteration in which the variance of X rises,
    to above `_TX_NEARLY_KNOWN_MSE`, halves it, down to `_MIN_MIXING`. Any other multiplies it by
    1.2.

    Attributes:
        costly_iterations: The number of iterations so far that ran the phase step on a large
            surface. These converge very slowly, so the receiver's loop, `run_turbo` in
            `turbo.py`, has a further stopping criterion for them.
    """

    advice = (
        "The link is probably below its threshold: raise the power, add pilots, improve the "
        "channel estimates or use codes of lower rate."
    )

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._gaussian_step = GaussianStep(problem)
        self._coupling = self._gaussian_step.coupling()
        self._max_mixing = max(1 - 2 * self._coupling, 0.5)
        self._mixing = 1.0
        self._phase_step: PhaseStep | None = None
        self._variances, self._tx_precision = (0.0, 0.0), 0.0
        self._paused_at_v_s: float | None = None
        self.costly_iterations = 0

    @staticmethod
    def revision(link: Link) -> int:
        """1 where the phase step may be solved iteratively, which changes the results; else 0.

        I.i.d. channels never need the phase step, and on a small surface it is solved directly.
        The number enters the hash of stored results, so that those of different methods stay apart.
        """
        return int(not link.is_iid and link.ris_elements > SMALL_SURFACE)

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """One iteration. Returns tau_d and tau_p."""
        v_s = ris.mse
        if self._phase_step is not None:
            self._phase_step.update(tx, ris)
            self.costly_iterations += not self._phase_step.is_small
        paused_at = self._paused_at_v_s
        if paused_at is None or abs(ris.mse - paused_at) > _RESUME_RIS_MSE_CHANGE * paused_at:
            self._exchange_messages(tx, ris)
        if self._phase_step is None and self._needs_phase_step(tx.mse, v_s, ris.mse):
            # There is no tempering up to a coupling of 0.2, and the most from 0.5 on.
            exponent = min(max(1.2 - self._coupling, _MIN_LIKELIHOOD_EXPONENT), 1.0)
            self._phase_step = PhaseStep(self._problem, self._gaussian_step, ris, exponent)
        return self._variances

    def _exchange_messages(self, tx: SoftStream, ris: SoftStream) -> None:
        """One round of EP: Gaussian step, module C, Gaussian step, Tx decoder."""
        v_x = tx.mse
        d, tau_d, p, tau_p = self._gaussian_step.messages_to_module_c()
        # Once the phase step feeds the RIS decoder, module C still forms its posterior from d and
        # p. Its extrinsic messages are that posterior divided by the messages d and p, which is
        # valid only if the posterior was formed from them.
        decode = self._phase_step is None
        phases = decode_phases(d, p, tau_d + tau_p, self._problem.pilots, ris, decode)
        self._module_c(d, tau_d, p, tau_p, phases)
        # A Gaussian message (m, v) in natural parameters: eta = m/v and precision = 1/v.
        eta, precision = self._gaussian_step.message_to_x()
        tx.update(eta, precision)
        self._feed_back_x(eta, precision, tx)
        if tx.mse > max(v_x, _TX_NEARLY_KNOWN_MSE):  # A rising variance is a sign of oscillation.
            self._mixing = max(min(self._mixing, self._max_mixing) / 2, _MIN_MIXING)
        else:
            self._mixing = min(self._mixing * 1.2, self._max_mixing)
        is_steady = abs(precision - self._tx_precision) < _STEADY_PRECISION_CHANGE * precision
        can_pause = self.costly_iterations and is_steady and tx.mse < _TX_DECODED_MSE
        self._paused_at_v_s = ris.mse if can_pause else None
        self._variances, self._tx_precision = (tau_d, tau_p), precision

    def _module_c(
        self, d: Signals, tau_d: float, p: Signals, tau_p: float, s: PhasePosterior
    ) -> None:
        """Send module C's extrinsic messages to the Gaussian step. They overwrite d and p.

        Let g_u = 1/(tau_d + v_u) and g_c = 1/(tau_p + v_c), for the outgoing variances v_u and v_c.
        With t = tau_d + tau_p, and averages over elements and slots,

            g_u = (1 - mean(|p|^2 var s)/t)/t,    m_u = d + (p E[s] - d)/(t g_u),
            g_c = (1 - mean(|d|^2 var s)/t)/t,    m_c = p + (d E[s*] - p)/(t g_c),

        The message on c is sent as m_c/v_c and 1/v_c.
        """
        t = tau_d + tau_p
        # The means are over finitely many samples, so g_u and g_c can come out negative. The floor
        # on g_u keeps v_u below about 1.5 times the power of u itself, and that on g_c keeps 1/v_c
        # positive.
        max_variance = tau_d + 1.5 * self._problem.incident_power
        g_u = max((1 - s.weighted_var_p / t) / t, 1 / max(max_variance, t))
        g_c = max(1 - s.weighted_var_d / t, 1e-3) / t
        gain = 1 / (1 - tau_p * g_c)  # So 1/v_c = g_c gain.
        # The weights are those of d and p E[s] in m_u, and of d E[s*] and p in m_c/v_c.
        s.combine(d, p, (1 - 1 / (t * g_u), 1 / (t * g_u), gain / t, gain * (g_c - 1 / t)))
        v_u = max(1 / g_u - tau_d, 0.0)
        self._gaussian_step.update_from_module_c(d, v_u, p, g_c * gain, self._mixing)

    def _feed_back_x(self, eta: Signals, precision: float, tx: SoftStream) -> None:
        """Send the Tx stream's extrinsic message: its posterior divided by (eta, precision).

        The posterior variance is capped at 0.95/precision, so that the extrinsic one is positive.
        """
        variance = min(tx.mse, 0.95 / max(precision, 1e-30))
        gain = 1 / (1 - variance * precision)
        mean = (tx.mean.reshape(eta.shape) - variance * eta) * gain
        m_x = mean.astype(np.complex64, copy=False)
        self._gaussian_step.update_from_tx(m_x, variance * gain, self._mixing)

    def _needs_phase_step(self, v_x: float, v_s_before: float, v_s: float) -> bool:
        elements, antennas = self._problem.channel.F.shape
        return (
            self._coupling - 1 / antennas > _MIN_EXCESS_COUPLING
            and elements <= _MAX_PHASE_STEP_ELEMENTS
            and v_x < _TX_NEARLY_KNOWN_MSE
            and v_s > max(_RIS_DECODED_MSE, _STALL_RATIO * v_s_before)
        )
