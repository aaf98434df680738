"""A channel and an equaliser of your own in plain NumPy: the dicode channel and its BCJR algorithm.

sapit-fec check scripts/dicode_equalizer.py:Dicode
sapit-fec ber scripts/dicode_equalizer.py:Dicode --code conv:7,5 --ebn0 2:1:5 --turbo-iterations 3
"""

import numpy as np


class Dicode:
    """BER of one code on the dicode channel, with a BCJR turbo equaliser."""

    def __init__(self, ebn0=3.0):
        self.ebn0 = ebn0

    def send(self, codewords, rng, rate):
        variance = 1 / (2 * rate * 10 ** (self.ebn0 / 10))
        x = np.pad(1 - 2.0 * codewords, ((0, 0), (1, 1)))  # Silence before and after a frame
        y = np.diff(x) / np.sqrt(2)  # (frames, n + 1)
        y += np.sqrt(variance) * rng.standard_normal(y.shape)
        matched = -np.sqrt(2) * np.diff(y) / variance  # (frames, n)

        def equalize(prior):  # (frames, n) -> extrinsic LLRs (frames, n)
            local = matched + prior
            forward = recursion(local, 1 / variance)
            backward = recursion(local[:, ::-1], 1 / variance)[:, ::-1]
            return matched + forward + backward

        return equalize


def recursion(local, coupling):
    """The LLR of each bit that follows from all the bits before it."""
    message = np.zeros(local.shape)
    for t in range(local.shape[1] - 1):
        llr = message[:, t] + local[:, t]
        message[:, t + 1] = np.logaddexp(0, llr + coupling) - np.logaddexp(llr, coupling)
    return message
