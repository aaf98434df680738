"""Turbo-LMMSE: soft interference cancellation and an LMMSE filter, iterated with a decoder.

X. Wang and H. V. Poor, "Iterative (turbo) soft interference cancellation and decoding for coded
CDMA", IEEE Trans. Commun., 1999.

The channel is y = B x + w with a known matrix B. A `Reduced` holds its sufficient statistics:
`gram` = B^H B and `matched` = B^H y.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotrf, ztrtri

from sapit_fec.base.arrays import Llrs, Signals
from sapit_fec.baselines.reduced import Matrices, Reduced
from sapit_fec.fec.contract import DecoderOutput
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.convergence import has_stalled
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.soft_stream import loop_decoder

Reals: TypeAlias = NDArray[np.floating]
BitDetector: TypeAlias = Callable[[Llrs], Llrs]
"""Takes prior LLRs of a block's bits, in the order sent, and returns extrinsic ones."""

# A symbol's prior variance is at least `_VARIANCE_FLOOR`/(1 + SNR), which avoids 0/0 once it is
# decoded.
_VARIANCE_FLOOR = 1e-7


def equalize(reduced: Reduced, mean: Signals, variance: Reals) -> tuple[Signals, Reals]:
    """The LMMSE message on each symbol, given the others' prior means and variances (Q, T, K).

    Returns eta and the precision: the unbiased estimate is eta / precision, and the precision is
    its SINR. With A = B^H B, D = diag(sqrt(v)) and C = (I + D A D)^-1, symbol k has the posterior
    variance v_k C_kk. Dividing by its prior leaves precision = (1/C_kk - 1)/v_k and
    eta = precision m_k + (C D (B^H y - A m))_k / (sqrt(v_k) C_kk), for the prior means m.
    """
    gram = reduced.gram
    floor = _VARIANCE_FLOOR / (1 + np.diagonal(gram, axis1=1, axis2=2).real)
    std = np.sqrt(np.maximum(variance, floor[:, None]))
    residual = std * (reduced.matched - mean @ gram.mT)
    solved, diagonal = _solve_slots(gram, std, residual)
    precision = np.maximum(1 / diagonal - 1, 0) / std**2
    eta = precision * mean + solved / (std * diagonal)
    return eta.astype(np.complex64), precision.astype(np.float32)


def lmmse_detector(reduced: Reduced, constellation: Constellation) -> BitDetector:
    """Soft mapping, `equalize` and demapping."""

    def detect(prior: Llrs) -> Llrs:
        mean, variance = constellation.soft_map(prior.reshape(*reduced.matched.shape[:2], -1))
        eta, precision = equalize(reduced, mean, variance)
        # eta and the precision are the natural parameters of the Gaussian message.
        return constellation.demap_natural(eta.ravel(), precision, prior)

    return detect


def turbo_lmmse(
    detect: BitDetector, stream: Stream, options: ReceiverOptions
) -> tuple[DecoderOutput, int]:
    """Iterate a detector with the stream's decoder. Returns its output and the iterations run.

    Without a code, or with separate decoding, nothing is fed back and one pass is all.
    """
    feeds_back = stream.coded and options.decoding == "joint"
    decoder = loop_decoder(stream, feeds_back)
    prior = np.zeros(stream.symbols * stream.constellation.bits_per_symbol, np.float32)
    variances: list[float] = []
    for _ in range(options.turbo_iterations if feeds_back else 1):
        decoded, prior = stream.decode(detect(prior), decoder)
        variances.append(float(stream.constellation.soft_map(prior)[1].mean()))
        if has_stalled(variances, options.tolerance):
            break
    return decoded, len(variances)


def _solve_slots(gram: Matrices, std: Reals, right: Matrices) -> tuple[Matrices, Reals]:
    """C `right` and the diagonal of C in each slot, each (Q, T, K), with C as in `equalize`.

    C = R^H R, where R is the inverse of a Cholesky factor. Consecutive slots with the same channel
    and the same variances reuse it.
    """
    solved, diagonal = np.empty_like(right), np.empty_like(std)
    identity = np.eye(gram.shape[1])
    factored = None
    for slot in np.ndindex(right.shape[:2]):
        # `gram` has a matrix for each sub-block, or one for all.
        index, scale = slot[0] % len(gram), std[slot]
        if factored != (wanted := (index, scale.tobytes())):
            factor, _ = zpotrf(gram[index] * np.outer(scale, scale) + identity, lower=True)
            root, _ = ztrtri(factor, lower=True, overwrite_c=True)
            # C_kk is the squared norm of column k of R, summed here over real and imaginary parts.
            columns = root.T.view(float)
            factored, norms = wanted, np.einsum("ij,ij->i", columns, columns)
        solved[slot], diagonal[slot] = ((root @ right[slot]).conj() @ root).conj(), norms
    return solved, diagonal
