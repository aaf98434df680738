"""Channels and detectors as a user would write them, in NumPy alone."""

import numpy as np


class Superposed:
    """Each pair of bits is sent as one real sample x_0 + x_1 / 2, in noise of deviation sigma."""

    def __init__(self, sigma=0.6):
        self.sigma = sigma

    def send(self, codewords, rng):
        x = 1.0 - 2.0 * codewords
        y = x[:, ::2] + x[:, 1::2] / 2
        y += self.sigma * rng.standard_normal(y.shape)
        # The log likelihood of each pair of bits, (x_0, x_1, frames, samples).
        levels = np.array([[1.5, 0.5], [-0.5, -1.5]])[..., None, None]
        metric = -((y - levels) ** 2) / (2 * self.sigma**2)

        def detect(prior):
            llr = np.empty(prior.shape)
            for bit, table in enumerate((metric, metric.swapaxes(0, 1))):
                sums = np.logaddexp(table[:, 0], table[:, 1] - prior[:, 1 - bit :: 2])
                llr[:, bit::2] = sums[0] - sums[1]
            return llr

        return detect


class Canceller:
    """For BPSK on a MIMO channel: soft interference cancellation, and a matched filter."""

    def __init__(self, problem, gain=1.0):
        H, self.gain = problem.H, gain
        gram = (H.conj().mT @ H).real
        self.energy = gram.diagonal(axis1=2, axis2=3)
        self.crosstalk = gram * (1 - np.eye(H.shape[3]))
        self.matched = (H.conj().mT @ problem.Y[..., None]).real

    def __call__(self, prior):
        mean = np.tanh(prior / 2).reshape(self.matched.shape)
        residual = (self.matched - self.crosstalk @ mean)[..., 0]
        variance = self.energy / 2 + (self.crosstalk**2 @ (1 - mean**2))[..., 0]
        return (2 * self.gain * self.energy * residual / variance).reshape(prior.shape)
