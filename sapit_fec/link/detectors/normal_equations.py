"""Many linear systems y = H x + w, each reduced to its Gram matrix A = H^H H and to z = H^H y.

The pair (A, z) is a sufficient statistic for x. A system is one use of a MIMO channel, where A is
dense, or one frame of a channel with intersymbol interference, where A is a band matrix.

The kernels, which numba compiles, have one system in each of the 16 lanes of a SIMD vector. A group
is 16 systems. For N unknowns and B diagonals on and below the main one, the buffers of a group are:

    band      N B complex vectors, where number i B + d is A[i + d, i]. A dense matrix has B = N.
    matched   N complex vectors, z.

`simd/complex.py` defines complex vectors. `solve` uses the LDL^H factorisation. It finds the band
of the inverse by the recursion of A. M. Erisman and W. F. Tinney, "On computing certain elements of
the inverse of a sparse matrix", Commun. ACM, 1975, so it takes O(N B^2) operations.
"""

from dataclasses import dataclass

import numpy as np

from sapit_fec.base.arrays import Signals
from sapit_fec.link.detectors.problems import IsiProblem, MimoProblem
from sapit_fec.simd.complex import add_product, conj, get, inner, put, scaled, subtract_product
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import aligned_empty, aligned_zeros, load, store
from sapit_fec.simd.ops import maximum, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.transposing import as_rows, from_lanes, to_lanes, transpose_group
from sapit_fec.simd.vector import LANES

# The relative rounding error of float32. A smaller pivot of the factorisation would be only noise.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class NormalEquations:
    """A and z of some systems.

    Attributes:
        band: (groups, N, B, 2, 16). A Toeplitz matrix that all systems share is (1, 1, B, 2, 16).
        matched: (groups, N, 2, 16).
        energies: The diagonal of A, (systems, N), or (1, 1) if it is the same throughout.
    """

    band: Singles
    matched: Singles
    energies: Singles

    @classmethod
    def of_mimo(cls, problem: MimoProblem) -> "NormalEquations":
        """One system for each channel use of each frame."""
        rx, tx = problem.H.shape[2:]
        uses = problem.Y.shape[1]
        H = problem.H if problem.H.shape[1] == uses else problem.H.repeat(uses, axis=1)
        channels, received = as_rows(H.reshape(-1, rx, tx)), as_rows(problem.Y.reshape(-1, rx))
        groups = -(-len(channels) // LANES)
        band = aligned_empty((groups, tx, tx, 2, LANES))
        matched, energies = (
            aligned_empty((groups, tx, 2, LANES)),
            aligned_empty((groups, tx, LANES)),
        )
        scratch = aligned_zeros((2 * rx * tx, LANES)), aligned_zeros((2 * rx, LANES))
        _multiply(channels, received, *scratch, band, matched, energies)
        return cls(band, matched, from_lanes(energies, len(channels)))

    @classmethod
    def of_isi(cls, problem: IsiProblem) -> "NormalEquations":
        """One system for each frame. A holds the autocorrelation of the taps."""
        taps, symbols = problem.taps, problem.symbols
        autocorrelation = np.correlate(taps, taps, "full")[len(taps) - 1 :]
        band = autocorrelation.view(np.float32).repeat(LANES).reshape(1, 1, -1, 2, LANES)
        matched = np.zeros((len(problem.Y), symbols), np.complex64)
        for delay, tap in enumerate(taps):
            matched += tap.conjugate() * problem.Y[:, delay : delay + symbols]
        return cls(band, to_lanes(matched).reshape(-1, symbols, 2, LANES), band[:, :, 0, 0, 0])

    def solve(self, mean: Signals, std: Singles) -> tuple[Signals, Singles, Singles]:
        """See `LinearSystem.solve` in `linear.py`. All arrays are (systems, N)."""
        systems = len(mean)
        solved, diagonal, complement, _ = self._solved(mean, std, kept_groups=1)
        complement /= diagonal
        return (
            from_lanes(solved, systems).view(np.complex64),
            from_lanes(diagonal, systems),
            from_lanes(complement, systems),
        )

    def correlations(self, variance: Singles) -> Signals:
        """The correlation coefficients of x given y, (systems, N, N), for a dense A.

        x has Gaussian priors with these variances, (systems, N).
        """
        (systems, size), zeros = variance.shape, np.zeros(variance.shape, np.complex64)
        *_, inverse = self._solved(zeros, np.sqrt(variance), kept_groups=len(self.matched))
        band = from_lanes(inverse, systems).view(np.complex64)
        row, column = np.indices((size, size))
        C = band.take(np.minimum(row, column) * size + abs(row - column), axis=1)
        C.imag *= np.sign(row - column)  # The band is the lower triangle.
        scale = 1 / np.sqrt(C.real.diagonal(axis1=1, axis2=2).clip(_ROUNDING**2))
        return C * (scale[:, :, None] * scale[:, None, :])

    def _solved(self, mean: Signals, std: Singles, kept_groups: int) -> tuple[Singles, ...]:
        """The outputs of `_solve`, and the band of C for all groups or only for the last."""
        unknowns, diagonals = mean.shape[1], self.band.shape[2]
        solved, deviations = to_lanes(mean), to_lanes(std)
        diagonal, complement = aligned_empty((2, *deviations.shape))
        factors = aligned_empty((kept_groups, (unknowns + 1) * diagonals * 2, LANES))
        right = aligned_empty(unknowns * 2 * LANES)
        _solve(self.band, self.matched, deviations, factors, right, solved, diagonal, complement)
        return solved, diagonal, complement, factors


@kernel
def _multiply(
    channels: Singles,
    received: Singles,
    H: Singles,
    y: Singles,
    band: Singles,
    matched: Singles,
    energies: Singles,
) -> None:
    """Compute A, z and the diagonal of A. `channels` and `received` have a row for each system.

    `H` and `y` are scratch space for one group of them. `H` holds the matrix row by row.
    """
    tx, rx = matched.shape[1], len(y) // 2
    zero = splat(band, 0.0)
    for group in range(len(band)):
        transpose_group(channels, group, H, True)
        transpose_group(received, group, y, True)
        for i in range(tx):
            total = zero, zero
            for row in range(rx):
                total = add_product(total, conj(get(H, row * tx + i)), get(y, row))
            put(matched[group], i, total)
            for d in range(tx - i):
                total = zero, zero
                for row in range(rx):
                    total = add_product(total, conj(get(H, row * tx + i + d)), get(H, row * tx + i))
                put(band[group], i * tx + d, total)
            store(energies[group], i * LANES, get(band[group], i * tx)[0])


@kernel
def _solve(
    band: Singles,
    matched: Singles,
    std: Singles,
    factors: Singles,
    right: Singles,
    solved: Singles,
    diagonal: Singles,
    complement: Singles,
) -> None:
    """With D = diag(`std`) and C = (I + D A D)^-1, find C D (z - A m), C_ii and 1 - C_ii.

    On entry `solved` holds the means m. `right` is scratch space. `factors` receives the band of
    C, and has a row for each group or one for all.
    """
    for group in range(len(matched)):
        A, factor = band[group % len(band)], factors[group % len(factors)]
        _set_up(A, matched[group], solved[group], std[group], factor, right)
        _factorise(factor, right, matched.shape[1], band.shape[2])
        _invert(factor, right, band.shape[2], solved[group], diagonal[group], complement[group])


@helper
def _set_up(
    A: Singles, z: Singles, mean: Singles, std: Singles, factor: Singles, right: Singles
) -> None:
    """Put the band of D A D into `factor`, and D (z - A m) into `right`.

    The imaginary part of each diagonal entry is 0, so its place keeps a copy of the real part.
    """
    unknowns, diagonals = len(z), A.shape[1]
    pitch = diagonals if len(A) > 1 else 0  # The columns of a Toeplitz matrix are all the same.
    for i in range(unknowns):
        deviation, residual = load(std, i * LANES), get(z, i)
        for d in range(1, min(diagonals, i + 1)):
            residual = subtract_product(residual, get(A, (i - d) * pitch + d), get(mean, i - d))
        for d in range(min(diagonals, unknowns - i)):
            entry = get(A, i * pitch + d)
            residual = subtract_product(residual, conj(entry), get(mean, i + d))
            put(factor, i * diagonals + d, scaled(entry, deviation * load(std, (i + d) * LANES)))
        energy = get(factor, i * diagonals)[0]
        put(factor, i * diagonals, (energy, energy))
        put(right, i, scaled(residual, deviation))


@helper
def _factorise(factor: Singles, right: Singles, unknowns: int, diagonals: int) -> None:
    """Factorise I + D A D = L diag(1 + e) L^H in place, and replace `right` by L^-1 `right`.

    The identity is never added, so a small e keeps its precision. Each diagonal entry becomes the
    pair (1 / (1 + e), e).
    """
    for i in range(unknowns):
        column, reach = i * diagonals, min(diagonals, unknowns - i)
        e, original = get(factor, column)
        e = maximum(e, original * _ROUNDING)
        reciprocal = 1.0 / (1.0 + e)
        put(factor, column, (reciprocal, e))
        for d in range(1, reach):
            multiplier = scaled(get(factor, column + d), reciprocal)
            later = (i + d) * diagonals
            pivot, original = get(factor, later)
            put(factor, later, (pivot - inner(multiplier, get(factor, column + d)), original))
            for c in range(d + 1, reach):
                entry, below = get(factor, later + c - d), get(factor, column + c)
                put(factor, later + c - d, subtract_product(entry, below, conj(multiplier)))
            put(factor, column + d, multiplier)
            put(right, i + d, subtract_product(get(right, i + d), multiplier, get(right, i)))


@helper
def _invert(
    factor: Singles,
    right: Singles,
    diagonals: int,
    solved: Singles,
    diagonal: Singles,
    complement: Singles,
) -> None:
    """Substitute backwards, and overwrite the factor by the band of C, from its last column.

    C[i + d, i] = -sum_c C[i + d, i + c] L[i + c, i], and C[i, i] = 1 / (1 + e_i) + s_i, where
    s_i = -sum_d conj(L[i + d, i]) C[i + d, i]. So 1 - C[i, i] = e_i / (1 + e_i) - s_i, which does
    not subtract two numbers close to 1 when a symbol is nearly known.
    """
    unknowns, zero = len(diagonal), splat(factor, 0.0)
    saved = unknowns * diagonals  # A spare column, which keeps column i of L.
    for i in range(unknowns - 1, -1, -1):
        column, reach = i * diagonals, min(diagonals, unknowns - i)
        reciprocal, e = get(factor, column)
        solution, s = scaled(get(right, i), reciprocal), zero
        for d in range(1, reach):
            put(factor, saved + d, get(factor, column + d))
            solution = subtract_product(solution, conj(get(factor, column + d)), get(solved, i + d))
        for d in range(1, reach):
            entry = zero, zero
            for c in range(1, d + 1):
                known = get(factor, (i + c) * diagonals + d - c)
                entry = subtract_product(entry, known, get(factor, saved + c))
            for c in range(d + 1, reach):
                known = conj(get(factor, (i + d) * diagonals + c - d))
                entry = subtract_product(entry, known, get(factor, saved + c))
            put(factor, column + d, entry)
            s -= inner(get(factor, saved + d), entry)
        put(factor, column, (reciprocal + s, zero))
        put(solved, i, solution)
        store(diagonal, i * LANES, reciprocal + s)
        store(complement, i * LANES, maximum(e * reciprocal - s, 0.0))
