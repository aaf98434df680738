"""The linear systems of the phase step, one for each sub-block, and two ways to solve them.

In sub-block q, the phases of the data elements (those that are not pilots) have a likelihood with
the precision matrix J = gram o (sum_t conj(c_t) c_t^T). Here gram = G^H D G, and o is the
entry-by-entry product. BPSK phases count as real, and for them J is the real part of that. With the
prior variances v and V = diag(v), the system to solve is

    A z = rhs,    A = I + V^(1/2) J V^(1/2).

`phase_step.py` derives this system. There rhs is the scaled gradient of the log-likelihood at the
prior mean, and z is the resulting change of the mean, in units of the prior's standard deviation.
c_t is the signal that reaches the elements in slot t, and D is the precision matrix of the noise.

A Cholesky factorisation of A takes O(N^3) operations. A product with A takes O(T N^2), and one
matrix product covers many sub-blocks, so conjugate gradients are much cheaper on a large surface.
In this module N counts the data elements only.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.soft_stream import Diverged
from sapit_fec.simd.tiles import Singles

# A is factored in single precision while the diagonal of A - I stays below this.
_MAX_SINGLE_DIAGONAL = 1e3
# Conjugate gradients stop when the power of their error is this fraction of the noise power of the
# extrinsic messages. The next turbo iteration starts from their result, so errors do not add up.
_TOLERANCE = 0.004
# This many steps cost about as much as a factorisation.
_MAX_STEPS = 60
_SUBBLOCKS_PER_SLICE = 64


def times_precision(gram: Signals, c: Signals, vectors: NDArray[Any]) -> NDArray[Any]:
    """J times a vector for each sub-block, (Q, N), with the real part of J for real vectors."""
    product = ((c * vectors[:, None]).reshape(-1, len(gram)) @ gram.T).reshape(c.shape)
    product *= c.conj()
    return (product.real if vectors.dtype.kind == "f" else product).sum(axis=1)


@dataclass(frozen=True)
class PhaseSystems:
    """The systems of one turbo iteration. Arrays are (Q, N) unless they say otherwise.

    Attributes:
        gram: G^H D G, (N, N), doubled for real phases.
        incident: c, (Q, T, N).
        prior_std: The square roots of the prior variances.
        j_diagonal: The diagonals of J.
        rhs: The right-hand sides, real for real phases.
    """

    gram: Signals
    incident: Signals
    prior_std: Singles
    j_diagonal: Singles
    rhs: NDArray[Any]

    @property
    def is_real(self) -> bool:
        return self.rhs.dtype.kind == "f"

    def solve_directly(self, q: int) -> tuple[Singles, NDArray[Any]]:
        """b = diag(A^-1) and z = A^-1 rhs of sub-block q, each (N,), by Cholesky factorisation.

        b is the ratio of each phase's posterior variance to its prior variance.
        """
        c = self.incident[q] * self.prior_std[q]
        product = c.conj().T @ c
        product *= self.gram
        system = product.real if self.is_real else product
        diagonal = system.diagonal().real
        needs_double = diagonal.max() > _MAX_SINGLE_DIAGONAL
        dtype = np.result_type(system.dtype, np.float64 if needs_double else np.float32)
        # LAPACK wants column-major order, which the transpose has without a copy. As the matrix is
        # Hermitian, the transpose is its complex conjugate.
        matrix = np.array(system, dtype, order="C").T
        # Add I, and a diagonal loading in case rounding has made the matrix slightly indefinite.
        matrix[np.diag_indices(len(matrix))] += 1 + 1e-5 * diagonal
        factor, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
        lower, failed = factor(matrix, lower=True, overwrite_a=True)
        if failed:
            raise Diverged
        # R is the inverse of the Cholesky factor of conj(A), so A^-1 = R^T conj(R). Hence b holds
        # the squared norms of the columns of R, and z = R^T conj(R conj(rhs)).
        R = invert(lower, lower=True, overwrite_c=True)[0]
        return np.vecdot(R.T, R.T).real, (R @ self.rhs[q].conj()).conj() @ R

    def solve_iteratively(self, start: NDArray[Any], b: Singles) -> NDArray[Any]:
        """z = A^-1 rhs by conjugate gradients from `start`. `b` approximates diag(A^-1).

        The sub-blocks are taken in slices, each until its mean error is small enough. If a slice
        runs out of steps, those of its sub-blocks that still have a large error are solved
        directly.
        """
        solution = start.copy()
        for first in range(0, len(start), _SUBBLOCKS_PER_SLICE):
            rows = slice(first, first + _SUBBLOCKS_PER_SLICE)
            for q in first + self._conjugate_gradients(rows, solution[rows], b[rows]):
                solution[q] = self.solve_directly(q)[1]
        return solution

    def _conjugate_gradients(self, rows: slice, z: NDArray[Any], b: Singles) -> NDArray[np.intp]:
        """Improve z in place, and return the indices of its rows that did not converge.

        The method is that of Hestenes and Stiefel (1952), with the Jacobi preconditioner 1/diag(A).
        """
        c = self.incident[rows] * self.prior_std[rows, None]

        def times_a(vector: NDArray[Any]) -> NDArray[Any]:
            return vector + times_precision(self.gram, c, vector)

        preconditioner = 1 / (1 + self.j_diagonal[rows] * self.prior_std[rows] ** 2)
        # The error is measured in the extrinsic message's eta, its precision times its mean. A
        # residual r changes eta by about r/sqrt(v), for the prior variance v. The noise power of
        # eta equals its precision, (1 - b)/(b v). So error power / noise power = |r|^2 b/(1 - b).
        weight = b / (1 - b).clip(1e-6) / len(self.gram)
        residual = self.rhs[rows] - times_a(z)
        direction, rho = np.zeros_like(z), np.ones((len(z), 1), np.float32)
        for _ in range(_MAX_STEPS):
            errors = np.vecdot(residual, weight * residual).real
            if errors.mean() < _TOLERANCE:
                return np.zeros(0, np.intp)
            preconditioned = preconditioner * residual
            last_rho, rho = rho, np.vecdot(residual, preconditioned).real[:, None] + 1e-30
            direction = preconditioned + rho / last_rho * direction
            a_direction = times_a(direction)
            alpha = rho / (np.vecdot(direction, a_direction).real[:, None] + 1e-30)
            z += alpha * direction
            residual -= alpha * a_direction
        return np.flatnonzero(~(errors < _TOLERANCE))
