"""Small known linear channels, and the textbook LMMSE detector for them."""

import numpy as np

from sapit_fec.baselines.reduced import reduce_subblocks
from sapit_fec.link.channel import Channel


def gaussian(rng, *shape):
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (values / np.sqrt(2)).astype(np.complex64)


def random_channel(rng, rx, elements, tx, gain=1.0):
    G, F, H = gaussian(rng, rx, elements), gaussian(rng, elements, tx), gaussian(rng, rx, tx)
    return Channel(G * np.float32(gain / np.sqrt(elements)), F, H * np.float32(gain))


def matrix(channel, phases):
    return channel.G.astype(complex) @ np.diag(phases) @ channel.F + channel.H


def observe(rng, constellation, rx, tx, noise_var):
    """The channels (Q, M, K), observations (Q, T, M) and their reduction, for Q = 3 and T = 2."""
    channel = random_channel(rng, rx, 7, tx)
    S = np.exp(2j * np.pi * rng.random((3, 7))).astype(np.complex64)
    B = np.array([matrix(channel, s) for s in S])
    Y = rng.choice(constellation.points, (3, 2, tx)) @ B.mT
    Y = (Y + np.sqrt(noise_var) * gaussian(rng, *Y.shape)).astype(np.complex64)
    return B, Y, reduce_subblocks(channel, S, Y, noise_var)


def textbook_lmmse(B, Y, noise_var, mean, variance):
    """Unbiased estimates and their SINRs (Q, T, K), from an M x M covariance for each symbol."""
    estimates, sinrs = np.empty(mean.shape, complex), np.empty(mean.shape)
    for q, t, k in np.ndindex(mean.shape):
        own, others = B[q, :, k], np.delete(B[q], k, axis=1)
        covariance = others * np.delete(variance[q, t], k) @ others.conj().T
        weights = np.linalg.solve(covariance + noise_var * np.eye(len(own)), own).conj()
        sinrs[q, t, k] = (weights @ own).real
        cleaned = Y[q, t] - others @ np.delete(mean[q, t], k)
        estimates[q, t, k] = weights @ cleaned / sinrs[q, t, k]
    return estimates, sinrs


def closed_form_llrs(B, Y, noise_var):
    """QPSK LLRs from x = (B^H B + noise I)^-1 B^H y, whose errors have the variances e."""
    inverse = np.linalg.inv(B.conj().mT @ B + noise_var * np.eye(B.shape[2]))
    errors = noise_var * np.diagonal(inverse, axis1=1, axis2=2).real[:, None]
    scaled = 2 * np.sqrt(2) * (Y @ B.conj() @ inverse.mT) / errors
    return np.stack([scaled.real, scaled.imag], axis=-1).ravel()
