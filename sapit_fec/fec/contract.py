"""The code contract: LLRs of the coded bits go in, extrinsic LLRs of the same bits come out.

An LLR is ln P(0)/P(1). Batch axes lead and the last axis is the codeword.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, as_bits, as_llrs
from sapit_fec.base.errors import SapitError, check_choice, suggestion

MAX_CODEWORD_BITS = 1 << 24

LLR_LIMIT = 1e4
"""Decoders read any LLR beyond this magnitude, infinity included, as this magnitude."""


@dataclass(frozen=True)
class DecoderOutput:
    """What a decoder returns. Every value is finite.

    Attributes:
        bits: Decisions on the information bits, (..., k).
        info_llr: Their posterior LLRs, (..., k).
        extrinsic: Posterior minus input LLR of every coded bit, (..., n).
        converged: Whether each frame met the stopping test, (...). None without iterations.
        iterations: Iterations run on each frame, (...). None without iterations.
    """

    bits: Bits
    info_llr: Llrs
    extrinsic: Llrs
    converged: NDArray[np.bool_] | None = None
    iterations: NDArray[np.int32] | None = None


class Code(ABC):
    """A binary code that maps `k` information bits to `n` coded bits."""

    k: int
    n: int
    name: str = "code"
    rules: tuple[str, ...] = ()
    """Values that the decoder option `rule` takes, the default first."""
    decoder_options: tuple[str, ...] = ()
    """Names of the options that `decoder` takes."""

    @property
    def rate(self) -> float:
        """The true rate k/n, with tails and puncturing counted."""
        return self.k / self.n

    def encode(self, bits: ArrayLike) -> Bits:
        """Encode messages (..., k) to codewords (..., n)."""
        messages = as_bits(bits, self.k)
        return self._encode(messages.reshape(-1, self.k)).reshape(*messages.shape[:-1], self.n)

    def decoder(self, **options: Any) -> "Decoder":
        """Build a soft decoder. `decoder_options` names the options."""
        for option in options:
            if option not in self.decoder_options:
                raise SapitError(
                    f"The decoder of {self.name} has no option {option!r}; it takes "
                    f"{', '.join(self.decoder_options) or 'none'}."
                    + suggestion(option, self.decoder_options)
                )
        if self.rules and "rule" in options:
            check_choice(f"The rule for {self.name}", options["rule"], self.rules)
        return self._decoder(**options)

    def describe(self) -> dict[str, Any]:
        """Facts about the code as plain values, for `codes info`."""
        return {"name": self.name, "n": self.n, "k": self.k, "rate": self.rate}

    def fingerprint(self) -> str:
        """A hash that tells this code from others, whatever it is named or was read from."""
        stream = hashlib.shake_128(b"sapit-fec fingerprint").digest((4 * self.k + 7) // 8)
        messages = np.unpackbits(np.frombuffer(stream, np.uint8), count=4 * self.k)
        digest = hashlib.sha256(f"{self.k},{self.n}".encode())
        digest.update(np.packbits(self.encode(messages.reshape(4, self.k))).tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<{self.name}: n={self.n}, k={self.k}>"

    @abstractmethod
    def _encode(self, messages: Bits) -> Bits:
        """Encode validated messages (frames, k) to a new array (frames, n)."""

    @abstractmethod
    def _decoder(self, **options: Any) -> "Decoder":
        """Build the decoder from options whose names, and rule, are already checked."""


class Decoder(ABC):
    """A soft-input, soft-output decoder of one code."""

    def __init__(self, code: Code) -> None:
        self.code = code

    def __call__(self, llr: ArrayLike) -> DecoderOutput:
        """Decode LLRs of the coded bits, (..., n)."""
        values = as_llrs(llr, self.code.n)
        batch = values.shape[:-1]
        out = self._decode(values.reshape(-1, self.code.n))
        return DecoderOutput(
            out.bits.reshape(*batch, self.code.k),
            out.info_llr.reshape(*batch, self.code.k),
            out.extrinsic.reshape(values.shape),
            None if out.converged is None else out.converged.reshape(batch),
            None if out.iterations is None else out.iterations.reshape(batch),
        )

    def decide(self, llr: ArrayLike) -> Bits:
        """Return only the decisions (..., k), which some decoders find faster."""
        values = as_llrs(llr, self.code.n)
        bits = self._decide(values.reshape(-1, self.code.n))
        return bits.reshape(*values.shape[:-1], self.code.k)

    def with_memory(self) -> "Decoder":
        """A decoder for one turbo loop: each call refines the previous call on the same frames.

        A decoder that has nothing to carry from call to call returns itself.
        """
        return self

    @abstractmethod
    def _decode(self, llr: Llrs) -> DecoderOutput:
        """Decode validated LLRs (frames, n), which may be infinite and must not be modified."""

    def _decide(self, llr: Llrs) -> Bits:
        return self._decode(llr).bits


def hard_decisions(llr: Llrs) -> Bits:
    """Bit 1 where the LLR is negative, else bit 0."""
    return (llr < 0).view(np.uint8)


def share_options(codes: Sequence[Code], options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Give each code those of the decoder options that it takes.

    One set of flags can then serve a convolutional code on one stream and an LDPC code on the
    other. An option that no code takes is an error.
    """

    def takes(code: Code, option: str) -> bool:
        if option == "rule" and code.rules:
            return options[option] in code.rules
        return option in code.decoder_options

    for option, value in options.items():
        if not any(takes(code, option) for code in codes):
            closest = max(codes, key=lambda code: option in code.decoder_options)
            closest.decoder(**{option: value})
    return [{key: value for key, value in options.items() if takes(code, key)} for code in codes]
