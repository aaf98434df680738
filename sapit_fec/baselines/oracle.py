"""The oracle bounds: each stream is received with the other stream's symbols given.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector.
"""

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Signals
from sapit_fec.baselines.reduced import reduce_subblocks
from sapit_fec.link.detectors.linear import equalize
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.ep import EpDetector
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import SoftStream
from sapit_fec.receivers.turbo import Reception, run_turbo, soft_streams

_DAMPING = 0.3  # The weight of the old prior in the new one.


def receive_with_oracle(
    problem: Problem, tx: Stream, ris: Stream, X: Signals, S: Signals, options: ReceiverOptions
) -> tuple[Reception, Reception]:
    """A reception with the phases S (Q, N) known, and one with the symbols X (Q, T, K) known."""
    soft_tx, soft_ris = soft_streams(problem, tx, ris, options)
    known_tx, known_ris = KnownStream(tx, X), KnownStream(ris, S[:, problem.pilots.shape[1] :])
    return (
        run_turbo(KnownPhasesDetector(problem, S), problem, (soft_tx, known_ris), options),
        run_turbo(EpDetector(problem), problem, (known_tx, soft_ris), options),
    )


# A revision is a version number in the hash of stored results. This receiver runs `EpDetector`, so
# it has the same one.
receive_with_oracle.revision = EpDetector.revision  # type: ignore[attr-defined]


class KnownStream(SoftStream):
    """A stream whose symbols are known. It ignores the detector's messages.

    A message is a Gaussian, given by its precision and by eta = precision times mean.
    """

    def __init__(self, stream: Stream, symbols: Signals) -> None:
        self._symbols = np.ascontiguousarray(symbols)
        super().__init__(stream, symbols.shape, joint=False)

    def update(self, eta: ArrayLike, precision: ArrayLike) -> None:
        pass

    def _update_moments(self) -> None:
        self.mean, self.variance = self._symbols, np.zeros(self._symbols.shape, np.float32)
        self.mse = 0.0


class KnownPhasesDetector:
    """Turbo-LMMSE on the exact channel of each sub-block, with expectation propagation.

    The filter's prior for a symbol is the symbol's posterior divided by the filter's last message
    (Céspedes et al., IEEE Trans. Commun., 2014). So it uses the discrete constellation as well as
    the decoder. With the decoder's LLRs alone it would be a linear receiver on an uncoded link,
    which `receivers.amp.AmpDetector` beats, so it would not be a bound.
    """

    # This is added to the warning if the detector diverges.
    advice = "Raise the power, or improve the channel estimates."

    def __init__(self, problem: Problem, S: Signals) -> None:
        # B^H B and B^H y (`matched`), for the channel B of each sub-block.
        self._reduced = reduce_subblocks(problem.channel, S, problem.Y, noise_var=1.0)
        self._incident_power = problem.incident_power
        self._mean = np.zeros(self._reduced.matched.shape, np.complex64)
        self._variance = np.ones(self._reduced.matched.shape, np.float32)
        self._damping = 0.0

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """One iteration. Returns the noise power and the variance of F x, as tau_d and tau_p."""
        eta, precision = equalize(self._reduced, self._mean, self._variance)
        tx.update(eta, precision)
        # Divide the posterior by the detector's message. A symbol keeps its old prior where the
        # new variance would be negative, or not below the power 1 of a symbol.
        divisor = 1 - tx.variance * precision
        is_valid = divisor > tx.variance
        divisor = np.where(is_valid, divisor, 1)
        mean = np.where(is_valid, (tx.mean - tx.variance * eta) / divisor, self._mean)
        variance = np.where(is_valid, tx.variance / divisor, self._variance)
        self._mean = mean + self._damping * (self._mean - mean)
        self._variance = variance + self._damping * (self._variance - variance)
        self._damping = _DAMPING
        return 1.0, self._incident_power * tx.mse
