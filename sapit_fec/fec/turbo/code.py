"""Parallel concatenated (turbo) codes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, as_bits
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    MAX_CODEWORD_BITS,
    Code,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.turbo.options import TurboOptions

_SURE_LLR = 10.0
_MAX_LOG_SCALE = 0.75


class TurboCode(Code):
    """Two equal recursive systematic encoders, the second fed through an interleaver.

    Each step sends the information bit, the first encoder's parity and the second's. The first
    encoder's tail follows, then the second's. This is the order of LTE before rate matching.

    Args:
        generators: Octal text, "13,15" or ["13", "15"], the feedback polynomial first.
        interleaver: An `Interleaver` or a permutation. Its length is k.
        termination: As for a convolutional code; it applies to both encoders.
        puncture: A 0/1 pattern (bits of a step, period) that repeats over the whole codeword.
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
        self.sent = _sent_bits(self.k, self.outputs, self.constituent.n, puncture)
        self.n = check_int("The codeword length", self.sent.size, 0, MAX_CODEWORD_BITS)
        if self.n < self.k:
            raise SapitError(f"The puncturing leaves {self.n} bits for k={self.k}; keep more.")

    def describe(self) -> dict[str, Any]:
        inner = self.constituent.describe()
        shared = {
            key: inner[key] for key in ("generators", "memory", "termination") if key in inner
        }
        distance = {"constituent_free_distance": inner.get("free_distance")}
        return super().describe() | {"family": "turbo"} | shared | distance

    def _encode(self, messages: Bits) -> Bits:
        inputs = np.stack([messages, self.interleaver.interleave(messages)], axis=1)
        both = self.constituent.encode(inputs).reshape(len(messages), 2 * self.constituent.n)
        return both.take(self.sent, axis=1)

    def _decoder(self, **options: Any) -> Decoder:
        return _TurboDecoder(self, TurboOptions(**options))


def turbo_length(k: int, outputs: int, tail: int, puncture: ArrayLike | None) -> int:
    """The codeword length when each encoder adds `tail` bits, without building the code."""
    keep = _pattern(puncture, outputs)
    periods, rest = divmod(k * (2 * outputs - 1) + 2 * tail, keep.size)
    return int(periods * keep.sum() + keep[:rest].sum())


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


def _sent_bits(k: int, outputs: int, length: int, puncture: ArrayLike | None) -> NDArray[np.intp]:
    """Where each coded bit lies in the two constituent codewords, laid end to end."""
    steps = np.arange(k * outputs).reshape(k, outputs)
    tail = np.arange(k * outputs, length)
    order = np.r_[np.hstack([steps, length + steps[:, 1:]]).ravel(), tail, length + tail]
    keep = _pattern(puncture, outputs)
    return order[keep[np.arange(order.size) % keep.size]]


class _TurboDecoder(Decoder):
    """Two BCJR decoders in turn. A frame stops early once both are sure of the same message."""

    code: TurboCode

    def __init__(self, code: TurboCode, options: TurboOptions) -> None:
        super().__init__(code)
        self.options = options
        self._bcjr = code.constituent.decoder(rule=options.rule)
        self._iterations = options.iterations
        self._early_stop = options.early_stop
        usual = 1.0 if options.rule == "map" else _MAX_LOG_SCALE
        self._scale = usual if options.scale is None else options.scale
        self._systematic = slice(0, code.k * code.outputs, code.outputs)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        code, frames = self.code, len(llr)
        channel = np.zeros((frames, 2 * code.constituent.n), np.float32)
        channel[:, code.sent] = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        first, second = np.split(channel, 2, axis=1)
        own = first[:, self._systematic].copy()
        extrinsic = np.empty_like(channel)
        converged, used = np.zeros(frames, bool), np.zeros(frames, np.int32)
        active, received, from_second = np.arange(frames), own, np.zeros_like(own)
        for iteration in range(1, self._iterations + 1):
            out_first, out_second, from_second, agreed = self._iterate(
                first, second, received, from_second
            )
            done = (agreed & self._early_stop) | (iteration == self._iterations)
            if done.any():
                out_first[:, self._systematic] += from_second
                extrinsic[active[done]] = np.hstack([out_first[done], out_second[done]])
                converged[active], used[active] = agreed, iteration
                active, first, second = active[~done], first[~done], second[~done]
                received, from_second = received[~done], from_second[~done]
            if not active.size:
                break
        posterior = own + extrinsic[:, self._systematic]
        sent = extrinsic.take(code.sent, axis=1)
        return DecoderOutput(hard_decisions(posterior), posterior, sent, converged, used)

    def _iterate(
        self, first: Llrs, second: Llrs, received: Llrs, from_second: Llrs
    ) -> tuple[Llrs, Llrs, Llrs, NDArray[np.bool_]]:
        """Run both decoders, writing their priors into the systematic places of their inputs.

        Returns each one's extrinsic output, the second's for the information bits in their own
        order, and which frames have converged.
        """
        interleaver, systematic = self.code.interleaver, self._systematic
        first[:, systematic] = received + self._scale * from_second
        out_first = self._bcjr(first)
        from_first = out_first.extrinsic[:, systematic]
        second[:, systematic] = interleaver.interleave(received + self._scale * from_first)
        out_second = self._bcjr(second).extrinsic
        from_second = interleaver.deinterleave(out_second[:, systematic])
        posterior = received + from_first + from_second
        sure = np.where(out_first.bits, -posterior, posterior) >= _SURE_LLR
        return out_first.extrinsic, out_second, from_second, np.asarray(sure.all(axis=1))
