"""Analytic EXIT curves of LDPC ensembles, with every message taken as a Gaussian LLR.

The check node follows the duality approximation of ten Brink, Kramer and Ashikhmin, "Design of
low-density parity-check codes for modulation and detection", IEEE Trans. Commun., 2004.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.scalar.information import check_range, j_function, j_inverse
from sapit_fec.analysis.scalar.mmse import BPSK, gamma_quadrature, symbol_curves
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.errors import SapitError, check_float, check_int

# The values of I_A at which the tunnel must be open. Those near 1 test the stability condition.
_TUNNEL = np.append(np.linspace(0, 0.99, 991), 1 - np.geomspace(1e-2, 1e-6, 100))


class LdpcEnsemble:
    """The LDPC codes with given degree distributions.

    Args:
        variable: One degree, or the fraction of edges that end at nodes of each degree.
        check: The same for check nodes.

    The curves are for BPSK over AWGN or, with `branches`, over that many Rayleigh diversity
    branches, which share the energy of a bit.

    >>> round(LdpcEnsemble(3, 6).threshold_db(), 1)
    1.1
    """

    def __init__(self, variable: int | Mapping[int, float], check: int | Mapping[int, float]):
        self.variable = _distribution("variable", variable)
        self.check = _distribution("check", check)
        if self.rate <= 0:
            raise SapitError(
                f"These degrees give the rate {self.rate:.3g}. Check nodes must have the higher "
                "mean degree, as in variable 3 and check 6."
            )

    @property
    def rate(self) -> float:
        """The design rate."""
        return 1 - _nodes_per_edge(self.check) / _nodes_per_edge(self.variable)

    def variable_curve(
        self, i_a: ArrayLike, ebn0_db: float, *, branches: int | None = None
    ) -> Floats:
        """The variable nodes' EXIT curve, in the shape of `i_a`.

        Over AWGN, a node of degree d has I_E = J(sqrt((d - 1) J^-1(I_A)^2 + 8 R Eb/N0)). The result
        is the mean over the edges.
        """
        snr = self.rate * 10 ** (check_float("ebn0_db", ebn0_db, -200, 200) / 10)
        gains, weights = np.ones(1), np.ones(1)
        if branches is not None:
            gains, weights = gamma_quadrature(check_int("branches", branches, 1))
            snr /= branches
        incoming = j_inverse(i_a)[..., None] ** 2
        curves = [
            fraction * j_function(np.sqrt(8 * snr * gains + (degree - 1) * incoming)) @ weights
            for degree, fraction in self.variable.items()
        ]
        return np.minimum(np.sum(curves, axis=0), 1.0)

    def check_curve(self, i_a: ArrayLike) -> Floats:
        """The check nodes' EXIT curve, in the shape of `i_a`.

        A node of degree d has I_E = 1 - J(sqrt(d - 1) J^-1(1 - I_A)). The result is the mean over
        the edges.
        """
        sigma = j_inverse(1 - check_range("i_a", i_a, 0, 1))
        duals = [rho * j_function(np.sqrt(d - 1) * sigma) for d, rho in self.check.items()]
        return 1 - np.minimum(np.sum(duals, axis=0), 1.0)

    def threshold_db(self, *, branches: int | None = None) -> float:
        """The lowest Eb/N0 at which the tunnel between the two curves is open."""

        def is_open(ebn0_db: float) -> bool:
            sent = self.variable_curve(_TUNNEL, ebn0_db, branches=branches)
            return bool(np.all(self.check_curve(sent) > _TUNNEL))

        # `goal` ends the error message "No power up to ... dBm".
        return lowest_passing(is_open, 1.0, step=1.0, resolution=1e-3, goal="opens the tunnel.")

    def limit_db(self, *, branches: int | None = None) -> float:
        """The Eb/N0 at which the capacity of BPSK equals the design rate."""
        return capacity_limit_db(self.rate, branches)

    def __repr__(self) -> str:
        return f"LdpcEnsemble({self.variable}, {self.check})"


def capacity_limit_db(rate: float, branches: int | None, points: ArrayLike = BPSK) -> float:
    """The Eb/N0 at which a constellation can just carry a code of this rate."""
    if branches is not None:
        check_int("branches", branches, 1)
    curves = symbol_curves(points, branches)
    bits_per_symbol = rate * curves.bits
    return float(10 * np.log10(curves.snr_for(bits_per_symbol) * (branches or 1) / bits_per_symbol))


def _nodes_per_edge(distribution: Mapping[int, float]) -> float:
    return sum(fraction / degree for degree, fraction in distribution.items())


def _distribution(node: str, given: int | Mapping[int, float]) -> dict[int, float]:
    fractions = {
        check_int(f"A {node}-node degree", degree, 2, 10_000): check_float(
            f"The edge fraction of {node}-node degree {degree}", fraction, 0, 1
        )
        for degree, fraction in (given.items() if isinstance(given, Mapping) else [(given, 1.0)])
    }
    total = sum(fractions.values())
    # Published distributions are rounded, so they seldom sum to exactly 1.
    if abs(total - 1) > 0.01:
        raise SapitError(f"The edge fractions of the {node} nodes must sum to 1; got {total:.4g}.")
    return {degree: fractions[degree] / total for degree in sorted(fractions)}
