"""Iterative receivers, split into the two soft-in soft-out blocks that an EXIT chart shows.

The two components exchange LLRs of the same bits. Interleaving happens inside them, so both take
and return those bits in the same order.

docs/glossary.md defines frame.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.concatenated.serial import ConcatenatedCode, IterativeDecoder
from sapit_fec.fec.contract import LLR_LIMIT, Code, require_soft
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.turbo.code import TurboCode
from sapit_fec.fec.turbo.decoder import TurboDecoder
from sapit_fec.link.channels.contract import detector_of, send_codewords
from sapit_fec.link.channels.swept import SweptChannel

_SHORT_INTERLEAVER = 5000


class Components(NamedTuple):
    """The two soft blocks of a loop, for one set of received frames.

    Attributes:
        bits: The true values of the exchanged bits, with the frames along the first axis.
        first: Takes prior LLRs of those bits and returns extrinsic LLRs.
        second: Does the same, and also returns its decisions on the messages (frames, k).
    """

    bits: Bits
    first: Callable[[Llrs], Llrs]
    second: Callable[[Llrs], tuple[Llrs, Bits]]

    def soft_block(self, index: int) -> Callable[[Llrs], Llrs]:
        """The first (0) or the second (1) component, as a function that returns only LLRs."""
        return self.first if index == 0 else lambda prior: self.second(prior)[0]


class Loop(ABC):
    """A code, and the two components that iterate to decode it.

    Attributes:
        roles: A short name for each component.
        length: The number of exchanged bits in a frame.
        iterations: The limit on the iterations that the user set, if any.
        stop_options: The decoder's options for early stopping. A chart ignores them, since it runs
            the loop itself.
        second_sees_channel: If false, the second component's curve is the same at every SNR.
    """

    code: Code
    roles: tuple[str, str]
    length: int
    iterations: int | None = None
    stop_options: tuple[str, ...] = ()
    second_sees_channel = False

    @abstractmethod
    def components(
        self, channel: Any, messages: Bits, rng: np.random.Generator, *, with_memory: bool = False
    ) -> Components:
        """Send messages (frames, k). If `with_memory`, a decoder keeps its state between calls."""

    def caveats(self) -> list[str]:
        """Warnings if the priors of a real run will not be independent, as the curves assume."""
        if self.length >= _SHORT_INTERLEAVER:
            return []
        return [
            f"The curves assume a long interleaver, and that of {self.code.name} has "
            f"{self.length:,} bits. A real run may need a better channel than the threshold."
        ]


class ParallelLoop(Loop):
    """The two constituent decoders of a turbo code. Both know the systematic channel LLRs."""

    code: TurboCode
    roles = "first decoder", "second decoder"
    stop_options = ("early_stop",)
    second_sees_channel = True

    def __init__(self, code: TurboCode, decoder: TurboDecoder, options: Mapping[str, Any]) -> None:
        if decoder.options.precision != "float32":
            raise SapitError(
                f"The {decoder.options.precision} turbo decoder has no EXIT chart. "
                "Leave precision at float32."
            )
        self.code, self.length, self.iterations = code, code.k, options.get("iterations")
        self._decoder = code.constituent.decoder(rule=decoder.options.rule)
        self._scale = np.float32(decoder.scale)
        self._systematic = slice(0, code.k * code.outputs, code.outputs)

    def components(
        self, channel: Any, messages: Bits, rng: np.random.Generator, *, with_memory: bool = False
    ) -> Components:
        code, interleaver = self.code, self.code.interleaver
        both = np.zeros((len(messages), 2 * code.constituent.n), np.float32)
        both[:, code.sent] = send_codewords(code.encode(messages), channel, rng, code.rate)
        upper, lower = np.split(both, 2, axis=1)
        lower[:, self._systematic] = interleaver.interleave(upper[:, self._systematic])

        def second(prior: Llrs) -> tuple[Llrs, Bits]:
            extrinsic, decided = self._decode(lower, interleaver.interleave(prior))
            return interleaver.deinterleave(extrinsic), interleaver.deinterleave(decided)

        return Components(messages, lambda prior: self._decode(upper, prior)[0], second)

    def _decode(self, llr: Llrs, prior: Llrs) -> tuple[Llrs, Bits]:
        with_prior = llr.copy()
        with_prior[:, self._systematic] += prior
        out = self._decoder(with_prior)
        return self._scale * out.extrinsic[:, self._systematic], out.bits


class SerialLoop(Loop):
    """The inner and the outer decoder of a concatenation."""

    code: ConcatenatedCode
    roles = "inner decoder", "outer decoder"

    def __init__(self, decoder: IterativeDecoder, options: Mapping[str, Any]) -> None:
        self.code = code = decoder.code
        self.length = code.depth * code.outer.n  # A frame has `depth` outer codewords.
        self._outer, self._inner, loop_options = decoder.parts
        self._scale = np.float32(loop_options.scale)
        # An option without the prefix loop_ applies to this loop only if neither decoder iterates.
        part_iterates = any("iterations" in part.decoder_options for part in code.parts.values())
        limit = None if part_iterates else options.get("iterations")
        self.iterations = options.get("loop_iterations", limit)
        self.stop_options = ("loop_early_stop",) + (() if part_iterates else ("early_stop",))

    def components(
        self, channel: Any, messages: Bits, rng: np.random.Generator, *, with_memory: bool = False
    ) -> Components:
        # `form` is a systematic form of the inner code, whose decoder takes priors on the message.
        code, form, frames = self.code, self.code.systematic_inner, len(messages)
        assert form is not None
        llr = send_codewords(code.encode(messages), channel, rng, code.rate)
        words = llr.reshape(frames, code.inner_words, code.inner.n)

        def inner(prior: Llrs) -> Llrs:
            # The zeros that pad the last inner message are known, so they get the largest LLR.
            out = form.decode(self._inner, words, code.to_inner(prior, LLR_LIMIT))
            return code.to_outer(self._scale * out.info_llr)

        def outer(prior: Llrs) -> tuple[Llrs, Bits]:
            out = self._outer(prior)
            return self._scale * out.extrinsic, out.bits.reshape(messages.shape)

        return Components(code.outer.encode(messages.reshape(frames, code.depth, -1)), inner, outer)

    def caveats(self) -> list[str]:
        # The random graph of an LDPC code is its own interleaver.
        if self.code.interleaver or isinstance(self.code.outer, LdpcCode):
            return super().caveats()
        return [
            f"The curves assume a long interleaver, and {self.code.name} has none, so a real run "
            'will not follow them. Write "OUTER + interleaver=random + INNER".'
        ]


class DemappingLoop(Loop):
    """A demapper and a decoder, as `ber awgn --demap-iterations` runs them."""

    roles = "demapper", "decoder"

    def __init__(self, code: Code, options: Mapping[str, Any], iterations: int | None) -> None:
        self.code, self.length, self.iterations = code, code.n, iterations
        self._decoder = require_soft(code.decoder(**options), "An EXIT chart")

    def components(
        self, channel: Any, messages: Bits, rng: np.random.Generator, *, with_memory: bool = False
    ) -> Components:
        decoder = self._decoder.with_memory() if with_memory else self._decoder

        def decode(llr: Llrs) -> tuple[Llrs, Bits]:
            out = decoder(llr)
            return out.extrinsic, out.bits

        codewords = self.code.encode(messages)
        return Components(codewords, self._detector(codewords, channel, rng), decode)

    def _detector(
        self, codewords: Bits, channel: Any, rng: np.random.Generator
    ) -> Callable[[Llrs], Llrs]:
        return channel.demapper(codewords, rng, self.code.rate)


class ReceiverLoop(DemappingLoop):
    """The detector of any channel and a decoder, as `ber` runs them."""

    roles = "detector", "decoder"

    def __init__(
        self, code: Code, options: Mapping[str, Any], iterations: int | None, swept: SweptChannel
    ) -> None:
        super().__init__(code, options, iterations)
        self._swept = swept

    def caveats(self) -> list[str]:
        return [*super().caveats(), *self._swept.caveats()]

    def detector_alone(
        self, channel: Any, bits: int, rng: np.random.Generator
    ) -> tuple[Callable[[Llrs], Llrs], Bits]:
        """The detector of at least `bits` uncoded bits, and those bits."""
        sent, detector = self._swept.random_frames(channel, bits, rng)
        return detector, sent

    def _detector(
        self, codewords: Bits, channel: Any, rng: np.random.Generator
    ) -> Callable[[Llrs], Llrs]:
        return detector_of(codewords, channel, rng, self.code.rate)


def concatenation_loop(code: Code, options: Mapping[str, Any]) -> Loop:
    """The loop inside the decoder of a parallel or a serial concatenation."""
    decoder = code.decoder(**options)
    if isinstance(code, TurboCode) and isinstance(decoder, TurboDecoder):
        return ParallelLoop(code, decoder, options)
    if isinstance(decoder, IterativeDecoder):
        return SerialLoop(decoder, options)
    if isinstance(code, ConcatenatedCode):
        raise SapitError(
            f"{code.name} is decoded in one pass, so it has no chart. Both decoders need soft "
            "output, and the inner one must take priors on its message."
        )
    raise SapitError(
        f"{code.name} is not decoded by two built-in component decoders. Name a code such as "
        'turbo:13,15, lte-turbo or "conv:7,5 + interleaver=random + accumulator". '
        "'exit --code' measures any single decoder."
    )
