"""A CRC used as a code by itself."""

import hashlib
import math
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.crc.options import CrcOptions
from sapit_fec.fec.crc.polynomials import polynomial_text


class CrcCode(Code):
    """Sends `k` bits and then their CRC."""

    _options = CrcOptions

    def __init__(self, crc: Crc, k: int, *, name: str | None = None) -> None:
        self.crc = crc
        self.k = check_int("k", k, 1, MAX_CODEWORD_BITS - crc.length)
        self.n = self.k + crc.length
        self.name = name or f"crc:{crc.name}"

    def describe(self) -> dict[str, Any]:
        polynomial = polynomial_text(self.crc.polynomial)
        return super().describe() | {"family": "CRC", "polynomial": polynomial}

    def fingerprint(self) -> str:
        return hashlib.sha256(f"CRC {self.k} {self.crc.polynomial:x}".encode()).hexdigest()

    def _encode(self, messages: Bits) -> Bits:
        return self.crc.attach(messages)

    def _decoder(self, **options: Any) -> Decoder:
        return _CrcDecoder(self, CrcOptions(**options))


class _CrcDecoder(Decoder):
    """Detects errors and corrects none. It is a list decoder whose list is the hard decision.

    Each other word is taken to be a codeword with probability 2^-length, as in Yuan, Médard,
    Galligan and Duffy, arXiv:2310.10737. Let p_i be the probability that hard decision i is right,
    and P their product. If the CRC holds, the extrinsic LLR of bit i has the sign of its input and
    the magnitude ln(1 + (P / p_i) / ((1 - P) 2^-length)). If it fails, the extrinsic LLRs are 0.
    """

    code: CrcCode

    def __init__(self, code: CrcCode, options: CrcOptions) -> None:
        super().__init__(code)
        self.options = options

    def _decide(self, llr: Llrs) -> Decisions:
        word = hard_decisions(llr)
        return Decisions(word[:, : self.code.k].copy(), crc_ok=self.code.crc.holds(word))

    def _decode(self, llr: Llrs) -> DecoderOutput:
        bits, _, passed = self._decide(llr)
        llr = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        extrinsic = np.zeros_like(llr)
        # `costs` is -ln p_i, `total` is -ln P, and `log_unlisted` is ln((1 - P) 2^-length).
        # Limiting the LLRs to 80 keeps ln(1 - P) finite.
        costs = np.log1p(np.exp(-np.minimum(abs(llr[passed]), 80)))
        total = costs.sum(axis=1, keepdims=True)
        log_unlisted = np.log(-np.expm1(-total)) - self.code.crc.length * math.log(2)
        magnitude = np.logaddexp(costs - total - log_unlisted, 0)
        extrinsic[passed] = np.where(llr[passed] < 0, -magnitude, magnitude)
        return DecoderOutput(bits, (llr + extrinsic)[:, : self.code.k], extrinsic, crc_ok=passed)
