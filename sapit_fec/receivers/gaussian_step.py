"""The linear part of the link as one exact Gaussian step: y = G u + H x + w and c = F x.

It takes independent Gaussian messages on u, c and x, each with one variance for the whole block,
and returns extrinsic messages of the same kind. In the eigenbasis of G G^H = U diag(lambda) U^H,
eliminating u leaves y - G m_u = H x + noise of diagonal precision D = 1/(1 + v_u lambda). So x has
the precision matrix I/v_x + L with L = H^H D H + gamma_c F^H F, the same in every time slot.

Formulas use B = (I + v_x L)^-1 and never divide by v_x, which vanishes once X is decoded.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.products import add_product, blend

_SAMPLED_VALUES = 1 << 17
_TINY = 1e-30


@lru_cache(maxsize=4)
def _eigenmodes(entries: bytes, rows: int) -> tuple[NDArray[np.float64], Signals]:
    """lambda and conj(U) of a G. A stored channel and a measurement bring the same G again."""
    G = np.frombuffer(entries, np.complex64).reshape(rows, -1)
    values, basis = np.linalg.eigh(G.astype(complex) @ G.conj().T)
    return values.clip(0), basis.conj().astype(np.complex64)


class GaussianStep:
    """Holds the incoming messages: (m_u, v_u), (m_x, v_x) and natural (eta_c, gamma_c).

    Attributes:
        eigenvalues: lambda, (M,).
        G: U^H G.
        H: U^H H.
        y: Rows U^H y, (Q T, M).
    """

    def __init__(self, problem: Problem) -> None:
        G, self._F = problem.channel.G, problem.channel.F
        self.eigenvalues, rotation = _eigenmodes(G.astype(np.complex64).tobytes(), len(G))
        self.G, self.H = rotation.T @ G, rotation.T @ problem.channel.H
        self.y = problem.slots @ rotation
        self._gram_f = self._F.conj().T.astype(complex) @ self._F
        self._direct_power = (abs(self.H.astype(complex)) ** 2).sum(axis=1)
        slots, (elements, antennas) = len(self.y), self._F.shape
        self._m_u, self._eta_c, self._d, self._p = np.zeros((4, slots, elements), np.complex64)
        self._m_x = np.zeros((slots, antennas), np.complex64)
        self._v_u, self._v_x, self._gamma_c = problem.incident_power, 1.0, 0.0
        self._rest = self.y.copy()  # y - G m_u
        self._eliminate_u()

    def take_surface(
        self, m_u: Signals, v_u: float, eta_c: Signals, gamma_c: float, step: float
    ) -> None:
        """Move the messages on u and c by the fraction `step` towards those given."""
        blend(self._m_u, 1 - step, m_u, step)
        blend(self._eta_c, 1 - step, eta_c, step)
        self._gamma_c += step * (gamma_c - self._gamma_c)
        self._rest[:] = self.y
        add_product(self._rest, 1.0, self._m_u, self.G.T, -1)
        self._v_u += step * (v_u - self._v_u)
        self._v_u = max(self._v_u, self._observed_v_u())
        self._eliminate_u()

    def take_x(self, m_x: Signals, v_x: float, step: float) -> None:
        """Move the message on x by the fraction `step` towards the one given."""
        self._m_x += np.float32(step) * (m_x - self._m_x)
        self._v_x += step * (v_x - self._v_x)

    def message_to_x(self) -> tuple[Signals, float]:
        """Natural parameters: eta (Q T, K) and the precision tr(B L)/tr(B)."""
        B, pull = self._solve()
        share = np.trace(B).real / len(B)
        precision = float(np.sum(B * self._L.T).real / len(B) / share)
        return np.float32(precision) * self._m_x + pull * np.float32(1 / share), precision

    def messages_to_surface(self) -> tuple[Signals, float, Signals, float]:
        """d and tau_d on u, then p and tau_p on c. The caller may overwrite d and p."""
        B, pull = self._solve()
        x = self._m_x + np.float32(self._v_x) * pull
        elements = len(self._F)

        v_c = self._v_x * np.sum(B * self._gram_f.T).real / elements
        gain = 1 / max(1 - self._gamma_c * v_c, 1e-6)
        blend(self._p, 0.0, self._eta_c, -v_c * gain)
        add_product(self._p, 1.0, x, self._F.T, gain)

        seen = self.eigenvalues * self._D
        lost = self._v_x * np.sum(B * ((self.H.conj().T * (seen * self._D)) @ self.H).T).real
        slope = max((seen.sum() - lost) / elements, _TINY)
        add_product(self._rest, 1.0, x, self.H.T, -1)  # `take_surface` restores it.
        self._d[:] = self._m_u
        add_product(self._d, 1.0, self._rest, self._filter(self.G, 1 / slope))
        return self._d, max(1 / slope - self._v_u, 1e-6 / slope), self._p, float(v_c * gain)

    def coupling(self) -> float:
        """The share of an element's interference that keeps its phase from slot to slot.

        Element j disturbs element n with the weight W_nj of the filter, and their incident
        signals have the correlation R_nj. The share is the mean of |R|^2 weighted by |W|^2: about
        1/K for independent channels, and the part that one variance per message cannot describe.
        """
        leakage = abs(self._filter(self.G, 1.0).T @ self.G).astype(float) ** 2
        np.fill_diagonal(leakage, 0)
        rows = self._F / np.linalg.norm(self._F.astype(complex), axis=1, keepdims=True).clip(_TINY)
        return float(np.sum(leakage * abs(rows @ rows.conj().T) ** 2) / max(leakage.sum(), _TINY))

    def noise_with(self, v_u: float, v_x: float) -> NDArray[np.float64]:
        """The power in each eigenmode of the noise plus errors of the given variances, (M,)."""
        return 1 + v_u * self.eigenvalues + v_x * self._direct_power

    def _filter(self, matrix: Signals, gain: float) -> Signals:
        """The matrix that takes rows r to rows gain matrix^H D r."""
        return matrix.conj() * (gain * self._D).astype(np.float32)[:, None]

    def _eliminate_u(self) -> None:
        self._D = 1 / (1 + self._v_u * self.eigenvalues)
        self._L = (self.H.conj().T * self._D) @ self.H + self._gamma_c * self._gram_f
        self._evidence = self._eta_c @ self._F.conj()
        add_product(self._evidence, 1.0, self._rest, self._filter(self.H, 1.0))

    def _solve(self) -> tuple[NDArray[Any], Signals]:
        """B, and the rows B (evidence - L m_x) by which v_x scales the update of x."""
        B = np.linalg.inv(np.eye(len(self._L)) + self._v_x * self._L)
        surprise = self._evidence - self._m_x @ self._L.T.astype(np.complex64)
        return B, surprise @ B.T.astype(np.complex64)

    def _observed_v_u(self) -> float:
        """The error of m_u as a sample of the residual shows it, by one step of scoring.

        On correlated channels the variance that module C reports runs ahead of the true error,
        and the loop diverges unless it is held to what the observations support.
        """
        rows = slice(None, None, max(1, self._rest.size // _SAMPLED_VALUES))
        residual = self._rest[rows] - self._m_x[rows] @ self.H.T
        excess = np.mean(abs(residual) ** 2, axis=0) - self.noise_with(0.0, self._v_x)
        weight = self.eigenvalues / self.noise_with(self._v_u, self._v_x) ** 2
        return float(weight @ excess / (weight @ self.eigenvalues))
