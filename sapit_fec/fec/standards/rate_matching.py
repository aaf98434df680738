"""Rate matching: a codeword that is any selection of the bits of one or more code blocks."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.settings import Setting
from sapit_fec.fec.contract import Code, Decisions, Decoder, DecoderOutput
from sapit_fec.fec.rate_recovery import RateRecovery


@dataclass(frozen=True)
class BlockGroup:
    """`count` code blocks of one code. Each has `size` bits, and then filler bits up to its k."""

    code: Code
    count: int
    size: int


class RateMatched(Code):
    """The message is cut into code blocks, each is encoded, and some of the coded bits are sent.

    The mother codeword is the codewords of all code blocks, end to end.

    Args:
        groups: The code blocks, in order. Their codes take the same decoder options.
        sent: The position of each sent bit in the mother codeword. Positions may be left out or
            repeated.
        description: The entries that `describe` adds to those of any code.
        shortened: The positions that are 0 for every message, and are not sent.
        leading: The number of filler bits before the message in the first code block, as in LTE.
    """

    def __init__(
        self,
        groups: Sequence[BlockGroup],
        sent: ArrayLike,
        name: str,
        description: dict[str, Any],
        shortened: ArrayLike = (),
        leading: int = 0,
    ) -> None:
        self.groups, self.leading, self.name = groups, leading, name
        self._description = description
        length = sum(group.count * group.code.n for group in groups)
        self.recovery = RateRecovery(sent, shortened, length)
        self.block_sizes = [group.size for group in groups for _ in range(group.count)]
        self.block_sizes[0] -= leading
        self.k, self.n = sum(self.block_sizes), self.recovery.sent.size
        # A rule is a decoding algorithm. The rules and options are those of the code blocks.
        self.rules, self.decoder_options = groups[0].code.rules, groups[0].code.decoder_options

    def option_settings(self) -> dict[str, Setting]:
        return self.groups[0].code.option_settings()

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._description

    def fingerprint(self) -> str:
        layout = [(group.code.fingerprint(), group.count, group.size) for group in self.groups]
        digest = hashlib.sha256(f"{layout},{self.leading},{self.n}".encode())
        digest.update(np.r_[self.recovery.sent, self.recovery.shortened].astype("<u4").tobytes())
        return digest.hexdigest()

    def _may_lose_information(self) -> bool:
        """Bits may be left out, so `Code.decoder` tests that noiseless frames decode, or warns."""
        return True

    def _encode(self, messages: Bits) -> Bits:
        frames, codewords = len(messages), []
        padded = np.pad(messages, ((0, 0), (self.leading, 0))) if self.leading else messages
        parts = split_blocks(padded, [(group.count, group.size) for group in self.groups])
        for group, part in zip(self.groups, parts, strict=True):
            blocks = np.zeros((frames, group.count, group.code.k), np.uint8)
            blocks[..., : group.size] = part
            codewords.append(group.code.encode(blocks))
        # `RateRecovery` maps both ways. `match` is rate matching, which picks the sent bits.
        return self.recovery.match(join_blocks(codewords))

    def _decoder(self, **options: Any) -> Decoder:
        return _RateMatchedDecoder(self, [group.code.decoder(**options) for group in self.groups])


class _RateMatchedDecoder(Decoder):
    """Does rate recovery, and then decodes all code blocks of a group in one call.

    A frame has converged if all its code blocks have, and its iteration count is their largest.
    """

    code: RateMatched

    def __init__(self, code: RateMatched, decoders: list[Decoder]) -> None:
        super().__init__(code)
        self._decoders = decoders
        self.options = getattr(decoders[0], "options", None)
        # See `Decoder.revision`.
        self.soft, self.revision = decoders[0].soft, max(one.revision for one in decoders)

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the state in which its previous call ended."""
        return _RateMatchedDecoder(self.code, [one.with_memory() for one in self._decoders])

    def _decode(self, llr: Llrs) -> DecoderOutput:
        recovery = self.code.recovery
        mother = recovery.recover(llr)
        outs = [decoder(blocks) for decoder, blocks in self._inputs(mother)]
        extrinsic = join_blocks([out.extrinsic for out in outs])
        return DecoderOutput(
            self._message([out.bits for out in outs]),
            self._message([out.info_llr for out in outs]),
            recovery.extrinsic(extrinsic, mother, llr) if self.soft else recovery.match(extrinsic),
            _over_blocks(np.all, [out.converged for out in outs]),
            _over_blocks(np.max, [out.iterations for out in outs]),
            soft=self.soft,
        )

    def _decide(self, llr: Llrs) -> Decisions:
        mother = self.code.recovery.recover(llr)
        outs = [decoder.decisions(blocks) for decoder, blocks in self._inputs(mother)]
        iterations = _over_blocks(np.max, [out.iterations for out in outs])
        return Decisions(self._message([out.bits for out in outs]), iterations)

    def _inputs(self, mother: Llrs) -> list[tuple[Decoder, Llrs]]:
        """Each decoder with the LLRs of its blocks, (frames, count, n)."""
        parts = split_blocks(mother, [(group.count, group.code.n) for group in self.code.groups])
        return list(zip(self._decoders, parts, strict=True))

    def _message(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        pairs = zip(self.code.groups, parts, strict=True)
        padded = join_blocks([part[..., : group.size] for group, part in pairs])
        return np.ascontiguousarray(padded[:, self.code.leading :])


def split_blocks(frames: NDArray[Any], shapes: Sequence[tuple[int, int]]) -> list[NDArray[Any]]:
    """Split (frames, total) into an array (frames, blocks, width) for each (blocks, width)."""
    ends = np.cumsum([blocks * width for blocks, width in shapes])
    parts = np.split(frames, ends[:-1], axis=1)
    return [part.reshape(len(frames), *shape) for part, shape in zip(parts, shapes, strict=True)]


def join_blocks(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Join arrays (frames, blocks, width) into (frames, total), with the blocks end to end."""
    flat = [part.reshape(len(part), part.shape[1] * part.shape[2]) for part in parts]
    return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)


def _over_blocks(reduce: Any, parts: list[Any]) -> Any:
    return None if parts[0] is None else reduce(np.concatenate(parts, axis=1), axis=1)
