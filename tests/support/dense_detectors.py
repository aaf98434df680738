"""Detection in float64 for dense systems y = H x + w, and random problems to detect.

A system is a channel use of a MIMO problem, or a frame of an ISI problem.
"""

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.special import logsumexp, softmax
from support.enumeration import all_messages

from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.detectors.problems import IsiProblem, MimoProblem


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def mimo_problem(mod, tx, rx, snr_db=6, frames=7, uses=3, fades=3):
    """A problem, its bits, and priors of moderate size."""
    rng, constellation = np.random.default_rng(0), load_constellation(mod)
    bits = rng.integers(0, 2, (frames, uses * tx * constellation.bits_per_symbol), np.uint8)
    H = gaussian(rng, frames, fades, rx, tx) * np.sqrt(10 ** (snr_db / 10) / tx)
    Y = (H @ constellation.map(bits).reshape(frames, uses, tx, 1))[..., 0]
    Y += gaussian(rng, *Y.shape)
    problem = MimoProblem(Y.astype(np.complex64), H.astype(np.complex64), constellation)
    return problem, bits, rng.normal(1 - 2.0 * bits, np.sqrt(2)).astype(np.float32)


def isi_problem(mod, taps, symbols, snr_db=4, frames=19):
    rng, constellation = np.random.default_rng(0), load_constellation(mod)
    bits = rng.integers(0, 2, (frames, symbols * constellation.bits_per_symbol), np.uint8)
    taps = np.array(taps, complex) * 10 ** (snr_db / 20) / np.linalg.norm(taps)
    Y = np.array([np.convolve(x, taps) for x in constellation.map(bits)])
    Y += gaussian(rng, *Y.shape)
    problem = IsiProblem(Y.astype(np.complex64), taps.astype(np.complex64), constellation)
    return problem, bits, rng.normal(1 - 2.0 * bits, np.sqrt(2)).astype(np.float32)


def systems(problem):
    """y (systems, M) and H (systems, M, N)."""
    if isinstance(problem, IsiProblem):
        H = convolution_matrix(problem.taps, problem.symbols)
    else:
        H = problem.H
    H = np.broadcast_to(H, (*problem.Y.shape, H.shape[-1])).reshape(-1, *H.shape[-2:])
    return problem.Y.reshape(len(H), -1).astype(complex), H.astype(complex)


def _marginals(likelihood, labels, prior):
    """Extrinsic LLRs (rows, bits), from the log likelihoods (rows, labels)."""
    metric = likelihood - prior.astype(float) @ labels.T
    sums = [[logsumexp(metric[:, bit == value], axis=1) for bit in labels.T] for value in (0, 1)]
    return np.subtract(*sums).T - prior


def enumerated_llrs(problem, prior):
    y, H = systems(problem)
    labels = all_messages(prior.size // len(y))
    likelihood = -(abs(y[..., None] - H @ problem.constellation.map(labels).T) ** 2).sum(axis=1)
    return _marginals(likelihood, labels, prior.reshape(len(y), -1)).reshape(prior.shape)


def demapped(constellation, estimate, sinr, prior):
    labels = all_messages(constellation.bits_per_symbol)
    distance = abs(estimate.reshape(-1, 1) - constellation.map(labels).T) ** 2
    by_symbol = prior.reshape(len(distance), -1)
    return _marginals(-sinr.reshape(-1, 1) * distance, labels, by_symbol).reshape(prior.shape)


def lmmse_llrs(problem, prior, is_real=False):
    """One filter for each symbol. A real system has noise of power 1/2, and real densities."""
    y, H = systems(problem)
    y, noise = (y.real, 0.5) if is_real else (y, 1.0)
    labels = all_messages(problem.constellation.bits_per_symbol)
    points = problem.constellation.map(labels)[:, 0]
    weights = softmax(-prior.reshape(len(y), H.shape[2], -1).astype(float) @ labels.T, axis=-1)
    mean = weights @ points
    variance = (weights * abs(points - mean[..., None]) ** 2).sum(axis=-1)
    estimate, sinr = np.empty_like(mean), np.empty_like(variance)
    for k in range(H.shape[2]):
        others = H * (np.arange(H.shape[2]) != k)
        covariance = others * variance[:, None] @ others.conj().mT + noise * np.eye(H.shape[1])
        w = np.linalg.solve(covariance, H[..., k, None])[..., 0]
        sinr[:, k] = np.vecdot(w, H[..., k]).real
        estimate[:, k] = np.vecdot(w, y - (others @ mean[..., None])[..., 0]) / sinr[:, k]
    return demapped(problem.constellation, estimate, sinr * (0.5 if is_real else 1), prior)
