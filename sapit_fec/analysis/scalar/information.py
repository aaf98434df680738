"""Mutual information between a bit and its LLR: the J function and two estimators.

The J function and the histogram estimator are from S. ten Brink, "Convergence Behavior of
Iteratively Decoded Parallel Concatenated Codes", IEEE Trans. Commun., 2001. For the averaging
estimator see J. Hagenauer, "The EXIT Chart: Introduction to Extrinsic Information Transfer in
Iterative Processing", EUSIPCO, 2004.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits, Llrs, as_bits, as_llrs
from sapit_fec.base.errors import SapitError, check_int

# The default values of I_A on an EXIT curve: 0 to 1 in steps of 0.025.
INFORMATION_GRID = np.arange(41) / 40

# 1 - J is below 1e-14 from here on.
SIGMA_LIMIT = 16.0


def j_function(sigma: ArrayLike) -> Floats:
    """The mutual information in bits between a bit and a consistent Gaussian LLR.

    J(sigma) = 1 - E log2(1 + exp(-L)), where L has the mean sigma^2 / 2 and the variance sigma^2.

    Args:
        sigma: The LLR's standard deviation, of any shape, which the result has too.

    >>> j_function([0, 2]).round(2).tolist()
    [0.0, 0.49]
    """
    sigmas, roots = _j_table()  # roots = sqrt(-ln(1 - J))
    return -np.expm1(-(np.interp(check_range("sigma", sigma, 0, np.inf), sigmas, roots) ** 2))


def j_inverse(information: ArrayLike) -> Floats:
    """The sigma whose `j_function` is `information`. Information 1 gives 16, not infinity.

    Args:
        information: From 0 to 1, of any shape, which the result has too.

    >>> j_inverse(0.5).round(2).tolist()
    2.04
    """
    sigmas, roots = _j_table()
    with np.errstate(divide="ignore"):
        root = np.sqrt(-np.log1p(-check_range("information", information, 0, 1)))
    return np.interp(root, roots, sigmas)


def mutual_information(
    llr: ArrayLike, bits: ArrayLike, *, method: str = "averaging", bins: int = 100
) -> float:
    """Estimate the mutual information, in bits, between uniform `bits` and their LLRs.

    "averaging" is 1 - mean log2(1 + exp(-x L)), with x = +1 for bit 0. It is unbiased for exact
    LLRs. For wrongly scaled ones it is too low, and can be negative. "histogram" counts the LLRs of
    each bit value in `bins` bins of equal occupancy, so it does not depend on their scale.

    Args:
        llr: The LLRs, of any shape.
        bits: The true bits, of the same shape.
        method: "averaging" or "histogram".
        bins: The number of bins of the histogram.

    >>> round(mutual_information([50, 0], [0, 1]), 2)
    0.5
    """
    check_arguments(mutual_information, locals())
    values, truth = as_llrs(llr), as_bits(bits)
    if values.shape != truth.shape or not values.size:
        raise SapitError(
            f"llr and bits must have one shape and not be empty; got {values.shape} and "
            f"{truth.shape}."
        )
    return information_terms(values, truth, method, bins)[0]


def information_terms(llr: Llrs, bits: Bits, method: str, bins: int = 100) -> tuple[float, Any]:
    """The estimate of `mutual_information`, and each bit's term in it, shaped like `bits`."""
    if method == "averaging":
        # -x L, which is positive where the LLR has the wrong sign. The clip keeps it finite.
        wrong_way = np.clip(np.where(bits, llr, -llr), -1e30, 1e30)
        # This is logaddexp(0, wrong_way), in the functions that NumPy has vector code for.
        # The limit 60 keeps exp from underflowing in single precision.
        loss = np.maximum(wrong_way, 0) + np.log1p(np.exp(-np.minimum(abs(wrong_way), 60)))
        return float(1 - loss.mean(dtype=float) / np.log(2)), 1 - loss / math.log(2)
    if method == "histogram":
        value, terms = _histogram_information(llr.ravel(), bits.ravel(), check_int("bins", bins, 2))
        return value, terms.reshape(bits.shape)
    raise SapitError(f"method must be averaging or histogram; got {method!r}.")


def _histogram_information(llr: np.ndarray, bits: np.ndarray, bins: int) -> tuple[float, Floats]:
    if bits.min() == bits.max():
        raise SapitError("The histogram estimator needs bits of both values; encode random data.")
    # Edges on both sides of 0 keep erasures apart from the LLRs of either sign.
    tiny = np.finfo(np.float32).tiny
    edges = np.union1d(np.sort(llr)[:: max(llr.size // bins, 1)], [0.0, tiny])
    cells = 2 * np.searchsorted(edges, llr, side="right") + bits
    counts = np.bincount(cells, minlength=2 * len(edges) + 2).reshape(-1, 2)
    given_bit = counts / counts.sum(axis=0)
    overall = np.broadcast_to(given_bit.mean(axis=1, keepdims=True), counts.shape)
    seen = counts > 0
    # The information density log2(P(bin | bit) / P(bin)).
    density = np.zeros(counts.shape)
    density[seen] = np.log2(given_bit[seen] / overall[seen])
    return float(given_bit[seen] @ density[seen] / 2), density.take(cells)


def normal_quadrature(nodes: int = 241) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean over a standard normal variable, by the trapezoid rule."""
    z = np.linspace(-12, 12, nodes)
    weights = np.exp(-(z**2) / 2)
    return z, weights / weights.sum()


@cache
def _j_table() -> tuple[Floats, Floats]:
    """A table of sigma and sqrt(-ln(1 - J)). That curve is nearly straight at both ends."""
    sigmas = np.linspace(0, SIGMA_LIMIT, 1601)
    z, weights = normal_quadrature()
    llr = sigmas[:, None] * (sigmas[:, None] / 2 + z)
    equivocation = np.logaddexp(0, -llr) @ weights / np.log(2)
    return sigmas, np.append(0.0, np.sqrt(-np.log(equivocation[1:])))


def check_range(name: str, values: ArrayLike, low: float, high: float) -> Floats:
    """Return `values` as floats. Raise `SapitError` unless all lie from `low` to `high`."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise SapitError(f"{name} must hold real numbers; got {values!r}.") from None
    outside = array[~((array >= low) & (array <= high))]
    if outside.size:
        raise SapitError(f"{name} must be from {low:g} to {high:g}; got {outside[0]:g}.")
    return array
