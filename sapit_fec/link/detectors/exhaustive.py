"""Exact maximum a posteriori (MAP) detection for MIMO, by listing every vector of symbols.

With A = H^H H and z = H^H y, the vector x has the log posterior, up to a constant,

    metric(x) = sum_k [ln P(x_k) + 2 Re(conj(x_k) r_k) - A_kk |x_k|^2],
    r_k = z_k - sum_(j<k) A_kj x_j.

Term k depends only on the antennas up to k, so the table of all metrics grows by one antenna at a
time. A bit's LLR is ln sum exp(metric) over the vectors in which it is 0, minus the same for 1. See
B. M. Hochwald and S. ten Brink, "Achieving near-capacity on a multiple-antenna channel", IEEE
Trans. Commun., 2003.

The kernel, which numba compiles, has one channel use in each of the 16 lanes of a SIMD vector.
`normal_equations.py` gives the layout of A and z. `metrics` has a vector for each x, at the index
that the bits of x spell.
"""

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.link.detectors.label_metrics import extrinsic_llrs, point_table, prior_metrics
from sapit_fec.link.detectors.normal_equations import NormalEquations
from sapit_fec.link.detectors.problems import MimoProblem
from sapit_fec.simd.complex import get, subtract_product
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import aligned_empty, load, store
from sapit_fec.simd.ops import fma
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.transposing import from_lanes, to_lanes
from sapit_fec.simd.vector import LANES

MAX_BITS_PER_USE = 20


class ExactMap:
    """The exact a posteriori LLRs, minus the priors."""

    def __init__(self, problem: MimoProblem) -> None:
        self._constellation = constellation = problem.constellation
        antennas = problem.H.shape[3]
        self._bits = antennas * constellation.bits_per_symbol
        if self._bits > MAX_BITS_PER_USE:
            raise SapitError(
                f"The receiver ml would search 2^{self._bits} vectors in each channel use, for "
                f"{antennas} antennas with {constellation.name}. The limit is "
                f"2^{MAX_BITS_PER_USE}. Use the receiver ep or kbest."
            )
        self._system = NormalEquations.of_mimo(problem)

    def __call__(self, prior: Llrs) -> Llrs:
        by_use, points = prior.reshape(-1, self._bits), point_table(self._constellation)
        llr = to_lanes(by_use)
        scratch = aligned_empty((len(points), LANES)), *aligned_empty((2, LANES << self._bits))
        _detect(self._system.band, self._system.matched, points, *scratch, llr)
        return from_lanes(llr, len(by_use)).reshape(prior.shape)


@kernel
def _detect(
    band: Singles,
    matched: Singles,
    points: Singles,
    symbol_metrics: Singles,
    metrics: Singles,
    weights: Singles,
    llr: Singles,
) -> None:
    """Replace the priors in `llr`, (groups, bits, 16), by extrinsic LLRs."""
    antennas, order = matched.shape[1], len(points)
    width = llr.shape[1] // antennas
    for group in range(len(llr)):
        A, z = band[group], matched[group]
        metrics[:LANES] = 0
        for k in range(antennas):
            # The terms that do not depend on the earlier antennas.
            prior_metrics(llr[group], k * width, width, symbol_metrics)
            energy = get(A, k * antennas)[0]
            for label in range(order):
                metric = fma(energy, -points[label, 2], load(symbol_metrics, label * LANES))
                store(symbol_metrics, label * LANES, metric)
            # `prefix` has the labels of the earlier antennas. Going down, none is overwritten
            # before it has been extended.
            for prefix in range((1 << (k * width)) - 1, -1, -1):
                r = get(z, k)
                for j in range(k):
                    label = (prefix >> ((k - 1 - j) * width)) & (order - 1)
                    symbol = points[label, 0], points[label, 1]
                    r = subtract_product(r, get(A, j * antennas + k - j), symbol)
                so_far, real, imag = load(metrics, prefix * LANES), r[0] + r[0], r[1] + r[1]
                for label in range(order):
                    metric = so_far + load(symbol_metrics, label * LANES)
                    metric = fma(real, points[label, 0], fma(imag, points[label, 1], metric))
                    store(metrics, (prefix * order + label) * LANES, metric)
        extrinsic_llrs(metrics, len(metrics) // LANES, weights, llr[group], 0, antennas * width)
