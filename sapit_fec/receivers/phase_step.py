"""The phase step of the EP receiver: expectation propagation on the RIS phases themselves.

Once X is nearly known, the T slots of a sub-block are a linear model in its data phases s:
r_t = G diag(c_t) s + noise, where c_t = F x_t and r_t is y_t less the direct path and the pilots.
The remaining error of X counts as noise, of diagonal precision D in the eigenbasis of G G^H. So the
likelihood of s is exp(2 Re(s^H h) - s^H J s), with

    J = (G^H D G) o (sum_t conj(c_t) c_t^T),    h = sum_t conj(c_t) o (G^H D r_t),

where o is the entry-by-entry product. J describes all interference between elements and slots.
This is the EP detector of Céspedes, Olmos, Sánchez-Fernández and Perez-Cruz (IEEE Trans. Commun.,
2014) for that model. Each phase has a Gaussian prior with its own mean m and variance v. With
V = diag(v) and

    A = I + V^(1/2) J V^(1/2),    b = diag(A^-1),    z = A^-1 V^(1/2) (h - J m),

its extrinsic message has precision = (1 - b)/(b v) and eta = precision m + z/(b sqrt(v)). Here
eta is the message's precision times its mean.

On a small surface (up to `SMALL_SURFACE` elements) b and z come from a Cholesky factorisation. On a
large one z comes from conjugate gradients, and b, which needs less accuracy, from `Neighbourhoods`.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.gaussian_step import GaussianStep
from sapit_fec.receivers.neighbourhoods import Neighbourhoods
from sapit_fec.receivers.phase_systems import PhaseSystems, times_precision
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import SoftStream
from sapit_fec.simd.tiles import Singles

SMALL_SURFACE = 64
"""The most elements, pilots included, of a surface that counts as small."""

_DAMPING_STEP = 0.7
_SMALL_SURFACE_DAMPING_STEP = 0.8
# On a large surface, a posterior variance is capped at this multiple of 1/precision.
_MAX_VARIANCE_RATIO = 0.85
# `Neighbourhoods` is used from this many data elements on, if log(its precision / the exact one)
# has a standard deviation below `_MAX_LOG_ERROR` in the first sub-block.
_MIN_NEIGHBOURHOOD_ELEMENTS = 32
_MAX_LOG_ERROR = 0.2
# On a large surface, G^H D G is recomputed only once an entry of D has changed by this fraction.
_REFRESH_CHANGE = 0.01


class PhaseStep:
    """Keeps the Gaussian prior (m, v) of each data element in each sub-block, (Q, N - N_P).

    Antipodal phases, s = +-axis, are solved for as real numbers along that axis. Each complex
    observation then gives two real equations, and J and h become 2 Re(J) and 2 Re(h).

    Strongly coupled neighbours reinforce each other's wrong decisions. So on a large surface the
    next prior is computed from the likelihood raised to the power `exponent`, at most 1. The RIS
    decoder always gets the unchanged likelihood.
    """

    def __init__(
        self, problem: Problem, gaussian_step: GaussianStep, ris: SoftStream, exponent: float = 1.0
    ) -> None:
        self._problem, self._gaussian_step, self._exponent = problem, gaussian_step, exponent
        points, pilot_count = ris.points, problem.pilots.shape[1]
        self._is_real = len(points) == 2 and bool(abs(points.sum()) < 1e-4)
        self._axis = points[0] if self._is_real else np.complex64(1)
        self.is_small = len(problem.channel.F) <= SMALL_SURFACE
        self._G = gaussian_step.G[:, pilot_count:]
        self._noise = np.full(len(self._G), np.inf, np.float32)
        self._whiten(gaussian_step.residual_power(v_u=0.0, v_x=0.0))
        self._mean = np.zeros(ris.mean.shape, np.float32 if self._is_real else np.complex64)
        self._variance = np.ones(ris.mean.shape, np.float32)
        self._eta, self._precision = np.zeros_like(self._mean), np.zeros_like(self._variance)
        self._x: Signals | None = None
        self._neighbourhoods: Neighbourhoods | None = None
        if not self.is_small:
            mean, self._variance = ris.prior()
            self._mean += self._along_axis(mean)
            if self._G.shape[1] >= _MIN_NEIGHBOURHOOD_ELEMENTS:
                F = problem.channel.F[pilot_count:]
                coupling = abs(self._gram) * abs(F @ F.conj().T)
                self._neighbourhoods = Neighbourhoods(self._G, gaussian_step.eigenvalues, coupling)

    def update(self, tx: SoftStream, ris: SoftStream) -> None:
        """Send the RIS stream its extrinsic message, and update the priors from its posterior."""
        systems = self._systems(tx)
        b, z = self._solve_iteratively(systems) or self._solve_directly(systems)
        self._precision = precision = np.maximum(1 - b, 0) / (b * systems.prior_std**2)
        self._eta = eta = precision * self._mean + z / (systems.prior_std * b)
        message = eta * (self._axis / 2 if self._is_real else self._axis)
        ris.update(message, 0.0)  # As |s| = 1, the term -precision |s|^2 is constant.

        # The new prior is the posterior divided by (eta, precision). Its variance is positive
        # because ratio = posterior variance x precision is capped below 1.
        if self.is_small:
            posterior = ris.mean
            # A small surface uses one ratio for the whole sub-block, with its own cap.
            ratio = np.mean(ris.variance * precision, axis=1, keepdims=True).clip(max=0.9)
        else:
            eta, precision = self._exponent * eta, self._exponent * precision
            # `weigh` returns the posterior moments, and leaves the stream as it is.
            posterior, posterior_var = ris.weigh(self._exponent * message, 0.0)
            ratio = (posterior_var * precision).clip(max=_MAX_VARIANCE_RATIO)
        variance = np.minimum(ratio / precision.clip(1e-20), 1)
        gain = 1 / (1 - variance * precision)
        mean = (self._along_axis(posterior) - variance * eta) * gain
        step = _SMALL_SURFACE_DAMPING_STEP if self.is_small else _DAMPING_STEP
        self._mean += step * (mean - self._mean)
        self._variance += step * (variance * gain - self._variance)

    def _match_filter(self, tx: SoftStream) -> None:
        """Compute c, h and the diagonal of J for the data elements, from the present mean of X.

        They are kept as `_incident`, `_matched` and `_j_diagonal`.
        """
        problem, gaussian_step = self._problem, self._gaussian_step
        pilot_count, x = problem.pilots.shape[1], tx.mean.reshape(len(gaussian_step.y), -1)
        c = (x @ problem.channel.F.T).reshape(*problem.Y.shape[:2], -1)
        residual = gaussian_step.y - x @ gaussian_step.H.T
        pilots = (c[..., :pilot_count] * problem.pilots[:, None]).reshape(len(x), pilot_count)
        residual -= pilots @ gaussian_step.G[:, :pilot_count].T
        self._whiten(gaussian_step.residual_power(problem.incident_power * tx.mse, tx.mse))
        self._x, self._incident = tx.mean, c[..., pilot_count:] * self._axis
        outputs = (residual @ self._weighted_g).reshape(self._incident.shape)
        matched = (outputs * self._incident.conj()).sum(axis=1)
        self._matched = 2 * matched.real if self._is_real else matched
        self._j_diagonal = self._gram.diagonal().real * (abs(self._incident) ** 2).sum(axis=1)

    def _systems(self, tx: SoftStream) -> PhaseSystems:
        """The systems A z = V^(1/2) (h - J m) for the present priors."""
        if tx.mean is not self._x:
            self._match_filter(tx)
        # The floor keeps 1 - b clear of rounding.
        prior_std = np.sqrt(np.maximum(self._variance, 1e-3 / self._j_diagonal.clip(1e-20)))
        # h - J m
        gradient = self._matched - times_precision(self._gram, self._incident, self._mean)
        rhs = prior_std * gradient
        return PhaseSystems(self._gram, self._incident, prior_std, self._j_diagonal, rhs)

    def _whiten(self, noise: NDArray[np.float64]) -> None:
        """Compute conj(D G) and G^H D G for D = diag(1/noise)."""
        if self.is_small or abs(noise / self._noise - 1).max() > _REFRESH_CHANGE:
            self._noise = noise.astype(np.float32)
            self._weighted_g = self._G.conj() / self._noise[:, None]
            self._gram = self._weighted_g.T @ self._G * (2 if self._is_real else 1)

    def _solve_directly(self, systems: PhaseSystems) -> tuple[Singles, NDArray[Any]]:
        """b and z of all sub-blocks, by Cholesky factorisation."""
        b, z = np.empty_like(systems.prior_std), np.empty_like(systems.rhs)
        for q in range(len(b)):
            b[q], z[q] = systems.solve_directly(q)
        return b, z

    def _solve_iteratively(self, systems: PhaseSystems) -> tuple[Singles, NDArray[Any]] | None:
        """Approximations of b and z, or None if `Neighbourhoods` is too inaccurate here.

        The first sub-block is solved directly. It tests the approximate precisions, and gives the
        common factor by which all of them are corrected.
        """
        if self._neighbourhoods is None:
            return None
        variance, exact_b = systems.prior_std**2, systems.solve_directly(0)[0]
        # The mean posterior variance of the reflected signal u = c s.
        var_u = np.mean(abs(systems.incident[0]) ** 2 * variance[0] * exact_b, dtype=float)
        precision = self._neighbourhoods.precisions(systems, self._noise, float(var_u) + 1e-20)
        log_errors = np.log((1 - exact_b) / (exact_b * variance[0] * precision[0]))
        if not (log_errors.std() < _MAX_LOG_ERROR and precision.min() > 0):
            return None
        b = 1 / (1 + variance * precision * np.exp(log_errors.mean(), dtype=np.float32))
        # Start from the z that would reproduce the last iteration's extrinsic message.
        old = self._precision
        start = systems.prior_std * (self._eta - old * self._mean) / (1 + variance * old)
        return b, systems.solve_iteratively(start, b)

    def _along_axis(self, phases: Signals) -> NDArray[Any]:
        """Phases in the coordinates of the systems: real amplitudes if they are antipodal."""
        rotated = phases * self._axis.conjugate()
        return rotated.real if self._is_real else rotated
