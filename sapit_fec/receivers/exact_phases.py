"""Expectation propagation on the RIS phases themselves, one linear system for each sub-block.

Once X is nearly known, sub-block q is the linear model y_t - H x_t = G diag(c_t) s + noise for its
T slots. The phases have the precision matrix J = (G^H D G) o (sum_t conj(c_t) c_t^T), which holds
all the coupling between elements and slots. Solving with it costs N^3 for each sub-block.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from sapit_fec.arrays import Signals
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
        gram, incident, matched = self._statistics(tx)
        eta, precision = np.empty_like(self._mean), np.empty_like(self._variance)
        for q, c in enumerate(incident):
            J = gram * (c.conj().T @ c)
            if self._is_real:
                J, z = 2 * J.real, 2 * matched[q].real
            else:
                z = matched[q]
            eta[q], precision[q] = _extrinsic(J, z, self._mean[q], self._variance[q])
        ris.update(eta * (self._axis / 2 if self._is_real else self._axis), 0.0)

        posterior = ris.mean * self._axis.conjugate()
        # One slope for the whole sub-block keeps every extrinsic variance positive.
        slope = np.mean(ris.variance * precision, axis=1, keepdims=True).clip(max=0.9)
        variance = np.minimum(slope / precision.clip(1e-20), 1)
        gain = 1 / (1 - variance * precision)
        mean = ((posterior.real if self._is_real else posterior) - variance * eta) * gain
        self._mean += _STEP * (mean - self._mean)
        self._variance += _STEP * (variance * gain - self._variance)

    def _statistics(self, tx: SoftStream) -> tuple[Signals, Signals, Signals]:
        """For the data elements: G^H D G, c (Q, T, N - N_P) and the matched filter's output."""
        problem, linear = self._problem, self._linear
        known, x = problem.pilots.shape[1], tx.mean
        c = x @ problem.channel.F.T
        rest = linear.y.reshape(problem.Y.shape) - x @ linear.H.T
        rest -= (c[..., :known] * problem.pilots[:, None]) @ linear.G[:, :known].T
        noise = linear.noise_with(problem.incident_power * tx.mse, tx.mse).astype(np.float32)
        whitened = linear.G[:, known:].conj() / noise[:, None]
        c = c[..., known:] * self._axis
        outputs = (rest.reshape(len(linear.y), -1) @ whitened).reshape(c.shape)
        return whitened.T @ linear.G[:, known:], c, (outputs * c.conj()).sum(axis=1)


def _extrinsic(
    J: NDArray[Any], z: NDArray[Any], mean: NDArray[Any], variance: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each unknown's natural parameters from the likelihood (z, J) and the others' messages."""
    strength = J.diagonal().real.clip(1e-20)
    # The floor keeps 1 - b, below, clear of rounding.
    variance = np.maximum(variance, 1e-3 / strength)
    root = np.sqrt(variance)
    system = J * root
    if (variance * strength).max() > _SINGLE_RANGE:
        system = system.astype(np.result_type(J.dtype, np.float64))
    system *= root[:, None]
    # The second term outweighs the rounding in J, which may have made it slightly indefinite.
    system[np.diag_indices(len(z))] += 1 + 1e-5 * variance * strength
    factor, invert = get_lapack_funcs(("potrf", "trtri"), (system,))
    lower, failed = factor(system.T, lower=True, overwrite_a=True)
    if failed:
        raise Diverged
    inverse = invert(lower, lower=True, overwrite_c=True)[0]  # Of the conjugate system.
    b = np.einsum("ij,ij->j", inverse, inverse.conj()).real
    pull = inverse.T @ (inverse.conj() @ (root * (z - J @ mean)))
    precision = np.maximum(1 - b, 0) / (b * variance)
    return precision * mean + pull / (root * b), precision
