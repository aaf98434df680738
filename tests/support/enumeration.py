"""Exact posteriors by summing over every codeword."""

import numpy as np
from scipy.special import logsumexp


def all_messages(k):
    return (np.arange(1 << k)[:, None] >> np.arange(k) & 1).astype(np.uint8)


def exact_llrs(code, llr, total=logsumexp):
    """(info, extrinsic) for LLRs (frames, n). A bit that never varies gets infinity."""
    messages = all_messages(code.k)
    codewords = code.encode(messages)
    llr = np.asarray(llr, float)
    metric = -llr @ codewords.T

    def marginals(bits):
        sides = [
            total(np.where(value == bits.T, metric[:, None], -np.inf), axis=-1) for value in (0, 1)
        ]
        return sides[0] - sides[1]

    return marginals(messages), marginals(codewords) - llr


def noisy_llrs(codewords, sigma, rng):
    received = 1.0 - 2.0 * codewords + sigma * rng.standard_normal(codewords.shape)
    return (2 * received / sigma**2).astype(np.float32)
