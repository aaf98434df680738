"""Uncoded transmission as a code of rate 1."""

from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decoder,
    DecoderOutput,
    hard_decisions,
)


class Uncoded(Code):
    """Sends `n` bits as they are."""

    name = "none"

    def __init__(self, n: int) -> None:
        self.k = self.n = check_int("The frame length", n, 1, MAX_CODEWORD_BITS)

    def _encode(self, messages: Bits) -> Bits:
        return messages.copy()

    def _decoder(self, **options: Any) -> Decoder:
        return _Slicer(self)


# Do not rename this class. If a user's plug-in holds this decoder, the class name enters the hash
# that identifies the stored results (docs/result-files.md).
class _Slicer(Decoder):
    def _decode(self, llr: Llrs) -> DecoderOutput:
        info_llr = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        return DecoderOutput(hard_decisions(llr), info_llr, np.zeros_like(llr))

    def _decide(self, llr: Llrs) -> Bits:
        return hard_decisions(llr)
