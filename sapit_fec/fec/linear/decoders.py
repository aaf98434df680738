"""Ordered-statistics (OSD) and exact MAP decoders, as subclasses of `fec.contract.Decoder`.

docs/glossary.md defines rule.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import LLR_LIMIT, Code, Decoder, DecoderOutput, hard_decisions
from sapit_fec.fec.linear.minimal_trellis import BlockTrellis
from sapit_fec.fec.linear.options import LinearOptions
from sapit_fec.fec.linear.osd_kernels import OsdBuffers, decode_frames
from sapit_fec.fec.linear.soft_list import ListStatistics, whole_vectors
from sapit_fec.fec.linear.structure import generator_of

MAX_LENGTH = 1024
MAX_STATES = 1 << 22
"""The limit on n * 2^min(k, n - k) for exact MAP."""
MAX_LIST_WORK = 1 << 32
"""The limit on a list decoder's steps for one frame. That many take about a second."""

_BITS_PER_SLICE = 1 << 15


def linear_rules(n: int, k: int) -> tuple[str, ...]:
    """The rules that a linear code of this size is short enough for."""
    if n > MAX_LENGTH:
        return ()
    return ("map", "osd") if n << min(k, n - k) <= MAX_STATES else ("osd",)


def linear_decoder(code: Code, options: LinearOptions) -> Decoder:
    return (_MapDecoder if options.rule == "map" else _OsdDecoder)(code, options)


def frame_slices(frames: int, width: int) -> Iterator[slice]:
    """Slices of a batch, in multiples of 16 frames, whose scratch arrays fit in the cache."""
    step = whole_vectors(max(_BITS_PER_SLICE // width, 1))  # Rounded up to a multiple of 16.
    return (slice(start, start + step) for start in range(0, frames, step))


class _GeneratorDecoder(Decoder):
    """Maps LLRs to the columns of the code's `Generator`, decodes those, and maps them back.

    The columns are the coded bits that depend on the message (`varying`), and then any message bits
    that are not sent, whose LLRs are 0. `offset` is the codeword of the zero message. It is not 0
    if the code inverts some bits, and `_signs` undoes that.
    """

    def __init__(self, code: Code, options: LinearOptions) -> None:
        super().__init__(code)
        self.options = options
        self._generator = generator_of(code, f"The rule {options.rule}")
        self._signs = 1 - 2 * self._generator.offset.astype(np.float32)

    def _columns(self, llr: Llrs) -> Llrs:
        matrix, varying, _, _ = self._generator
        columns = np.zeros((len(llr), matrix.shape[1]), np.float32)
        columns[:, : varying.size] = (llr * self._signs).take(varying, axis=1)
        return np.clip(columns, -LLR_LIMIT, LLR_LIMIT, out=columns)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        _, varying, message, _ = self._generator
        columns = self._columns(llr)
        column_extrinsic, words = self._decode_columns(columns)
        extrinsic = np.full(llr.shape, LLR_LIMIT, np.float32)
        extrinsic[:, varying] = column_extrinsic[:, : varying.size]
        info_llr = (columns + column_extrinsic).take(message, axis=1)
        return DecoderOutput(words.take(message, axis=1), info_llr, extrinsic * self._signs)

    @abstractmethod
    def _decode_columns(self, llr: Llrs) -> tuple[Llrs, Bits]:
        """The extrinsic LLR and the decision of each column."""


class _MapDecoder(_GeneratorDecoder):
    def __init__(self, code: Code, options: LinearOptions) -> None:
        super().__init__(code, options)
        matrix, sent = self._generator.matrix, self._generator.varying.size
        hidden = np.arange(sent, matrix.shape[1])  # The message bits that are not sent.
        # Each hidden bit can double the states, so each gets a trellis of its own. But no trellis
        # has more than 2^k states, so one serves them all if that is at most 2^4 times 2^(n - k).
        together = code.k <= code.n - code.k + 4
        self._passes = []
        work = 0
        for group in np.array_split(hidden, 1 if together else max(hidden.size, 1)):
            columns = np.r_[:sent, group]
            trellis = BlockTrellis.of(matrix[:, columns])
            self._passes.append((columns, trellis))
            work += (states := sum(trellis.states.tolist()))
            if states > 2 * MAX_STATES or work > 32 * MAX_STATES:
                raise SapitError(
                    f"The message of {code.name} is not among its coded bits, so exact MAP would "
                    f"exceed the limit of {2 * MAX_STATES:,} states in a trellis or "
                    f"{32 * MAX_STATES:,} in all. Use the rule osd."
                )

    def _decode_columns(self, llr: Llrs) -> tuple[Llrs, Bits]:
        extrinsic = np.empty_like(llr)
        for columns, trellis in self._passes:
            extrinsic[:, columns] = trellis.extrinsic(llr[:, columns])
        return extrinsic, hard_decisions(llr + extrinsic)


class _OsdDecoder(_GeneratorDecoder):
    """Decides for the likeliest of the candidate codewords."""

    def __init__(self, code: Code, options: LinearOptions) -> None:
        super().__init__(code, options)
        k, n = self._generator.matrix.shape
        self._order = min(options.order, k)
        sizes = [sum(math.comb(k, i) for i in range(o + 1)) for o in range(self._order + 1)]
        if sizes[-1] * n > MAX_LIST_WORK:
            highest = sum(size * n <= MAX_LIST_WORK for size in sizes) - 1
            raise SapitError(
                f"order={options.order} would try {sizes[-1]:.3g} codewords of {code.name} for "
                f"each frame. The limit for this code is order={highest}."
            )
        # Pack each column of the generator into uint32 words of 32 rows.
        padded = np.zeros((n, -(-k // 32) * 32), np.uint8)
        padded[:, :k] = self._generator.matrix.T
        packed = np.packbits(padded, axis=1, bitorder="little").view("<u4")
        self._packed = np.ascontiguousarray(packed.T, np.uint32)

    def _decode_columns(self, llr: Llrs, soft: bool = True) -> tuple[Llrs, Bits]:
        k, n = self._generator.matrix.shape
        extrinsic, words = np.empty_like(llr), np.empty(llr.shape, np.uint8)
        buffers = OsdBuffers.new(k, n, self._order)
        for part in frame_slices(len(llr), n):
            listed = ListStatistics(llr[part])
            rankings = np.argsort(-abs(listed.llr), axis=1, kind="stable")
            # The kernel fills each bit's statistics, the best metric and the list's total weight.
            results = words[part], soft, listed.per_bit, listed.best, listed.total
            decode_frames(self._packed, rankings, k, self._order, buffers, *results)
            if soft:
                extrinsic[part] = listed.extrinsic(k, self._order)
        return extrinsic, words

    def _decide(self, llr: Llrs) -> Bits:
        words = self._decode_columns(self._columns(llr), soft=False)[1]
        return words.take(self._generator.message, axis=1)
