"""Expectation propagation on the RIS phases themselves, one linear system for each sub-block.

Once X is nearly known, sub-block q is the linear model y_t - H x_t = G diag(c_t) s + noise for its
T slots. The phases have the precision matrix J = (G^H D G) o (sum_t conj(c_t) c_t^T), which holds
all the coupling between elements and slots. Solving with it costs N^3 for each sub-block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from sapit_fec.receivers.gaussian_step import GaussianStep
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import Diverged, SoftStream

_STEP = 0.8
# Single precision can factor I + V^(1/2) J V^(1/2) while its diagonal stays below this.
_SINGLE_RANGE = 1e3


class ExactPhases:
    """Keeps a Gaussian message, with its own variance, on each data element of each sub-block.

    Binary phases are solved for as real numbers, which doubles the equations for each unknown.
    """

    def __init__(self, problem: Problem, linear: GaussianStep, ris: SoftStream) -> None:
        self._problem, self._linear = problem, linear
        points = ris.points
        self._is_real = len(points) == 2 and bool(abs(points.sum()) < 1e-4)
        self._axis = points[0] if self._is_real else np.complex64(1)
        self._mean = np.zeros(ris.mean.shape, np.float32 if self._is_real else np.complex64)
        self._variance = np.ones(ris.mean.shape, np.float32)

    def update(self, tx: SoftStream, ris: SoftStream) -> None:
        """Send the RIS stream a new message, and take its answer."""
        gram, incident, surprise = self._statistics(tx)
        if self._is_real:
            gram, surprise = 2 * gram, 2 * np.real(surprise)
        strength = gram.diagonal().real * (abs(incident) ** 2).sum(axis=1)
        # The floor keeps 1 - b, below, clear of rounding.
        root = np.sqrt(np.maximum(self._variance, 1e-3 / strength.clip(1e-20)))
        b, pull = np.empty_like(root), np.empty_like(self._mean)
        system = np.empty_like(gram)
        for q, c in enumerate(incident * root[:, None]):
            np.matmul(c.conj().T, c, out=system)
            system *= gram
            b[q], pull[q] = _solve(system.real if self._is_real else system, root[q] * surprise[q])
        precision = np.maximum(1 - b, 0) / (b * root**2)
        eta = precision * self._mean + pull / (root * b)
        ris.update(eta * (self._axis / 2 if self._is_real else self._axis), 0.0)

        posterior = ris.mean * self._axis.conjugate()
        # One slope for the whole sub-block keeps every extrinsic variance positive.
        slope = np.mean(ris.variance * precision, axis=1, keepdims=True).clip(max=0.9)
        variance = np.minimum(slope / precision.clip(1e-20), 1)
        gain = 1 / (1 - variance * precision)
        mean = ((posterior.real if self._is_real else posterior) - variance * eta) * gain
        self._mean += _STEP * (mean - self._mean)
        self._variance += _STEP * (variance * gain - self._variance)

    def _statistics(self, tx: SoftStream) -> tuple[NDArray[Any], ...]:
        """For the data elements: G^H D G, c (Q, T, N - N_P) and the matched residual."""
        problem, linear = self._problem, self._linear
        known, x = problem.pilots.shape[1], tx.mean
        c = x @ problem.channel.F.T
        rest = linear.y.reshape(problem.Y.shape) - x @ linear.H.T
        phases = np.hstack([problem.pilots, self._mean * self._axis])
        rest -= ((c * phases[:, None]).reshape(len(linear.y), -1) @ linear.G.T).reshape(rest.shape)
        noise = linear.noise_with(problem.incident_power * tx.mse, tx.mse).astype(np.float32)
        whitened = linear.G[:, known:].conj() / noise[:, None]
        c = c[..., known:] * self._axis
        outputs = (rest.reshape(len(linear.y), -1) @ whitened).reshape(c.shape)
        return whitened.T @ linear.G[:, known:], c, (outputs * c.conj()).sum(axis=1)


def _solve(system: NDArray[Any], rhs: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """With B = (I + system)^-1, the diagonal b of B, and B rhs.

    For system = V^(1/2) J V^(1/2), b is each unknown's posterior variance over its prior one.
    """
    diagonal = system.diagonal().real
    dtype = np.result_type(
        system.dtype, np.float64 if diagonal.max() > _SINGLE_RANGE else np.float32
    )
    # Its transpose, in LAPACK's column order, is the conjugate system.
    matrix = np.array(system, dtype, order="C").T
    # The second term outweighs the rounding, which may have made the system slightly indefinite.
    matrix[np.diag_indices(len(rhs))] += 1 + 1e-5 * diagonal
    factor, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factor(matrix, lower=True, overwrite_a=True)
    if failed:
        raise Diverged
    inverse = invert(lower, lower=True, overwrite_c=True)[0]
    return np.vecdot(inverse.T, inverse.T).real, (inverse @ rhs.conj()).conj() @ inverse
