"""Code block segmentation: a message that is split over several polar codes."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import LLR_LIMIT, Code, Decisions, Decoder, DecoderOutput
from sapit_fec.fec.polar.code import PolarCode
from sapit_fec.fec.polar.options import PolarOptions


class SegmentedCode(Code):
    """Sends the codewords of `blocks`, each with its own CRC, and then zeros up to `n` bits."""

    _options = PolarOptions

    def __init__(self, blocks: Sequence[PolarCode], n: int, name: str) -> None:
        self.blocks, self.n, self.name = blocks, n, name
        self.k = sum(block.k for block in blocks)

    def describe(self) -> dict[str, Any]:
        return self.blocks[-1].describe() | super().describe() | {"blocks": len(self.blocks)}

    def fingerprint(self) -> str:
        parts = [super().fingerprint(), *(block.fingerprint() for block in self.blocks)]
        return hashlib.sha256(",".join(parts).encode()).hexdigest()

    def _encode(self, messages: Bits) -> Bits:
        parts = np.split(messages, np.cumsum([block.k for block in self.blocks]), axis=1)
        words = [block.encode(part) for block, part in zip(self.blocks, parts, strict=False)]
        return _join_and_pad(words, self.n, 0)

    def _decoder(self, **options: Any) -> Decoder:
        return _SegmentDecoder(self, options)


class _SegmentDecoder(Decoder):
    def __init__(self, code: SegmentedCode, options: dict[str, Any]) -> None:
        super().__init__(code)
        self.options = PolarOptions(**options)
        self._decoders = [block.decoder(**options) for block in code.blocks]
        self._ends = np.cumsum([block.n for block in code.blocks])
        self.soft = self._decoders[0].soft

    def _block_inputs(self, llr: Llrs) -> list[tuple[Decoder, Llrs]]:
        return list(zip(self._decoders, np.split(llr, self._ends, axis=1), strict=False))

    def _decide(self, llr: Llrs) -> Decisions:
        outs = [decoder.decisions(part) for decoder, part in self._block_inputs(llr)]
        bits = np.hstack([out.bits for out in outs])
        iterations = _reduce_blocks(outs, "iterations", np.max)
        return Decisions(bits, iterations, _reduce_blocks(outs, "crc_ok", np.all))

    def _decode(self, llr: Llrs) -> DecoderOutput:
        outs = [decoder(part) for decoder, part in self._block_inputs(llr)]
        # The padding is known to be 0, so its extrinsic LLR is the largest possible. A hard
        # decoder, whose `soft` is false, gives 0 for every bit.
        return DecoderOutput(
            np.hstack([out.bits for out in outs]),
            np.hstack([out.info_llr for out in outs]),
            _join_and_pad([out.extrinsic for out in outs], self.code.n, LLR_LIMIT * self.soft),
            converged=_reduce_blocks(outs, "converged", np.all),
            iterations=_reduce_blocks(outs, "iterations", np.max),
            crc_ok=_reduce_blocks(outs, "crc_ok", np.all),
            block_crc_ok=np.column_stack([np.asarray(out.crc_ok) for out in outs]),
            soft=self.soft,
        )


def _join_and_pad(parts: list[Any], n: int, filler: float) -> Any:
    joined = np.hstack(parts)
    return np.pad(joined, ((0, 0), (0, n - joined.shape[1])), constant_values=filler)


def _reduce_blocks(outs: Sequence[Any], name: str, reduce: Any) -> Any:
    """Reduce an attribute of the code blocks' outputs to one value per frame, or None."""
    values = [getattr(out, name) for out in outs]
    return None if values[0] is None else reduce(values, axis=0)
