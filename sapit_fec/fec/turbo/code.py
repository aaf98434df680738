"""Parallel concatenated (turbo) codes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, as_bits
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import MAX_CODEWORD_BITS, Code, Decoder
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.puncturing import punctured, sent_count
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.turbo.decoder import TurboDecoder
from sapit_fec.fec.turbo.encoder import encode_unpunctured
from sapit_fec.fec.turbo.options import TurboOptions


class TurboCode(Code):
    """Two equal recursive systematic encoders, the second fed through an interleaver.

    Each step sends the information bit, the first encoder's parity and the second's. The first
    encoder's tail follows, then the second's. This is the order of LTE before rate matching.

    Args:
        generators: Octal text, "13,15" or ["13", "15"], the feedback polynomial first.
        interleaver: An `Interleaver` or a permutation. Its length is k.
        termination: As for a convolutional code; it applies to both encoders.
        puncture: A 0/1 array (bits of a step, period), with 1 for each bit that is sent. It repeats
            over the whole codeword. [[1, 1], [1, 0], [0, 1]] sends every information bit, and the
            two encoders' parity bits in turn.
        name: What tables and messages call the code.

    Attributes:
        constituent: The `ConvolutionalCode` of each encoder.
        sent: Each coded bit's position in the two constituent codewords, laid end to end, (n,).

    >>> TurboCode("13,15", Interleaver.random(40)).n
    132
    """

    _options = TurboOptions

    def __init__(
        self,
        generators: Sequence[int | str],
        interleaver: Interleaver | ArrayLike,
        *,
        termination: str = "terminated",
        puncture: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(interleaver, Interleaver):
            interleaver = Interleaver(interleaver)
        self.interleaver = interleaver
        self.k = len(self.interleaver)
        self.constituent = ConvolutionalCode(
            generators, self.k, recursive=True, termination=termination
        )
        outputs = self.constituent.trellis.outputs
        self.outputs = check_int("The number of generators of a turbo code", outputs, 2)
        self.name = name or "turbo code"
        # `_order` is `sent` before puncturing, and `_kept` lists its entries that puncturing keeps.
        self._order = _sending_order(self.k, self.outputs, self.constituent.n)
        period = _pattern(puncture, self.outputs)
        self._kept = None if period.all() else np.flatnonzero(np.resize(period, self._order.size))
        self.sent = self._order if self._kept is None else self._order[self._kept]
        self.n = check_int("The codeword length", self.sent.size, 0, MAX_CODEWORD_BITS)
        if self.n < self.k:
            raise SapitError(f"The puncturing leaves {self.n} bits for k={self.k}; keep more.")

    def describe(self) -> dict[str, Any]:
        constituent = self.constituent.describe()
        shared = {key: constituent[key] for key in ("generators", "memory", "termination")}
        distance = {"constituent_free_distance": constituent["free_distance"]}
        return super().describe() | {"family": "turbo"} | shared | distance

    def _may_lose_information(self) -> bool:
        """Whether bits are punctured. If so, `Code.decoder` tests that decoding still works."""
        return self._kept is not None

    def _encode(self, messages: Bits) -> Bits:
        coded = encode_unpunctured(self.constituent, self.interleaver, messages)
        return punctured(coded, self._kept)

    def _decoder(self, **options: Any) -> Decoder:
        parts = self.constituent, self.interleaver, self._order, self._kept
        return TurboDecoder(self, *parts, TurboOptions(**options))


def turbo_length(k: int, outputs: int, tail: int, puncture: ArrayLike | None) -> int:
    """The codeword length when each encoder adds `tail` bits, without building the code."""
    return sent_count(_pattern(puncture, outputs), k * (2 * outputs - 1) + 2 * tail)


def _pattern(puncture: ArrayLike | None, outputs: int) -> NDArray[np.bool_]:
    """One period of the puncturing, in the order of sending."""
    if puncture is None:
        return np.ones(1, bool)
    pattern = as_bits(puncture, name="puncture")
    if pattern.ndim != 2 or len(pattern) != 2 * outputs - 1 or not pattern.any():
        raise SapitError(
            f"puncture needs {2 * outputs - 1} rows (systematic bit, then each encoder's parity) "
            "and at least one 1, as in 11,10,01."
        )
    return pattern.T.ravel().astype(bool)


def _sending_order(k: int, outputs: int, length: int) -> NDArray[np.intp]:
    """Where each bit lies in the two constituent codewords, laid end to end, before puncturing."""
    steps = np.arange(k * outputs).reshape(k, outputs)
    tail = np.arange(k * outputs, length)
    return np.r_[np.hstack([steps, length + steps[:, 1:]]).ravel(), tail, length + tail]
