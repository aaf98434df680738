"""A soft, coded version of turbo message passing (Yan, Yuan, He and Kuai, arXiv 1912.10209).

Turbo message passing (TMP) splits the bilinear problem into two linear ones, and runs generalized
approximate message passing (GAMP; Rangan, arXiv 1010.5141) on each. Each takes the other stream's
posterior mean as true, and its posterior variance as noise. A turbo iteration advances both GAMPs
by one step, with the decoders as their denoisers.

With A = [G H] and the reflected signal u = s (F x), both have the form y = A [u; x] + noise. So no
channel of a sub-block is ever formed, and a step takes one large product, as in `receivers/amp.py`.

A Gaussian message is given by its precision and by eta = precision times mean.
`add_product(a, beta, b, c, alpha)` sets a = beta a + alpha b @ c.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.products import add_product
from sapit_fec.receivers.soft_stream import SoftStream
from sapit_fec.simd.tiles import Singles

# The whitening filter is recomputed once the noise power has changed by this factor.
_REFRESH_FACTOR = 1.5


class TmpDetector:
    """The two GAMPs. The noise has power 1 and ||G||^2 = N."""

    advice = (
        "TMP needs large channel matrices with independent entries. For correlated or small ones "
        "use the receiver ep (--receiver ep)."
    )

    def __init__(self, problem: Problem) -> None:
        G, F, H = problem.channel.G, problem.channel.F, problem.channel.H
        self._problem, self._F, self._elements = problem, F, len(F)
        self._has_direct = H.any()
        self._A = np.hstack([G, H]) if self._has_direct else G
        self._gram_rx = G.astype(complex) @ G.conj().T
        self._incident_power = problem.incident_power
        self._received_power = sum(problem.channel.powers())
        self._tx_gamp, self._ris_gamp = _Gamp(problem, self._A), _Gamp(problem, self._A)
        self._ris_gamp.set_weighted_channel(self._A)
        self._whitened_noise = 0.0
        self._incident = np.zeros((*problem.Y.shape[:2], len(F)), np.complex64)  # F E[x]
        self._means = np.zeros((*problem.Y.shape[:2], self._A.shape[1]), np.complex64)

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """One iteration. Returns two variances for the trace, in place of AMP's tau_d and tau_p.

        They are that of the residual from which the RIS symbols are detected, and that of F x.
        """
        phases = np.hstack([self._problem.pilots, ris.mean])[:, None]
        # The variance of s is averaged over all elements, with 0 for the pilots.
        self._detect_tx(tx, phases, ris.mse * ris.mean.shape[1] / self._elements)
        self._incident = (_rows(tx.mean) @ self._F.T).reshape(self._incident.shape)
        return self._detect_ris(tx, ris, phases), self._incident_power * tx.mse

    def _detect_tx(self, tx: SoftStream, phases: Signals, v_s: float) -> None:
        """Detect x through the mean channel G diag(E s) F + H, with the variance of s as noise.

        `energies` (Q, 1, K) approximates the squared norms of that channel's whitened columns.
        """
        gamp, split = self._tx_gamp, self._elements
        noise = self._whiten(v_s * self._incident_power)
        energies = (abs(phases[:, 0]) ** 2 * gamp.energies[:split]) @ abs(self._F) ** 2
        energies = (energies + gamp.energies[split:] if self._has_direct else energies)[:, None]
        error_energy = (energies * tx.variance).sum(axis=2, keepdims=True)
        residual, variance = gamp.step(self._signal(tx, phases), error_energy, noise)
        precision = energies / variance
        eta = precision * tx.mean
        add_product(_rows(eta), 1.0, _rows(residual[..., :split] * phases.conj()), self._F.conj())
        if self._has_direct:
            eta += residual[..., split:]
        tx.update(eta, precision)

    def _detect_ris(self, tx: SoftStream, ris: SoftStream, phases: Signals) -> float:
        """Detect s through the columns g_n (F E x)_n of all T slots, with var(x) as noise."""
        gamp, data = self._ris_gamp, slice(self._problem.pilots.shape[1], self._elements)
        incident = self._incident[..., data]
        energies = (incident.real**2 + incident.imag**2) * gamp.energies[data]
        noise = 1 + self._received_power * tx.variance.mean(axis=2, keepdims=True)
        error_energy = energies @ ris.variance[..., None]
        residual, variance = gamp.step(self._signal(tx, phases), error_energy, noise)
        precision = ((1 / variance).mT @ energies)[:, 0]
        # As |s| = 1, the term -precision |s|^2 of the message is constant, so 0 is passed.
        ris.update((residual[..., data] * incident.conj()).sum(axis=1) + precision * ris.mean, 0.0)
        return float(variance.mean())

    def _whiten(self, v_u: float) -> float:
        """Whiten noise of covariance I + v_u G G^H, and return its power after the filter.

        v_u is the variance of u that the uncertainty of s causes. The power returned is 1 for a new
        filter, and drifts from 1 while an older filter is kept.
        """
        noise = 1 + v_u * self._elements / len(self._A)
        if not 1 / _REFRESH_FACTOR < self._whitened_noise / noise < _REFRESH_FACTOR:
            factor = cho_factor(np.eye(len(self._A)) + v_u * self._gram_rx)
            self._tx_gamp.set_weighted_channel(cho_solve(factor, self._A).astype(np.complex64))
            self._whitened_noise = noise
        return noise / self._whitened_noise

    def _signal(self, tx: SoftStream, phases: Signals) -> Signals:
        """[u; x] at the present means."""
        np.multiply(self._incident, phases, out=self._means[..., : self._elements])
        if self._has_direct:
            self._means[..., self._elements :] = tx.mean
        return self._means


class _Gamp:
    """The output step of GAMP for Gaussian noise. It keeps the scaled residual r only as A^H r.

    Attributes:
        energies: The squared norms of the whitened columns of A.
    """

    def __init__(self, problem: Problem, A: Signals) -> None:
        self._y, self._A = problem.slots, A  # y has a row for each slot.
        self._residual = np.zeros((*problem.Y.shape[:2], A.shape[1]), np.complex64)

    def set_weighted_channel(self, weighted: Signals) -> None:
        """Assume noise with a covariance proportional to C from now on. `weighted` is C^-1 A."""
        self._gram = self._A.T @ weighted.conj()
        self._matched = (self._y @ weighted.conj()).reshape(self._residual.shape)
        self.energies: Singles = self._gram.diagonal().real.copy()

    def step(
        self, means: Signals, error_energy: Singles, noise: Singles | float
    ) -> tuple[Signals, Singles]:
        """Update r = (y - A means + tau_p r)/(tau_p + noise). Returns A^H r and tau_p + noise.

        `error_energy` (Q, T, 1) is the sum over the unknowns of variance times squared column norm,
        and tau_p = `error_energy`/M. The term tau_p r is the Onsager correction.
        """
        tau_p = error_energy / len(self._A)
        variance = (tau_p + noise).astype(np.float32)
        self._residual *= tau_p
        self._residual += self._matched
        add_product(_rows(self._residual), 1.0, _rows(means), self._gram, -1)
        self._residual *= 1 / variance
        return self._residual, variance


def _rows(values: Signals) -> Signals:
    return values.reshape(-1, values.shape[-1])
