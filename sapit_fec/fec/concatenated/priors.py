"""Giving a decoder prior LLRs of the message bits, although it takes only LLRs of coded bits.

For a systematic code the priors are added at the systematic positions. A non-systematic code is
viewed as a systematic code whose message bits are punctured, and the priors take their place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.fec.contract import LLR_LIMIT, MAX_CODEWORD_BITS, Code, Decoder, DecoderOutput
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.trellis import MAX_OUTPUTS
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.linear.code import LinearCode
from sapit_fec.fec.linear.decoders import MAX_LENGTH
from sapit_fec.fec.linear.structure import systematic_positions
from sapit_fec.fec.turbo.code import TurboCode

Positions = NDArray[np.integer]


class SystematicForm(NamedTuple):
    """A systematic `code` that stands in for a given code.

    Its codewords hold the given code's coded bits at the positions `coded`, and the message at the
    positions `message`.
    """

    code: Code
    coded: Positions
    message: Positions

    def decode(self, decoder: Decoder, llr: Llrs, priors: Llrs) -> DecoderOutput:
        """Decode LLRs (..., n) and priors (..., k) with a decoder of `code`.

        In the result, `info_llr` is extrinsic too: it leaves out each bit's own prior.
        """
        inputs = np.zeros((*llr.shape[:-1], self.code.n), np.float32)
        inputs[..., self.coded] = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        received = inputs.take(self.message, axis=-1)
        inputs[..., self.message] = received + priors
        out = decoder(inputs)
        extrinsic, of_message = out.extrinsic, out.extrinsic.take(self.message, axis=-1)
        # The caller's extrinsic LLR is the posterior minus `llr` alone, so it includes the prior.
        extrinsic[..., self.message] = of_message + priors
        return DecoderOutput(out.bits, received + of_message, extrinsic.take(self.coded, axis=-1))


def systematic_form(code: Code) -> SystematicForm | None:
    """The code itself if it is systematic, or else its systematic extension, if there is one."""
    message = systematic_positions(code)
    if message.min() >= 0:  # -1 marks a message bit that is not among the coded bits.
        return SystematicForm(code, np.arange(code.n), message)
    # Half the limit leaves room for the punctured bits, which the extension may restore.
    if code.n + code.k > MAX_CODEWORD_BITS // 2 or (extended := _extended(code)) is None:
        return None
    whole, coded = extended
    message = systematic_positions(whole)
    probe = np.random.default_rng(0).integers(0, 2, (16, code.k), dtype=np.uint8)
    is_same = np.array_equal(whole.encode(probe)[:, coded], code.encode(probe))
    return SystematicForm(whole, coded, message) if is_same and message.min() >= 0 else None


def _extended(code: Code) -> tuple[Code, Positions] | None:
    """The code extended by its message bits, and the positions of its coded bits in that code.

    A code's `sent` lists the positions of its transmitted bits in the unpunctured codeword.
    """
    if isinstance(code, ConvolutionalCode) and code.trellis.outputs < MAX_OUTPUTS:
        trellis = code.trellis
        # The generator 2^memory, which equals `states`, outputs the input bit. A recursive code has
        # such an output already.
        added = [] if trellis.recursive else [trellis.states]
        generators = [f"{taps:o}" for taps in (*trellis.generators, *added)]
        options = {"recursive": trellis.recursive, "termination": code.termination}
        step, output = np.divmod(code.sent, trellis.outputs)
        extended = ConvolutionalCode(generators, code.k, name=code.name, **options)  # type: ignore[arg-type]
        return extended, step * len(generators) + output
    if isinstance(code, TurboCode):
        generators = [f"{taps:o}" for taps in code.constituent.trellis.generators]
        termination = code.constituent.termination
        whole = TurboCode(generators, code.interleaver, termination=termination, name=code.name)
        order = np.argsort(whole.sent)
        return whole, order[np.searchsorted(whole.sent, code.sent, sorter=order)]
    if isinstance(code, LdpcCode):
        sent = np.r_[code.sent, np.setdiff1d(code.info_positions, code.sent)]
        return LdpcCode(code.H, sent=sent, k=code.k, name=code.name), np.arange(code.n)
    if isinstance(code, LinearCode) and code.n + code.k <= MAX_LENGTH:
        return LinearCode(np.c_[code.G, np.eye(code.k)], name=code.name), np.arange(code.n)
    return None
