"""The Gaussian step of the EP receiver: LMMSE estimation in y = G u + H x + w and c = F x.

EP is expectation propagation (see `ep.py`), c is the signal incident on the RIS, and u = s c is the
reflected signal, a product that the paper calls module C (see `module_c.py`). The step receives
independent Gaussian messages on u, c and x, and returns extrinsic messages of the same kind. A
message has a mean for each entry, and one variance for the whole block. This is the LMMSE stage of
vector AMP (Rangan, Schniter and Fletcher, arXiv 1610.03082), for three vectors.

G G^H = U diag(lambda) U^H is diagonalised once, and y, G and H stand for U^H y, U^H G and U^H H.
Integrating u out leaves y - G m_u = H x + noise, where the noise has the diagonal precision matrix
D = diag(1/(1 + v_u lambda)). In each slot, the posterior of x then follows from

    L = H^H D H + gamma_c F^H F               (K, K), the same in every slot
    h = H^H D (y - G m_u) + F^H eta_c         (K,)
    B = (I + v_x L)^-1,    z = B (h - L m_x)

Its mean is x_hat = m_x + v_x z and its covariance is v_x B. No formula divides by v_x, which
vanishes once X is decoded. The arrays hold these vectors as rows, one for each of the Q T slots.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines draw.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.products import add_product, scale_and_add

_RESIDUAL_SAMPLES = 1 << 17
_TINY = 1e-30


@lru_cache(maxsize=4)
def _eigenmodes(entries: bytes, rows: int) -> tuple[NDArray[np.float64], Signals]:
    """lambda and conj(U) for the bytes of G.

    They are cached, since the same G recurs with draws from a user's file and along an EXIT curve.
    """
    G = np.frombuffer(entries, np.complex64).reshape(rows, -1)
    values, basis = np.linalg.eigh(G.astype(complex) @ G.conj().T)
    return values.clip(0), basis.conj().astype(np.complex64)


class GaussianStep:
    """The rotated channel, and the messages that enter the step.

    Those on u and x are kept as means and variances, (m_u, v_u) and (m_x, v_x). That on c starts
    with infinite variance, so it is kept as gamma_c = 1/v_c and eta_c = m_c/v_c.

    Attributes:
        eigenvalues: lambda, (M,).
        G: U^H G, (M, N).
        H: U^H H, (M, K).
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
        self._residual = self.y.copy()  # y - G m_u
        self._eliminate_u()

    def update_from_module_c(
        self, m_u: Signals, v_u: float, eta_c: Signals, gamma_c: float, mixing: float
    ) -> None:
        """Update the messages on u and c with damping: old + mixing (new - old)."""
        # scale_and_add(a, beta, b, alpha) sets a = beta a + alpha b, and add_product(a, beta, b, c,
        # alpha) sets a = beta a + alpha b @ c.
        scale_and_add(self._m_u, 1 - mixing, m_u, mixing)
        scale_and_add(self._eta_c, 1 - mixing, eta_c, mixing)
        self._gamma_c += mixing * (gamma_c - self._gamma_c)
        self._residual[:] = self.y
        add_product(self._residual, 1.0, self._m_u, self.G.T, -1)
        self._v_u += mixing * (v_u - self._v_u)
        self._v_u = max(self._v_u, self._estimated_v_u())
        self._eliminate_u()

    def update_from_tx(self, m_x: Signals, v_x: float, mixing: float) -> None:
        """Update the message on x with damping: old + mixing (new - old)."""
        self._m_x += np.float32(mixing) * (m_x - self._m_x)
        self._v_x += mixing * (v_x - self._v_x)

    def message_to_x(self) -> tuple[Signals, float]:
        """The extrinsic message on x, as eta (Q T, K) and one precision.

        precision = tr(B L)/tr(B) and eta = precision m_x + z K/tr(B).
        """
        B, z = self._solve()
        variance_ratio = np.trace(B).real / len(B)
        precision = float(np.sum(B * self._L.T).real / len(B) / variance_ratio)
        return np.float32(precision) * self._m_x + z * np.float32(1 / variance_ratio), precision

    def messages_to_module_c(self) -> tuple[Signals, float, Signals, float]:
        """The extrinsic messages (d, tau_d) on u and (p, tau_p) on c. d and p are (Q T, N).

        With v_c = v_x tr(B F^H F)/N, the mean posterior variance of c,

            p = (F x_hat - v_c eta_c)/(1 - gamma_c v_c),    tau_p = v_c/(1 - gamma_c v_c).

        With g = (tr(diag(lambda) D) - v_x tr(B H^H D diag(lambda) D H))/N,

            d = m_u + G^H D (y - G m_u - H x_hat)/g,        tau_d = 1/g - v_u.

        The caller may overwrite d and p, and must call `update_from_module_c` before the next call.
        """
        B, z = self._solve()
        x = self._m_x + np.float32(self._v_x) * z
        elements = len(self._F)

        v_c = self._v_x * np.sum(B * self._gram_f.T).real / elements
        gain = 1 / max(1 - self._gamma_c * v_c, 1e-6)
        scale_and_add(self._p, 0.0, self._eta_c, -v_c * gain)
        add_product(self._p, 1.0, x, self._F.T, gain)

        mode_gains = self.eigenvalues * self._D
        weighted_gram = (self.H.conj().T * (mode_gains * self._D)) @ self.H
        x_uncertainty = self._v_x * np.sum(B * weighted_gram.T).real
        g = max((mode_gains.sum() - x_uncertainty) / elements, _TINY)
        # This subtracts H x_hat from `_residual`, which `update_from_module_c` computes anew.
        add_product(self._residual, 1.0, x, self.H.T, -1)
        self._d[:] = self._m_u
        add_product(self._d, 1.0, self._residual, self._filter(self.G, 1 / g))
        return self._d, max(1 / g - self._v_u, 1e-6 / g), self._p, float(v_c * gain)

    def coupling(self) -> float:
        """The fraction of the interference between RIS elements that is coherent over the slots.

        Element j leaks into the estimate of element n with the weight W_nj, where W = G^H D G.
        Their incident signals have the correlation coefficient R_nj, the normalised inner product
        of rows n and j of F. The coupling is sum |W_nj|^2 |R_nj|^2 / sum |W_nj|^2 over n != j.

        It is about 1/K for i.i.d. channels. Messages with one variance treat all interference as
        independent from slot to slot, so they are overconfident when the coupling is large.
        """
        leakage = abs(self._filter(self.G, 1.0).T @ self.G).astype(float) ** 2
        np.fill_diagonal(leakage, 0)
        rows = self._F / np.linalg.norm(self._F.astype(complex), axis=1, keepdims=True).clip(_TINY)
        return float(np.sum(leakage * abs(rows @ rows.conj().T) ** 2) / max(leakage.sum(), _TINY))

    def residual_power(self, v_u: float, v_x: float) -> NDArray[np.float64]:
        """1 + v_u lambda + v_x |row of H|^2, (M,): the power of y - G m_u - H m_x in each mode."""
        return 1 + v_u * self.eigenvalues + v_x * self._direct_power

    def _filter(self, matrix: Signals, gain: float) -> Signals:
        """`gain` D conj(`matrix`). A row r times this is the row `gain` (`matrix`^H D r)."""
        return matrix.conj() * (gain * self._D).astype(np.float32)[:, None]

    def _eliminate_u(self) -> None:
        """Compute D, L and h from the present messages on u and c."""
        self._D = 1 / (1 + self._v_u * self.eigenvalues)
        self._L = (self.H.conj().T * self._D) @ self.H + self._gamma_c * self._gram_f
        self._h = self._eta_c @ self._F.conj()
        add_product(self._h, 1.0, self._residual, self._filter(self.H, 1.0))

    def _solve(self) -> tuple[NDArray[Any], Signals]:
        """B (K, K) and z (Q T, K)."""
        B = np.linalg.inv(np.eye(len(self._L)) + self._v_x * self._L)
        gradient = self._h - self._m_x @ self._L.T.astype(np.complex64)
        return B, gradient @ B.T.astype(np.complex64)

    def _estimated_v_u(self) -> float:
        """Estimate v_u from the power of y - G m_u - H m_x in a sample of the slots.

        This is one Fisher scoring step towards the maximum-likelihood estimate: a least-squares fit
        of `residual_power` to the measured powers, weighted by 1/`residual_power`^2. On correlated
        channels module C reports a v_u below the true error of m_u, and the loop diverges unless
        this estimate is taken as a lower limit.
        """
        rows = slice(None, None, max(1, self._residual.size // _RESIDUAL_SAMPLES))
        residual = self._residual[rows] - self._m_x[rows] @ self.H.T
        excess = np.mean(abs(residual) ** 2, axis=0) - self.residual_power(0.0, self._v_x)
        weight = self.eigenvalues / self.residual_power(self._v_u, self._v_x) ** 2
        return float(weight @ excess / (weight @ self.eigenvalues))
