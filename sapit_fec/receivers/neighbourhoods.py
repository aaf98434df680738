"""Approximate extrinsic precisions of the RIS phases, from each element's strongest interferers.

The exact precision of element n is (1/b_n - 1)/v_n, where v_n is its prior variance and
b = diag(A^-1) for the whole system A of `phase_systems`. Here A is restricted to a neighbourhood S:
the element and the 10 others that are most strongly coupled to it. The reflected signals of all
other elements count as Gaussian noise of one variance w. In that noise, S has the Gram matrix

    gram_S = (I - w W_SS)^-1 W_SS,    W = G^H (diag(noise) + w diag(lambda))^-1 G,

which is the same in every sub-block. lambda holds the eigenvalues of G G^H, and `noise` the noise
power in each eigenmode. W counts all elements as noise, and the factor (I - w W_SS)^-1 removes
those of S from the noise, by the Woodbury identity. In this module N counts the data elements only.

The kernel runs Gaussian elimination on these 11 x 11 systems, with one sub-block in each lane.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines kernel and lane.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.phase_systems import PhaseSystems
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, load, load_complex, store, store_part
from sapit_fec.simd.ops import fma, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec

_SIZE = 11
# The Gram matrices are recomputed once noise + w lambda has changed by this fraction in any mode.
_REFRESH_CHANGE = 0.2
# The grid on which w is sought, as multiples of the posterior variance.
_VARIANCE_RATIOS = np.geomspace(1e-6, 1e6, 241)


class Neighbourhoods:
    """The neighbourhoods of one channel.

    Args:
        G: The data elements' columns in the eigenbasis of G G^H, (M, N).
        eigenvalues: Of G G^H, (M,).
        coupling: The strength of the interference between each pair of elements, (N, N).
    """

    def __init__(self, G: Signals, eigenvalues: NDArray[np.float64], coupling: Singles) -> None:
        self._G, self._eigenvalues = G, eigenvalues
        ranking = coupling + np.diag(np.full(len(coupling), np.inf))
        # Row n lists the neighbourhood of element n, with n itself last.
        self._members = np.ascontiguousarray(np.argsort(ranking, axis=1)[:, -_SIZE:])
        self._total_noise = np.full(len(G), np.inf)
        self._grams = np.zeros((len(coupling), _SIZE, _SIZE), np.complex64)

    def precisions(self, systems: PhaseSystems, noise: Singles, posterior_var: float) -> Singles:
        """The extrinsic precision of each phase, (Q, N).

        `noise` (M,) is the noise power in each eigenmode, and `posterior_var` is the mean posterior
        variance of a reflected signal u = c s.
        """
        self._update_grams(noise, posterior_var)
        scaled = np.ascontiguousarray((systems.incident * systems.prior_std[:, None]).T)
        out = np.empty(systems.prior_std.T.shape, np.float32)
        grams = self._grams * np.float32(2) if systems.is_real else self._grams
        scratch = aligned_empty(2 * _SIZE * (_SIZE + scaled.shape[1]) * LANES)
        imaginary = float(not systems.is_real)
        _eliminate(grams.view(np.float32), self._members, scaled, imaginary, scratch, out)
        return out.T / systems.prior_std**2

    def _update_grams(self, noise: Singles, posterior_var: float) -> None:
        """Choose w, and recompute the Gram matrices if it has changed much.

        w is the prior variance at which a Gaussian u would have the given posterior variance:
        w (1 - sum(w lambda/(noise + w lambda))/sum(lambda)) = `posterior_var`.
        """
        grid = _VARIANCE_RATIOS[:, None] * posterior_var
        explained = (grid * self._eigenvalues / (noise + grid * self._eigenvalues)).sum(axis=1)
        # The left side divided by the right, for each w of the grid. It is made monotonic, so that
        # interpolation finds where it is 1.
        ratios = _VARIANCE_RATIOS * (1 - explained / self._eigenvalues.sum())
        w = posterior_var * np.interp(1, np.maximum.accumulate(ratios), _VARIANCE_RATIOS)
        total = noise + w * self._eigenvalues
        if abs(self._total_noise / total - 1).max() < _REFRESH_CHANGE:
            return
        self._total_noise = total
        W = (self._G.conj().T / total.astype(np.float32)) @ self._G
        local = W[self._members[:, :, None], self._members[:, None]].astype(complex)
        self._grams[:] = np.linalg.solve(np.eye(_SIZE) - w * local, local)


@helper
def _times_conjugate(a: tuple[Vec, Vec], b: tuple[Vec, Vec]) -> tuple[Vec, Vec]:
    return fma(a[0], b[0], a[1] * b[1]), fma(a[1], b[0], -a[0] * b[1])


@helper
def _get(scratch: Singles, index: int) -> tuple[Vec, Vec]:
    return load(scratch, 2 * index * LANES), load(scratch, (2 * index + 1) * LANES)


@helper
def _put(scratch: Singles, index: int, real: Vec, imag: Vec) -> None:
    store(scratch, 2 * index * LANES, real)
    store(scratch, (2 * index + 1) * LANES, imag)


@kernel
def _eliminate(
    grams: Singles,
    members: NDArray[np.intp],
    scaled: Signals,
    imaginary: float,
    scratch: Singles,
    out: Singles,
) -> None:
    """Write 1/b - 1 to `out` (N, Q). 1/b is the Schur complement of an element in its system.

    `members` is (N, size). `grams` is (N, size, 2 size), with real and imaginary parts
    interleaved. `scaled` is c sqrt(v), (N, T, Q). `imaginary` is 0 for real phases and else 1.

    An entry of `scratch` is a vector of real parts followed by one of imaginary parts. Entry
    `i * size + j`, for j <= i, is row i and column j of A - I. Entry `(size + t) * size + i` is
    `scaled` of member i in slot t.
    """
    elements, slots, subblocks = scaled.shape
    size = members.shape[1]
    for n in range(elements):
        for q in range(0, subblocks, LANES):
            for i in range(size):
                for t in range(slots):
                    at = (members[n, i] * slots + t) * subblocks + q
                    real, imag = load_complex(scaled, at, subblocks - q)
                    _put(scratch, (size + t) * size + i, real, imag)
                for j in range(i + 1):
                    real = imag = splat(np.float32, 0.0)
                    for row in range(size * size, (size + slots) * size, size):
                        term = _times_conjugate(_get(scratch, row + j), _get(scratch, row + i))
                        real, imag = real + term[0], imag + term[1]
                    a, b = grams[n, i, 2 * j], grams[n, i, 2 * j + 1]
                    real, imag = real * a - imag * b, (real * b + imag * a) * imaginary
                    _put(scratch, i * size + j, real, imag)
            for k in range(size - 1):
                pivot = 1.0 / (_get(scratch, k * size + k)[0] + 1.0)
                for i in range(k + 1, size):
                    real, imag = _get(scratch, i * size + k)
                    factor = real * pivot, imag * pivot
                    for j in range(k + 1, i + 1):
                        term = _times_conjugate(factor, _get(scratch, j * size + k))
                        real, imag = _get(scratch, i * size + j)
                        _put(scratch, i * size + j, real - term[0], imag - term[1])
            # The last pivot is the result. Its lanes are stored with a stride of 1.
            store_part(out, n * subblocks + q, subblocks - q, 1, _get(scratch, size * size - 1)[0])
