"""Detectors that cancel the interference's mean, and treat the rest of it as Gaussian noise.

All of them rest on `equalize`, the linear minimum mean square error (LMMSE) estimate with priors:

- X. Wang and H. V. Poor, "Iterative (turbo) soft interference cancellation and decoding for coded
  CDMA", IEEE Trans. Commun., 1999. In MIMO detection it is called MMSE parallel interference
  cancellation (MMSE-PIC).
- M. Tüchler, A. C. Singer and R. Koetter, "Minimum mean squared error equalization using a priori
  information", IEEE Trans. Signal Process., 2002.

Each class is built from a problem of `problems.py`, and maps prior LLRs to extrinsic LLRs.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs, Signals
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import setting
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.normal_equations import NormalEquations
from sapit_fec.link.detectors.problems import IsiProblem, MimoProblem
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.tiles import Singles

Reals = NDArray[np.floating]

# A symbol's prior variance is at least this over 1 + its SNR, which avoids 0/0 once it is decoded.
_MIN_INTERFERENCE = 1e-7
# A prior of this variance says nothing about a symbol of power 1.
_FLAT_VARIANCE = 1e10


class LinearSystem(Protocol):
    """Observations y = H x + w with noise of power 1, reduced to A = H^H H and z = H^H y."""

    @property
    def energies(self) -> Reals:
        """The diagonal of A."""

    def solve(self, mean: Signals, std: Any) -> tuple[NDArray[Any], Reals, Reals]:
        """C D (z - A `mean`), C_kk and 1/C_kk - 1, for D = diag(`std`) and C = (I + D A D)^-1."""


def equalize(system: LinearSystem, mean: Signals, variance: Reals) -> tuple[Signals, Singles]:
    """The LMMSE message on each symbol, given the other symbols' prior means m and variances v.

    Returns eta and the precision: the unbiased estimate is eta / precision, and the precision is
    its signal-to-interference-and-noise ratio. With C and D = diag(sqrt(v)) as in `LinearSystem`,
    symbol k has the posterior variance v_k C_kk. Dividing by its prior leaves
    precision = (1/C_kk - 1)/v_k and eta = precision m_k + (C D (z - A m))_k / (sqrt(v_k) C_kk).
    """
    std = np.sqrt(np.maximum(variance, _MIN_INTERFERENCE / (1 + system.energies)))
    solved, diagonal, gain = system.solve(mean, std)
    eta, precision = np.empty(solved.shape, np.complex64), np.empty(solved.shape, np.float32)
    _divide_by_prior(
        *(part.ravel() for part in (mean, std, solved, diagonal, gain, eta, precision))
    )
    return eta, precision


@kernel
def _divide_by_prior(
    mean: Signals,
    std: Reals,
    solved: NDArray[Any],
    diagonal: Reals,
    gain: Reals,
    eta: Signals,
    precision: Singles,
) -> None:
    """The last two formulas of `equalize`, in one pass over flat arrays."""
    for i in range(len(eta)):
        weight, scale = gain[i] / (std[i] * std[i]), np.float32(1) / (std[i] * diagonal[i])
        real = weight * mean[i].real + scale * solved[i].real
        imag = weight * mean[i].imag + scale * solved[i].imag
        eta[i], precision[i] = complex(real, imag), weight


def lmmse_llrs(system: LinearSystem, constellation: Constellation, prior: Llrs) -> Llrs:
    """Soft mapping, `equalize` and demapping. The last axis of `prior` has one system's bits."""
    eta, precision = equalize(system, *constellation.soft_map(prior))
    return constellation.demap_natural(eta, precision, prior)


def refine_priors(
    system: LinearSystem,
    constellation: Constellation,
    prior: Llrs,
    mean: Signals,
    variance: Singles,
    damping: float,
) -> tuple[Signals, Singles]:
    """One step of expectation propagation, which updates the Gaussian `mean` and `variance`.

    Returns the mean and the variance of each symbol's posterior over the constellation.
    """
    eta, precision = equalize(system, mean, variance)
    posterior_mean, posterior_variance = constellation.posterior_natural(eta, precision, prior)
    # The new prior is the posterior divided by the message (eta, precision). Where the posterior is
    # not clearly narrower than the message, the old prior stays.
    narrowing = 1 - posterior_variance * precision
    weight = (1 - damping) * (narrowing > 0.1).astype(np.float32)
    reciprocal = 1 / np.maximum(narrowing, 0.1)
    mean += weight * ((posterior_mean - posterior_variance * eta) * reciprocal - mean)
    variance += weight * (posterior_variance * reciprocal - variance)
    return posterior_mean, posterior_variance


class MmsePic:
    """MMSE parallel interference cancellation."""

    def __init__(self, problem: MimoProblem) -> None:
        self._problem, self._system = problem, NormalEquations.of_mimo(problem)

    def __call__(self, prior: Llrs) -> Llrs:
        by_use = prior.reshape(len(self._system.energies), -1)
        return lmmse_llrs(self._system, self._problem.constellation, by_use).reshape(prior.shape)

    def without_priors(self) -> Llrs:
        """The same for priors of 0, but faster, since all symbols then have the same moments."""
        constellation = self._problem.constellation
        moments = constellation.soft_map(np.zeros(constellation.bits_per_symbol))
        mean, variance = (np.full(self._system.energies.shape, one[0]) for one in moments)
        llr = constellation.demap_natural(*equalize(self._system, mean, variance), None)
        return llr.reshape(self._problem.llr_shape)


class ZeroForcing:
    """Zero forcing, the limit of the LMMSE filter for symbols of infinite variance.

    The filter ignores the priors. They help only to demap the other bits of the same symbol.
    """

    def __init__(self, problem: MimoProblem) -> None:
        rx, tx = problem.H.shape[2:]
        if tx > rx:
            raise SapitError(
                f"Zero forcing cannot separate {tx} transmit antennas with {rx} receive "
                f"antenna{'s' * (rx > 1)}. Use the receiver lmmse, ep, kbest or ml."
            )
        system, self._constellation = NormalEquations.of_mimo(problem), problem.constellation
        variance = np.full(system.energies.shape, _FLAT_VARIANCE, np.float32)
        self._message = equalize(system, np.zeros(variance.shape, np.complex64), variance)

    def __call__(self, prior: Llrs) -> Llrs:
        return self._constellation.demap_natural(*self._message, prior).reshape(prior.shape)


@dataclass
class ExpectationPropagation:
    """Expectation propagation: LMMSE estimates whose Gaussian priors are refined in a loop.

    See J. Céspedes, P. M. Olmos, M. Sánchez-Fernández and F. Pérez-Cruz, "Expectation propagation
    detection for high-order high-dimensional MIMO systems", IEEE Trans. Commun., 2014. Here the
    loop starts from the decoder's priors, so that without inner iterations it is `MmsePic`.
    """

    problem: MimoProblem
    inner_iterations: int = setting(4, "Refinements of the Gaussian priors.", low=0, high=1000)
    damping: float = setting(0.5, "The weight of the old priors in a refinement.", low=0, high=1)

    def __post_init__(self) -> None:
        self._system = NormalEquations.of_mimo(self.problem)

    def __call__(self, prior: Llrs) -> Llrs:
        constellation = self.problem.constellation
        by_use = prior.reshape(len(self._system.energies), -1)
        mean, variance = constellation.soft_map(by_use)
        for _ in range(self.inner_iterations):
            refine_priors(self._system, constellation, by_use, mean, variance, self.damping)
        eta, precision = equalize(self._system, mean, variance)
        return constellation.demap_natural(eta, precision, by_use).reshape(prior.shape)


class LmmseEqualizer:
    """The exact LMMSE turbo equaliser, whose filter spans the whole frame."""

    def __init__(self, problem: IsiProblem) -> None:
        self._constellation = problem.constellation
        # If taps and symbols are real, the interference is too, and only the real part of the
        # noise matters. Its power is 1/2, so the factor sqrt(2) brings it to the 1 that `equalize`
        # assumes.
        self._is_real = not (problem.taps.imag.any() or self._constellation.points.imag.any())
        if self._is_real:
            gain = np.complex64(2**0.5)
            problem = replace(problem, Y=gain * problem.Y.real, taps=gain * problem.taps)
        self._system = NormalEquations.of_isi(problem)

    def __call__(self, prior: Llrs) -> Llrs:
        eta, precision = equalize(self._system, *self._constellation.soft_map(prior))
        # A real Gaussian density has a 1/2 in its exponent, which the complex one lacks.
        half = np.float32(0.5 if self._is_real else 1)
        return self._constellation.demap_natural(half * eta, half * precision, prior)
