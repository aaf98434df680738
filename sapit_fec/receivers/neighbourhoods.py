"""The precision of the message on each RIS phase, from the few elements that disturb it most.

The exact value takes the inverse of a sub-block's whole system. Here only an element's
neighbourhood S is solved for. All other elements count as noise of one variance w, which leaves S
the Gram matrix K = (I - w W_SS)^-1 W_SS with W = G^H (noise + w G G^H)^-1 G, in every sub-block.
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
# K is worked out again once w has changed the noise by this share.
_STALE = 0.2
_VARIANCES = np.geomspace(1e-6, 1e6, 241)


class Neighbourhoods:
    """The neighbourhoods of one channel.

    Args:
        G: The data elements' columns in the eigenbasis of G G^H, (M, N).
        eigenvalues: Of G G^H, (M,).
        coupling: How much each element disturbs each other one, (N, N).
    """

    def __init__(self, G: Signals, eigenvalues: NDArray[np.float64], coupling: Singles) -> None:
        self._G, self._eigenvalues = G, eigenvalues
        ranked = coupling + np.diag(np.full(len(coupling), np.inf))
        self._members = np.ascontiguousarray(np.argsort(ranked, axis=1)[:, -_SIZE:])  # Itself last.
        self._noise = np.full(len(G), np.inf)
        self._grams = np.zeros((len(coupling), _SIZE, _SIZE), np.complex64)

    def precisions(self, systems: PhaseSystems, noise: Singles, doubt: float) -> Singles:
        """(Q, N). `doubt` is the mean posterior variance of a reflected signal c s."""
        self._whiten(noise, doubt)
        scaled = np.ascontiguousarray((systems.incident * systems.root[:, None]).T)
        out = np.empty(systems.root.T.shape, np.float32)
        grams = self._grams * np.float32(2) if systems.is_real else self._grams
        scratch = aligned_empty(2 * _SIZE * (_SIZE + scaled.shape[1]) * LANES)
        imaginary = float(not systems.is_real)
        _eliminate(grams.view(np.float32), self._members, scaled, imaginary, scratch, out)
        return out.T / systems.root**2

    def _whiten(self, noise: Singles, doubt: float) -> None:
        """Take the w with which a Gaussian reflected signal would be left the same doubt."""
        w = _VARIANCES[:, None] * doubt
        seen = (w * self._eigenvalues / (noise + w * self._eigenvalues)).sum(axis=1)
        left = _VARIANCES * (1 - seen / self._eigenvalues.sum())
        variance = doubt * np.interp(1, np.maximum.accumulate(left), _VARIANCES)
        total = noise + variance * self._eigenvalues
        if abs(self._noise / total - 1).max() < _STALE:
            return
        self._noise = total
        whole = (self._G.conj().T / total.astype(np.float32)) @ self._G
        local = whole[self._members[:, :, None], self._members[:, None]].astype(complex)
        self._grams[:] = np.linalg.solve(np.eye(_SIZE) - variance * local, local)


@helper
def _times_conjugate(a: tuple[Vec, Vec], b: tuple[Vec, Vec]) -> tuple[Vec, Vec]:
    return fma(a[0], b[0], a[1] * b[1]), fma(a[1], b[0], -a[0] * b[1])


@helper
def _get(scratch: Singles, place: int) -> tuple[Vec, Vec]:
    return load(scratch, 2 * place * LANES), load(scratch, (2 * place + 1) * LANES)


@helper
def _put(scratch: Singles, place: int, real: Vec, imag: Vec) -> None:
    store(scratch, 2 * place * LANES, real)
    store(scratch, (2 * place + 1) * LANES, imag)


@kernel
def _eliminate(
    grams: Singles,
    members: NDArray[np.intp],
    scaled: Signals,
    imaginary: float,
    scratch: Singles,
    out: Singles,
) -> None:
    """Each element's Schur complement in its neighbourhood's system, less 1, a sub-block a lane.

    `scaled` is c root, (N, T, Q). `scratch` holds the system's lower triangle, then its c.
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
            store_part(out, n * subblocks + q, subblocks - q, 1, _get(scratch, size * size - 1)[0])
