"""The soft output of a list decoder, by going through every word."""

import numpy as np
from scipy.special import logsumexp
from support.enumeration import all_messages


def list_output(code, llr, free, radius, symbol_bits=1):
    """The extrinsic LLRs of one frame, and its best listed codeword or None.

    Codewords within the radius, which the free bits do not count toward, weigh in full. Every
    word beyond it weighs 2^-(n-k). What those words say by themselves fades with the 64th power
    of their share.
    """
    words, llr = all_messages(code.n), np.asarray(llr, float)
    numbers = code.encode(all_messages(code.k)) @ (1 << np.arange(code.n))
    errors = words != (llr < 0)
    errors[:, free] = False
    near = errors.reshape(len(words), -1, symbol_bits).any(axis=2).sum(axis=1) <= radius
    listed = near & np.isin(np.arange(len(words)), numbers)
    metric = -(words @ llr)
    on_list = np.where(listed, metric, -np.inf)
    beyond = np.where(near, -np.inf, metric + np.log(2.0) * (code.k - code.n))

    def sums(weights):
        """Over the words that keep each hard decision, and over those that flip it."""
        flips = (words != (llr < 0)).T
        return [logsumexp(np.where(flips == side, weights, -np.inf), axis=1) for side in (0, 1)]

    (kept, flipped), (unlisted, other) = sums(np.logaddexp(on_list, beyond)), sums(beyond)
    echo = (unlisted - other - abs(llr)) * np.exp(unlisted - kept) ** 64
    best = words[listed][metric[listed].argmax()] if listed.any() else None
    return np.sign(llr) * (kept - flipped - echo) - llr, best
