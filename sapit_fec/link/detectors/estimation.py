"""Estimating a block-fading MIMO channel, from pilots and from the soft symbols of the data.

Each fade starts with P pilot vectors, which are orthogonal across the K transmit antennas. Row m of
H is a vector h with y_t = x_t^T h + w_t. Its prior is Gaussian, with the mean mu and the covariance
S. The LMMSE estimate from symbols x_t, which are known up to a noise of power sigma_t^2, is

    h^ = mu + Sigma sum_t conj(x_t) (y_t - x_t^T mu) / sigma_t^2,
    Sigma = S (I + G S)^-1,    G = sum_t conj(x_t) x_t^T / sigma_t^2.

The detector is given h^ as its channel. The error of the estimate adds noise of the power tr Sigma,
so each row of y and of H is divided by sqrt(1 + tr Sigma). See B. Hassibi and B. M. Hochwald, "How
much training is needed in multiple-antenna wireless links?", IEEE Trans. Inf. Theory, 2003.

With the data, the estimate is refined by expectation maximisation (EM), as in C. H. Aldana, E. de
Carvalho and J. M. Cioffi, "Channel estimation for multicarrier multiple input single output systems
using the EM algorithm", IEEE Trans. Signal Process., 2003. The E step finds the posterior mean and
covariance of each x_t, by a step of expectation propagation with the decoder's priors. The M step
is the formula above, with sigma_t = 1 and the posterior expectation of each sum. Its Sigma is that
of known data, and so too small, while that from the priors alone is too large. The error is taken
as the mean of the two.

Correlated receive antennas are first rotated onto the eigenvectors of their correlation matrix,
which makes the rows independent. In shapes, R is M if the rows then differ in S, and otherwise 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs, Signals
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.linear import refine_priors
from sapit_fec.link.detectors.normal_equations import NormalEquations
from sapit_fec.link.detectors.problems import MimoProblem

# EM converges slowly, so each of its steps is lengthened. The values were chosen by simulation.
_EM_ITERATIONS, _OVER_RELAXATION, _DAMPING = 10, 1.5, 0.2

Build = Callable[[MimoProblem], Callable[[Llrs], Llrs]]


def pilot_vectors(pilots: int, antennas: int) -> Signals:
    """The first columns of the DFT matrix, (pilots, antennas). Each entry has the power 1."""
    phases = np.outer(np.arange(pilots), np.arange(antennas)) / pilots
    return np.exp(-2j * np.pi * phases).astype(np.complex64)


@dataclass(frozen=True)
class PilotObservation:
    """Received frames with their pilots, and the prior of the channel, all after the rotation.

    Attributes:
        Y: The data, (frames, uses, M).
        Y_pilots: (frames, fades, P, M).
        span: The data uses in a fade. The last fade of a frame may have fewer.
        mean: mu of each row, (M, K).
        covariance: S, (R, K, K).
    """

    Y: Signals
    Y_pilots: Signals
    span: int
    mean: Signals
    covariance: NDArray[np.float64]
    constellation: Constellation

    @property
    def llr_shape(self) -> tuple[int, int]:
        frames, uses, _ = self.Y.shape
        return frames, uses * self.mean.shape[1] * self.constellation.bits_per_symbol

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, Y=self.Y[frames], Y_pilots=self.Y_pilots[frames])

    def from_pilots(self) -> MimoProblem:
        """The problem whose channel is estimated from the pilots alone."""
        return self._problem(*self._estimate(0, 0))

    def from_soft_symbols(self, llr: Llrs) -> MimoProblem:
        """The problem whose channel is estimated from the pilots and the data, given its priors."""
        frames, uses, _ = self.Y.shape
        antennas = self.mean.shape[1]
        prior = llr.reshape(frames * uses, -1)
        mean, variance = self.constellation.soft_map(prior)
        # The first estimate takes each x_t as its prior mean, and the rest of it as noise.
        power = np.mean(abs(self.mean) ** 2) + np.mean(self.covariance.diagonal(axis1=1, axis2=2))
        noise = 1 + np.float32(power) * variance.sum(axis=1, keepdims=True)
        weighted, Y = self._by_fade(mean.conj() / noise).mT, self._by_fade(self.Y)
        H, first_error = self._estimate(weighted @ self._by_fade(mean), weighted @ Y)
        error = first_error
        for _ in range(_EM_ITERATIONS):
            system = NormalEquations.of_mimo(self._problem(H, error))
            correlations = system.correlations(variance)
            x, x_variance = refine_priors(
                system, self.constellation, prior, mean, variance, _DAMPING
            )
            std, X = np.sqrt(x_variance), self._by_fade(x)
            covariances = self._by_fade(correlations * (std[:, :, None] * std[:, None, :]))
            covariance = covariances.sum(axis=2).reshape(frames, -1, antennas, antennas)
            new_H, new_error = self._estimate(X.conj().mT @ X + covariance.conj(), X.conj().mT @ Y)
            H += _OVER_RELAXATION * (new_H - H)
            error = (first_error + new_error) / 2
        return self._problem(H, error)

    def _estimate(self, gram: Any, correlation: Any) -> tuple[Signals, NDArray[np.float32]]:
        """H^, (frames, fades, M, K), and tr Sigma, (frames, fades, R).

        The arguments are what the data add to the pilots' sums: to G, (frames, fades, K, K), and to
        the sum of conj(x_t) y_t^T / sigma_t^2, (frames, fades, K, M).
        """
        X, S = pilot_vectors(self.Y_pilots.shape[2], self.mean.shape[1]), self.covariance
        gram = gram + X.conj().T @ X
        correlation = correlation + X.conj().T @ self.Y_pilots - gram @ self.mean.T
        sigma = S @ np.linalg.inv(np.eye(S.shape[1]) + gram[..., None, :, :] @ S)
        H = self.mean + (sigma @ correlation.mT[..., None])[..., 0]
        error = np.trace(sigma, axis1=-2, axis2=-1).real.astype(np.float32)
        return H.astype(np.complex64), np.broadcast_to(error, (*H.shape[:2], len(S)))

    def _by_fade(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values of all uses as (frames, fades, span, values), filled up with zeros."""
        (frames, uses, _), fades = self.Y.shape, self.Y_pilots.shape[1]
        by_use = values.reshape(frames, uses, -1)
        if missing := fades * self.span - uses:
            by_use = np.pad(by_use, ((0, 0), (0, missing), (0, 0)))
        return by_use.reshape(frames, fades, self.span, -1)

    def _problem(self, H: Signals, error: NDArray[np.float32]) -> MimoProblem:
        """Scale each row so that its noise, with the estimation error, has the power 1."""
        scale, fade = 1 / np.sqrt(1 + error), np.arange(self.Y.shape[1]) // self.span
        Y, scaled = self.Y * scale.take(fade, axis=1), H * scale[..., None]
        return MimoProblem(Y, scaled.take(fade, axis=1), self.constellation)


def pilot_detector(build: Build, observation: PilotObservation) -> Callable[[Llrs], Llrs]:
    """The detector that `build` makes, for the channel that the pilots give."""
    return build(observation.from_pilots())


def iterative_detector(build: Build, observation: PilotObservation) -> Callable[[Llrs], Llrs]:
    """A detector that estimates the channel again in each call, with the help of the priors."""

    def detect(prior: Llrs) -> Llrs:
        return build(observation.from_soft_symbols(prior))(prior)

    return detect
