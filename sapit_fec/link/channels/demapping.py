"""Bit-interleaved coded modulation with iterative decoding (BICM-ID).

The demapper and the decoder exchange extrinsic LLRs of the coded bits, as in X. Li and
J. A. Ritcey, "Bit-interleaved coded modulation with iterative decoding using soft feedback" (1998).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.fec.contract import Decisions, Decoder, DecoderOutput, hard_decisions, require_soft
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.link.constellation import Constellation

# Stored results depend on this seed. It differs from the default seed of a code's interleaver.
_INTERLEAVER_SEED = 0xB1C


@lru_cache(maxsize=4)
def bit_interleaver(n: int) -> Interleaver:
    """The random interleaver between a code of length n and the mapper."""
    return Interleaver.random(n, _INTERLEAVER_SEED)


@dataclass(frozen=True)
class Demapper:
    """A soft demapper for a batch of received frames, whose bits were interleaved before mapping.

    Attributes:
        eta: conj(h) y / N0 for each received y = h x + w, with noise power N0, (frames, symbols).
        precision: The SNR of each symbol, of the same shape, or one value for all.
    """

    constellation: Constellation
    interleaver: Interleaver
    eta: Signals
    precision: NDArray[np.float32]

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        """Extrinsic LLRs (frames, n) from priors of that shape, both in the codeword's order."""
        n = len(self.interleaver)
        if prior is not None:
            prior = self.interleaver.interleave(prior)
            if padding := -n % self.constellation.bits_per_symbol:
                prior = np.pad(prior, ((0, 0), (0, padding)))
        llr = self.constellation.demap_natural(self.eta, self.precision, prior)
        return self.interleaver.deinterleave(llr[:, :n])

    def __getitem__(self, chosen: slice | NDArray[np.bool_]) -> "Demapper":
        """The demapper of some frames, which are chosen like the rows of an array of LLRs."""
        precision = self.precision[chosen] if self.precision.ndim > 1 else self.precision
        return replace(self, eta=self.eta[chosen], precision=precision)


def feedback_decoder(decoder: Decoder) -> Decoder:
    """Return `decoder` if it has the soft output that iterative demapping needs."""
    return require_soft(decoder, "Iterative demapping", ", or demap only once")


def demap_and_decode(demapper: Demapper, decoder: Decoder, passes: int) -> Decisions:
    """Run demapper and decoder in turn, at most `passes` times.

    `iterations` of the result counts each frame's passes. An iterative decoder keeps its messages
    from one pass to the next. A frame stops early unless the decoder's `early_stop` is off.
    """
    llr, stateful = demapper(), feedback_decoder(decoder).with_memory()
    pass_counts = np.zeros(len(llr), np.int32)
    may_stop = getattr(getattr(decoder, "options", None), "early_stop", True)
    bits, crc_ok = np.zeros((len(llr), decoder.code.k), np.uint8), np.zeros(len(llr), bool)
    # `frames` indexes those that are still in the batch, and `running` marks the unfinished ones.
    frames, running = np.arange(len(llr)), np.ones(len(llr), bool)
    for count in range(1, passes + 1):
        out = stateful(llr)
        previous, active = bits[frames], frames[running]
        bits[active], pass_counts[active] = out.bits[running], count
        if out.crc_ok is not None:
            crc_ok[active] = out.crc_ok[running]
        if count == passes:
            break
        llr = demapper(out.extrinsic)
        if may_stop:
            running &= ~_is_finished(decoder, out, llr, previous if count > 1 else None)
        if not running.any():
            break
        # Drop finished frames, unless the decoder keeps its messages and so needs the same batch.
        if stateful is decoder and not running.all():
            frames, llr, demapper = frames[running], llr[running], demapper[running]
            running = np.ones(len(frames), bool)
    return Decisions(bits, pass_counts, None if out.crc_ok is None else crc_ok)


def _is_finished(
    decoder: Decoder, out: DecoderOutput, demapped: Llrs, previous: Bits | None
) -> NDArray[np.bool_]:
    """Which frames need no further pass, given the demapper's new extrinsic LLRs.

    An iterative decoder's own convergence test decides, with its CRC. Any other decoder must have
    repeated its `previous` decisions, and the signs of the posterior LLRs must be their codeword.
    """
    if out.iterations is not None and out.converged is not None:
        return out.converged if out.crc_ok is None else out.converged & out.crc_ok
    if previous is None:
        return np.zeros(len(demapped), bool)
    finished: NDArray[np.bool_] = np.asarray((out.bits == previous).all(axis=1))
    decided = hard_decisions(demapped[finished] + out.extrinsic[finished])
    finished[finished] = (decided == decoder.code.encode(out.bits[finished])).all(axis=1)
    return finished
