"""Repetition codes."""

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


class RepetitionCode(Code):
    """Sends each of `k` bits `copies` times in a row."""

    def __init__(self, copies: int, k: int, *, name: str | None = None) -> None:
        self.copies = check_int("The number of copies", copies, 1)
        self.k = check_int("k", k, 1)
        self.n = check_int("The codeword length", self.k * self.copies, 1, MAX_CODEWORD_BITS)
        self.name = name or f"repetition:{copies}"

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"family": "repetition", "minimum_distance": self.copies}

    def _encode(self, messages: Bits) -> Bits:
        return np.repeat(messages, self.copies, axis=1)

    def _decoder(self, **options: Any) -> Decoder:
        return _RepetitionDecoder(self)


# Do not rename this class. If a user's plug-in holds this decoder, the class name enters the hash
# that identifies the stored results (docs/result-files.md).
class _RepetitionDecoder(Decoder):
    def _decode(self, llr: Llrs) -> DecoderOutput:
        k, n = self.code.k, self.code.n
        copies = np.clip(llr, -LLR_LIMIT, LLR_LIMIT).reshape(len(llr), k, n // k)
        # The extrinsic LLR is the sum minus the input. Double precision keeps a small difference
        # accurate when the input is large.
        total = copies.sum(axis=2, dtype=np.float64)
        extrinsic = (total[..., None] - copies).astype(np.float32).reshape(llr.shape)
        posterior = total.astype(np.float32)
        return DecoderOutput(hard_decisions(posterior), posterior, extrinsic)
