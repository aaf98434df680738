"""What the transport blocks of LTE and 5G NR have in common: CRCs and code block segmentation."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.settings import Setting
from sapit_fec.fec.contract import (
    MAX_CODEWORD_BITS,
    NO_EVIDENCE,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
)
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.standards.rate_matching import RateMatched, join_blocks, split_blocks

BLOCK_CRC = Crc("24b")
BITS_PER_SYMBOL = (1, 2, 4, 6, 8, 10)
MAX_LAYERS = 4


@dataclass(frozen=True)
class Transmissions:
    """How a transport block is sent.

    Attributes:
        n: The number of coded bits in each transmission, which the standards call G.
        versions: The redundancy version of each transmission.
        qm: The modulation order Q_m, in bits per symbol.
        layers: The number of MIMO layers. Each code block gets whole symbols on every layer.
        buffer: How many LLRs the receiver can store for the transport block; None for no limit.
    """

    n: int
    versions: tuple[int, ...] = (0,)
    qm: int = 1
    layers: int = 1
    buffer: int | None = None

    def block_lengths(self, k: int, blocks: int) -> list[int]:
        """The rate-matched length E of each code block. The last ones may have a symbol more."""
        unit = self.qm * self.layers
        if self.n % unit:
            below = self.n // unit * unit
            raise SapitError(
                f"n={self.n} must be a multiple of qm x layers = {unit}, such as "
                f"{f'n={below} or ' if below else ''}n={below + unit}."
            )
        total = self.n * len(self.versions)
        check_int(f"With k={k}, the bits of all transmissions", total, k, MAX_CODEWORD_BITS)
        each, longer = divmod(self.n // unit, blocks)
        if not each:
            raise SapitError(f"Each of the {blocks} code blocks needs a symbol; raise n={self.n}.")
        return [unit * each] * (blocks - longer) + [unit * (each + 1)] * longer

    def block_buffer(self, blocks: int, full: int, systematic: int) -> int:
        """The length N_cb of a code block's circular buffer, from `systematic` up to `full`."""
        if self.buffer is None:
            return full
        if self.buffer < systematic * blocks:
            raise SapitError(
                f"buffer={self.buffer} does not hold the systematic bits of the transport block; "
                f"it needs at least buffer={systematic * blocks}, and {full * blocks} for all bits."
            )
        return min(full, self.buffer // blocks)

    def describe(self) -> dict[str, Any]:
        return {
            "bits_per_transmission": self.n,
            "redundancy_versions": list(self.versions),
            "qm": self.qm,
            "layers": self.layers,
        }


def count_blocks(bits: int, longest: int) -> int:
    """The number C of code blocks of at most `longest` bits. If C > 1, each includes a CRC."""
    return 1 if bits <= longest else -(-bits // (longest - BLOCK_CRC.length))


class TransportBlock(Code):
    """A message with its CRC, segmented into code blocks. If there are several, each has a CRC too.

    Args:
        crc: The transport block's CRC.
        blocks: The code that encodes and rate-matches the code blocks, their CRCs included.
    """

    def __init__(self, crc: Crc, blocks: RateMatched) -> None:
        self.crc, self.blocks, self.name = crc, blocks, blocks.name
        self._crc_bits = BLOCK_CRC.length if len(blocks.block_sizes) > 1 else 0
        # (count, size) for each run of consecutive code blocks of one size.
        self._runs = [(len(list(run)), size) for size, run in groupby(blocks.block_sizes)]
        self.k = blocks.k - self._crc_bits * len(blocks.block_sizes) - crc.length
        self.n, self.rules, self.decoder_options = blocks.n, blocks.rules, blocks.decoder_options
        if blocks.k > blocks.n:
            # With its CRCs the rate is above 1, which is a mistake even in a code that will only
            # encode. Building a decoder tests it, and warns that it cannot be decoded even without
            # noise. The decoder itself is not needed.
            blocks.decoder()

    def option_settings(self) -> dict[str, Setting]:
        return self.blocks.option_settings()

    def describe(self) -> dict[str, Any]:
        crcs = {"crc": self.crc.name, "block_crc": BLOCK_CRC.name if self._crc_bits else None}
        count = {"code_blocks": len(self.blocks.block_sizes)}
        return self.blocks.describe() | super().describe() | count | crcs

    def fingerprint(self) -> str:
        return hashlib.sha256(f"{self.crc.name},{self.blocks.fingerprint()}".encode()).hexdigest()

    def segment(self, values: NDArray[Any], omitted: int = 0) -> list[NDArray[Any]]:
        """Cut (frames, bits) into code blocks that each lack `omitted` bits of their size.

        The result has an array (frames, count, size - omitted) for each run of blocks of one size.
        """
        return split_blocks(values, [(count, size - omitted) for count, size in self._runs])

    def without_block_crcs(self, values: NDArray[Any]) -> NDArray[Any]:
        """Drop the code blocks' CRCs from (frames, bits), which leaves the message and its CRC."""
        end = -self._crc_bits if self._crc_bits else None
        return join_blocks([run[..., :end] for run in self.segment(values)])

    def _encode(self, messages: Bits) -> Bits:
        bits = self.crc.attach(messages)
        if self._crc_bits:
            runs = self.segment(bits, self._crc_bits)
            bits = join_blocks([BLOCK_CRC.attach(run) for run in runs])
        return self.blocks.encode(bits)

    def _decoder(self, **options: Any) -> Decoder:
        return _TransportBlockDecoder(self, self.blocks.decoder(**options))


class _TransportBlockDecoder(Decoder):
    """Decodes the code blocks and tests the CRCs, which take no part in the soft output."""

    code: TransportBlock

    def __init__(self, code: TransportBlock, blocks: Decoder) -> None:
        super().__init__(code)
        # `_decide` may decode some frames again for their LLRs. That must not disturb the messages
        # that a decoder with memory keeps between calls, so it uses `_without_memory`.
        self._blocks = self._without_memory = blocks
        self.options = getattr(blocks, "options", None)
        # See `Decoder.revision`.
        self.soft, self.revision = blocks.soft, blocks.revision

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the state in which its previous call ended."""
        decoder = _TransportBlockDecoder(self.code, self._blocks.with_memory())
        decoder._without_memory = self._without_memory
        return decoder

    def _decode(self, llr: Llrs) -> DecoderOutput:
        out = self._blocks(llr)
        bits, crc_ok, block_crc_ok = self._check_crcs(out.bits, lambda frames: out.info_llr[frames])
        info = self.code.without_block_crcs(out.info_llr)[:, : self.code.k].copy()
        return replace(out, bits=bits, info_llr=info, crc_ok=crc_ok, block_crc_ok=block_crc_ok)

    def _decide(self, llr: Llrs) -> Decisions:
        out = self._blocks.decisions(llr)
        bits, crc_ok, _ = self._check_crcs(
            out.bits, lambda frames: self._without_memory(llr[frames]).info_llr
        )
        return Decisions(bits, out.iterations, crc_ok)

    def _check_crcs(
        self, decided: Bits, posteriors: Callable[[NDArray[np.bool_]], Llrs]
    ) -> tuple[Bits, NDArray[np.bool_], NDArray[np.bool_]]:
        """The message (frames, k), `crc_ok` (frames,) and `block_crc_ok` (frames, blocks).

        A code block of which nothing was received is decided as zeros, and zeros satisfy any CRC.
        So a block of zeros fails if most of its posterior LLRs are 0. `posteriors` gives those LLRs
        for the frames in a mask, and is called only if some block is all zeros.
        """
        code, runs = self.code, self.code.segment(decided)
        word = code.without_block_crcs(decided)
        crc_ok = code.crc.holds(word)
        if len(code.blocks.block_sizes) > 1:
            block_ok = np.hstack([BLOCK_CRC.holds(run) for run in runs])
        else:
            block_ok = crc_ok[:, None].copy()
        is_zero = np.hstack([run.max(axis=2) == 0 for run in runs])
        if (has_zero_block := np.asarray(is_zero.any(axis=1))).any():
            no_evidence = abs(posteriors(has_zero_block)) < NO_EVIDENCE
            erased = np.hstack([run.mean(axis=2) > 0.5 for run in code.segment(no_evidence)])
            block_ok[has_zero_block] &= ~(erased & is_zero[has_zero_block])
        return word[:, : code.k].copy(), crc_ok & block_ok.all(axis=1), block_ok
