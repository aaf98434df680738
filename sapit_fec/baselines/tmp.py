"""A soft, coded version of turbo message passing (Yan, Yuan, He and Kuai, arXiv 1912.10209).

TMP splits the bilinear problem into two linear ones and runs GAMP on each. Either takes the other
stream's posterior mean as the truth, and its uncertainty as noise. Each turbo iteration advances
both GAMPs by one step from where they stood, with the decoders as their denoisers.

With A = [G H] and the reflected signal u = s (F x), both have the form y = A [u; x] + noise. So no
channel of a sub-block is ever formed, and a step takes one large product, as in Algorithm 1.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.products import add_product
from sapit_fec.receivers.soft_stream import SoftStream

Powers = NDArray[np.float32]

# The whitening filter is worked out again once the noise has changed by this factor.
_STALE_WHITENING = 1.5


class TmpDetector:
    """The two GAMPs. The noise has power 1 and ||G||^2 = N."""

    advice = (
        "TMP needs large channel matrices with independent entries. For correlated or small ones "
        "use the receiver ep (--receiver ep)."
    )

    def __init__(self, problem: Problem) -> None:
        G, F, H = problem.channel.G, problem.channel.F, problem.channel.H
        self._problem, self._F, self._elements = problem, F, len(F)
        self._A = np.hstack([G, H]) if H.any() else G
        self._colour = G.astype(complex) @ G.conj().T
        self._incident_power = problem.incident_power
        self._received_power = sum(problem.channel.powers())
        self._for_tx, self._for_ris = _Gamp(problem, self._A), _Gamp(problem, self._A)
        self._for_ris.aim(self._A)
        self._whitened_noise = 0.0
        self._incident = np.zeros((*problem.Y.shape[:2], len(F)), np.complex64)  # F E[x]
        self._means = np.zeros((*problem.Y.shape[:2], self._A.shape[1]), np.complex64)

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """One iteration. Returns the noise on the RIS detector's residual, and var(F x)."""
        phases = np.hstack([self._problem.pilots, ris.mean])[:, None]
        self._detect_tx(tx, phases, ris.mse * ris.mean.shape[1] / self._elements)
        self._incident = (_rows(tx.mean) @ self._F.T).reshape(self._incident.shape)
        return self._detect_ris(tx, ris, phases), self._incident_power * tx.mse

    def _detect_tx(self, tx: SoftStream, phases: Signals, doubt: float) -> None:
        """x through the mean channel G diag(E s) F + H, with the phases' variance as noise."""
        gamp, split = self._for_tx, self._elements
        noise = self._whiten(doubt * self._incident_power)
        columns = (abs(phases[:, 0]) ** 2 * gamp.energies[:split]) @ abs(self._F) ** 2
        columns = (columns + gamp.energies[split:] if self._has_direct else columns)[:, None]
        unsure = (columns * tx.variance).sum(axis=2, keepdims=True)
        residual, variance = gamp.step(self._signal(tx, phases), unsure, noise)
        precision = columns / variance
        eta = precision * tx.mean
        add_product(_rows(eta), 1.0, _rows(residual[..., :split] * phases.conj()), self._F.conj())
        if self._has_direct:
            eta += residual[..., split:]
        tx.update(eta, precision)

    def _detect_ris(self, tx: SoftStream, ris: SoftStream, phases: Signals) -> float:
        """s through the columns g_n (F E x)_n of all T slots, with the variance of x as noise."""
        gamp, data = self._for_ris, slice(self._problem.pilots.shape[1], self._elements)
        incident = self._incident[..., data]
        columns = (incident.real**2 + incident.imag**2) * gamp.energies[data]
        noise = 1 + self._received_power * tx.variance.mean(axis=2, keepdims=True)
        unsure = columns @ ris.variance[..., None]
        residual, variance = gamp.step(self._signal(tx, phases), unsure, noise)
        precision = ((1 / variance).mT @ columns)[:, 0]
        # The points have modulus 1, so the precision itself tells them nothing.
        ris.update((residual[..., data] * incident.conj()).sum(axis=1) + precision * ris.mean, 0.0)
        return float(variance.mean())

    def _whiten(self, scatter: float) -> float:
        """Whiten the noise I + `scatter` G G^H, and return the power that is left of it."""
        noise = 1 + scatter * self._elements / len(self._A)
        if not 1 / _STALE_WHITENING < self._whitened_noise / noise < _STALE_WHITENING:
            factor = cho_factor(np.eye(len(self._A)) + scatter * self._colour)
            self._for_tx.aim(cho_solve(factor, self._A).astype(np.complex64))
            self._whitened_noise = noise
        return noise / self._whitened_noise

    def _signal(self, tx: SoftStream, phases: Signals) -> Signals:
        """[u; x] at the present means."""
        np.multiply(self._incident, phases, out=self._means[..., : self._elements])
        if self._has_direct:
            self._means[..., self._elements :] = tx.mean
        return self._means

    @property
    def _has_direct(self) -> bool:
        return self._A.shape[1] > self._elements


class _Gamp:
    """The output side of GAMP. It keeps the scaled residual r only as A^H r."""

    def __init__(self, problem: Problem, A: Signals) -> None:
        self._slots, self._A = problem.slots, A
        self._residual = np.zeros((*problem.Y.shape[:2], A.shape[1]), np.complex64)

    def aim(self, weighted: Signals) -> None:
        """Work in noise of covariance C from now on, given C^-1 A."""
        self._gram = self._A.T @ weighted.conj()
        self._matched = (self._slots @ weighted.conj()).reshape(self._residual.shape)
        self.energies: Powers = self._gram.diagonal().real.copy()

    def step(self, means: Signals, unsure: Powers, noise: Powers | float) -> tuple[Signals, Powers]:
        """The next residual, with its Onsager term, and its variance (Q, T, 1).

        `unsure` is the energy that the unknowns' own variances put into each slot.
        """
        own = unsure / len(self._A)
        variance = (own + noise).astype(np.float32)
        self._residual *= own
        self._residual += self._matched
        add_product(_rows(self._residual), 1.0, _rows(means), self._gram, -1)
        self._residual *= 1 / variance
        return self._residual, variance


def _rows(values: Signals) -> Signals:
    return values.reshape(-1, values.shape[-1])
