"""A channel of your own in plain NumPy: BPSK in Gaussian noise with rare, strong impulses.

sapit-fec ber scripts/impulsive_channel.py:Impulsive --share 0.02:0.02:0.1 --code wifi-648-r12
"""

from dataclasses import dataclass

import numpy as np

import sapit_fec as sf


@dataclass
class Impulsive:
    """BER of one code in Bernoulli-Gaussian noise."""

    share: float = sf.setting(
        0.05, "The share of the bits that an impulse hits.", low=0, high=1, title="Impulse rate"
    )
    ebn0: float = sf.setting(3.0, "Eb/N0 in dB, without the impulses.")
    impulse_db: float = sf.setting(20.0, "The noise power during an impulse, over the usual.")

    def send(self, codewords, rng, rate):  # (frames, n) -> LLRs (frames, n)
        quiet = 1 / (2 * rate * 10 ** (self.ebn0 / 10))
        loud = quiet * 10 ** (self.impulse_db / 10)
        variance = np.where(rng.random(codewords.shape) < self.share, loud, quiet)
        y = 1 - 2.0 * codewords + np.sqrt(variance) * rng.standard_normal(codewords.shape)

        def log_density(noise):
            parts = [(1 - self.share, quiet), (self.share, loud)]
            logs = [np.log(w / v**0.5) - noise**2 / (2 * v) for w, v in parts if w]
            return np.logaddexp.reduce(logs)

        return log_density(y - 1) - log_density(y + 1)
