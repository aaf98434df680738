"""The turbo loop: a detector and a decoder exchange extrinsic LLRs of the coded bits.

With a demapper as the detector, this is bit-interleaved coded modulation with iterative decoding
(X. Li and J. A. Ritcey, 1998). With an equaliser it is turbo equalisation (C. Douillard et al.,
1995). The SAPIT link, which has two decoders, has its loop in `receivers/turbo.py`.

docs/glossary.md defines detector, frame, batch and decoder with memory.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import Decisions, Decoder, DecoderOutput, hard_decisions, require_soft
from sapit_fec.link.channels.batch_detectors import BatchDetector

Flags = NDArray[np.bool_]


def feedback_decoder(decoder: Decoder) -> Decoder:
    """Return `decoder` if it has the soft output that the loop needs."""
    return require_soft(decoder, "The turbo loop", ", or set turbo_iterations to 1")


def turbo_loop(detector: BatchDetector, decoder: Decoder, limit: int) -> Iterator[Decisions]:
    """Run detector and decoder in turn, at most `limit` times.

    After each iteration it yields the decisions on all frames, in arrays that the next iteration
    overwrites. Their `iterations` counts each frame's turbo iterations. An iterative decoder keeps
    its messages from one to the next. A frame stops early unless the decoder's `early_stop` is off.
    """
    llr = detector()
    if limit == 1:  # This needs no soft output.
        yield decoder.decisions(llr)._replace(iterations=np.ones(len(llr), np.int32))
        return
    batch = _Batch(detector, decoder)
    may_stop = getattr(getattr(decoder, "options", None), "early_stop", True)
    bits, crc_ok = np.zeros((len(llr), decoder.code.k), np.uint8), np.zeros(len(llr), bool)
    iterations = np.zeros(len(llr), np.int32)
    for iteration in range(1, limit + 1):
        out = batch.decoder(llr)
        previous, active = bits[batch.frames], batch.frames[batch.running]
        bits[active], iterations[active] = out.bits[batch.running], iteration
        if out.crc_ok is not None:
            crc_ok[active] = out.crc_ok[batch.running]
        yield Decisions(bits, iterations, None if out.crc_ok is None else crc_ok)
        if iteration == limit:
            return
        # An iterative decoder has its own test of convergence, to which its CRC is added. Any other
        # must have settled, which a cheap detector confirms with its next output.
        prior = out.extrinsic
        has_own_test = out.iterations is not None and out.converged is not None
        may_settle = may_stop and not has_own_test and iteration > 1
        if may_stop and has_own_test:
            has_converged = np.asarray(out.converged) & (True if out.crc_ok is None else out.crc_ok)
            prior = batch.finish(has_converged, prior)
        elif may_settle and not detector.is_cheap:
            prior = batch.finish(_has_settled(decoder, out, llr, previous), prior)
        if batch.running.any():
            llr = batch.detector(prior)
        if may_settle and detector.is_cheap:
            llr = batch.finish(_has_settled(decoder, out, llr, previous), llr)
        if not batch.running.any():
            return


class _Batch:
    """The frames that are still detected and decoded.

    Attributes:
        frames: Their indices in the original batch.
        running: Which of them are unfinished. Finished frames stay only if the decoder has a memory
            from which it cannot remove them.
    """

    def __init__(self, detector: BatchDetector, decoder: Decoder) -> None:
        self.detector, self.decoder = detector, feedback_decoder(decoder).with_memory()
        self.frames, self.running = np.arange(detector.shape[0]), np.ones(detector.shape[0], bool)
        self._can_drop = self.decoder is decoder or self.decoder.keep_frames(self.running)

    def finish(self, finished: Flags, llr: Llrs) -> Llrs:
        """Mark frames as finished, and remove them if possible. Returns the rows of `llr` left."""
        self.running &= ~finished
        kept = self.running
        if kept.all() or not kept.any() or not self._can_drop:
            return llr
        self.decoder.keep_frames(kept)
        self.frames, self.detector = self.frames[kept], self.detector[kept]
        self.running = np.ones(len(self.frames), bool)
        return llr[kept]


def _has_settled(decoder: Decoder, out: DecoderOutput, detected: Llrs, previous: Bits) -> Flags:
    """Which frames need no further iteration, given the detector's latest extrinsic LLRs.

    The decoder must have repeated its `previous` decisions, and the signs of the posterior LLRs
    must be the codeword of those.
    """
    settled: Flags = np.asarray((out.bits == previous).all(axis=1))
    decided = hard_decisions(detected + out.extrinsic)[settled]
    settled[settled] = (decided == decoder.code.encode(out.bits[settled])).all(axis=1)
    return settled
