"""The linear systems of the RIS phases, one for each sub-block, and two ways to solve them.

Sub-block q has the precision matrix J = gram o (sum_t conj(c_t) c_t^T), or its real part if the
phases are real. With prior variances V = diag(root^2) the system is A = I + V^(1/2) J V^(1/2).
Factoring it costs N^3. Multiplying by it costs T N^2, in one product for many sub-blocks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.soft_stream import Diverged
from sapit_fec.simd.tiles import Singles

# Single precision can factor A while its diagonal stays below this.
_SINGLE_RANGE = 1e3
# Conjugate gradients end when their error adds this share to the noise of the messages. The next
# turbo iteration starts from their result, so the error does not last.
_TOLERANCE = 0.004
# About what a factorisation costs.
_MOST_STEPS = 60
_CHUNK = 64


def times_precision(gram: Signals, c: Signals, vectors: NDArray[Any]) -> NDArray[Any]:
    """J times a vector for each sub-block, (Q, N), with the real part of J for real vectors."""
    spread = ((c * vectors[:, None]).reshape(-1, len(gram)) @ gram.T).reshape(c.shape)
    spread *= c.conj()
    return (spread.real if vectors.dtype.kind == "f" else spread).sum(axis=1)


@dataclass(frozen=True)
class PhaseSystems:
    """The systems of one turbo iteration. Arrays are (Q, N) unless they say otherwise.

    Attributes:
        gram: G^H D G, (N, N), doubled for real phases.
        incident: c, (Q, T, N).
        root: The square roots of the prior variances.
        strength: The diagonals of J.
        rhs: The right-hand sides, real for real phases.
    """

    gram: Signals
    incident: Signals
    root: Singles
    strength: Singles
    rhs: NDArray[Any]

    @property
    def is_real(self) -> bool:
        return self.rhs.dtype.kind == "f"

    def factored(self, q: int) -> tuple[Singles, NDArray[Any]]:
        """With B = A^-1 for one sub-block, the diagonal b of B, and B rhs.

        b is each unknown's posterior variance over its prior one.
        """
        c = self.incident[q] * self.root[q]
        product = c.conj().T @ c
        product *= self.gram
        system = product.real if self.is_real else product
        diagonal = system.diagonal().real
        dtype = np.result_type(
            system.dtype, np.float64 if diagonal.max() > _SINGLE_RANGE else np.float32
        )
        # Its transpose, in LAPACK's column order, is the conjugate system.
        matrix = np.array(system, dtype, order="C").T
        # The second term outweighs the rounding, which may have made it slightly indefinite.
        matrix[np.diag_indices(len(matrix))] += 1 + 1e-5 * diagonal
        factor, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
        lower, failed = factor(matrix, lower=True, overwrite_a=True)
        if failed:
            raise Diverged
        inverse = invert(lower, lower=True, overwrite_c=True)[0]
        return np.vecdot(inverse.T, inverse.T).real, (inverse @ self.rhs[q].conj()).conj() @ inverse

    def iterated(self, start: NDArray[Any], b: Singles) -> NDArray[Any]:
        """B rhs by conjugate gradients from `start`, given about the diagonal b of B.

        A sub-block on which they fail is factored.
        """
        solution = start.copy()
        for first in range(0, len(start), _CHUNK):
            rows = slice(first, first + _CHUNK)
            for q in first + self._descend(rows, solution[rows], b[rows]):
                solution[q] = self.factored(q)[1]
        return solution

    def _descend(self, rows: slice, z: NDArray[Any], b: Singles) -> NDArray[np.intp]:
        """Improve z in place, with A's diagonal as preconditioner. Returns the rows that fail."""
        c = self.incident[rows] * self.root[rows, None]

        def times_a(vector: NDArray[Any]) -> NDArray[Any]:
            return vector + times_precision(self.gram, c, vector)

        scale = 1 / (1 + self.strength[rows] * self.root[rows] ** 2)
        # A residual r moves a message by about r/root, where its noise has the power (1 - b)/(b v).
        weight = b / (1 - b).clip(1e-6) / len(self.gram)
        residual = self.rhs[rows] - times_a(z)
        direction, energy = np.zeros_like(z), np.ones((len(z), 1), np.float32)
        for _ in range(_MOST_STEPS):
            errors = np.vecdot(residual, weight * residual).real
            if errors.mean() < _TOLERANCE:
                return np.zeros(0, np.intp)
            step = scale * residual
            before, energy = energy, np.vecdot(residual, step).real[:, None] + 1e-30
            direction = step + energy / before * direction
            change = times_a(direction)
            length = energy / (np.vecdot(direction, change).real[:, None] + 1e-30)
            z += length * direction
            residual -= length * change
        return np.flatnonzero(~(errors < _TOLERANCE))
