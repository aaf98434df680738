"""Bounded-distance and Chase decoding of the cyclic codes."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.algebraic.chase_kernels import evaluate_candidates, least_reliable
from sapit_fec.fec.algebraic.division import Divider
from sapit_fec.fec.algebraic.locators import Locator
from sapit_fec.fec.algebraic.options import AlgebraicOptions
from sapit_fec.fec.contract import Code, Decoder, DecoderOutput, hard_decisions
from sapit_fec.fec.linear.decoders import MAX_LIST_WORK, frame_slices
from sapit_fec.fec.linear.soft_list import INFINITE_METRIC, ListStatistics, whole_vectors
from sapit_fec.simd.memory import aligned_zeros
from sapit_fec.simd.tiles import new_tile
from sapit_fec.simd.vector import LANES

Flags = NDArray[np.bool_]

_NO_ERASURES = np.zeros((0, 0), np.uint8)
_MAX_SYMBOLS_TIMES_T = 1 << 22


class BoundedDistanceCode(Code):
    """What the decoders need from a code: a word's remainder modulo g(x), and its error pattern.

    Attributes:
        t: The number of symbol errors that it corrects.
        symbol_bits: Bits in a symbol, the most significant first.
        extended: Whether the last bit is an overall parity bit.
    """

    t: int
    symbol_bits = 1
    extended = False

    @cached_property
    def divider(self) -> Divider:
        return Divider(self._feedback(), self.k)

    @cached_property
    def locator(self) -> Locator:
        return self._locator()

    @abstractmethod
    def _feedback(self) -> Bits:
        """The matrix `feedback` of the code's `Divider`."""

    @abstractmethod
    def _locator(self) -> Locator:
        """Build the tables that find errors."""


class AlgebraicDecoder(Decoder):
    """Corrects e errors and f erasures if 2e + f is below the designed distance.

    An erasure is an LLR of 0. For a frame that it cannot correct, `converged` is false and
    `info_llr` has the received signs, with 0 for an erasure. Its `bits` are the received ones too,
    unless filling the erased bits with zeros (or, in a binary code, ones) led to a codeword.
    """

    code: BoundedDistanceCode
    soft = False

    def __init__(self, code: BoundedDistanceCode, options: AlgebraicOptions) -> None:
        super().__init__(code)
        self.options = options

    def _decode(self, llr: Llrs) -> DecoderOutput:
        bits, found = self._correct(llr)
        out = DecoderOutput.of_decisions(bits, self.code.n, converged=found)
        if ((failed_llr := llr[~found]) == 0).any():
            out.info_llr[~found] = np.sign(failed_llr[:, : self.code.k])
        return out

    def _decide(self, llr: Llrs) -> Bits:
        return self._correct(llr)[0]

    def _correct(self, llr: Llrs) -> tuple[Bits, Flags]:
        code, words, erased = self.code, hard_decisions(llr), llr == 0
        if not erased.any():
            found = self._flip_errors(words)
        elif code.symbol_bits > 1:
            symbols = erased.reshape(len(llr), -1, code.symbol_bits).any(axis=2)
            found = self._flip_errors(words, symbols.view(np.uint8))
            # With more erasures than parity symbols, the locator took the erased bits to be 0.
            found &= symbols.sum(axis=1) * code.symbol_bits <= code.n - code.k
        else:
            found = self._decode_erasures(words, erased)
        return words[:, : code.k].copy(), found

    def _decode_erasures(self, words: Bits, erased: Flags) -> Flags:
        """Decode a binary word twice, with zeros and with ones for its erased bits.

        One of the two fillings is right in at least half of those bits. A codeword counts as found
        only if 2e + f < d, since beyond that others may fit as well.
        """
        received, other = words.copy(), words | erased
        found, other_found = self._flip_errors(words), self._flip_errors(other)
        errors = [np.count_nonzero((w != received) & ~erased, axis=1) for w in (words, other)]
        better = other_found & (~found | (errors[1] < errors[0]))
        words[better] = other[better]
        distance = 2 * np.where(better, errors[1], errors[0]) + np.count_nonzero(erased, axis=1)
        return (found | other_found) & (distance <= 2 * self.code.t + self.code.extended)

    def _flip_errors(self, words: Bits, erased: Bits = _NO_ERASURES) -> Flags:
        """Correct words in place, and return which of them are now codewords."""
        code = self.code
        remainders, odd = code.divider.divide(words)
        # With no Chase test positions there is one test pattern, so `counts` is (frames, 1): the
        # number of errors, or -1 for a failure. `odd` is 1 for a word of odd weight.
        no_tests = np.empty((len(words), 0), np.int32)
        counts, error_bits = code.locator.locate(remainders, no_tests, erased)
        if code.extended:
            last_is_wrong = (counts[:, 0] + odd) & 1
            counts[counts[:, 0] + last_is_wrong > code.t] = -1
            words[:, -1] ^= (last_is_wrong == 1) & (counts[:, 0] >= 0)
        frames, errors = np.nonzero(np.arange(counts.max(initial=0)) < counts)
        words[frames, error_bits[frames, 0, errors]] ^= 1
        return counts[:, 0] >= 0


class ChaseDecoder(Decoder):
    """Decodes each test pattern on the least reliable bits, and picks the likeliest codeword.

    If it finds none, it returns the hard decisions, and `converged` is false for the frame.
    """

    code: BoundedDistanceCode

    def __init__(self, code: BoundedDistanceCode, options: AlgebraicOptions) -> None:
        super().__init__(code)
        self.options = options
        self._positions = min(options.positions, code.n - code.extended)
        size = code.n // code.symbol_bits * code.t
        if size > _MAX_SYMBOLS_TIMES_T:
            raise SapitError(
                f"{code.name} is too large for the rule chase: its length times t is {size:,}, "
                f"and the limit is {_MAX_SYMBOLS_TIMES_T:,}. Use the rule algebraic."
            )
        if size << self._positions > MAX_LIST_WORK:
            raise SapitError(
                f"positions={options.positions} would take too long with {code.name}. The limit "
                f"for this code is positions={(MAX_LIST_WORK // size).bit_length() - 1}."
            )

    def _decode(self, llr: Llrs) -> DecoderOutput:
        return DecoderOutput(*self._search(llr, soft=True))

    def _decide(self, llr: Llrs) -> Bits:
        return self._search(llr, soft=False)[0]

    def _search(self, llr: Llrs, soft: bool) -> tuple[Bits, Llrs, Llrs, Flags]:
        """The fields of a `DecoderOutput`. Unless `soft`, the LLRs have no columns."""
        code, count = self.code, self._positions
        words, found = hard_decisions(llr), np.empty(len(llr), bool)
        info_llr = np.empty((len(llr), code.k * soft), np.float32)
        extrinsic = np.empty((len(llr), code.n * soft), np.float32)
        remainders, odd = code.divider.divide(words)
        # Scratch buffers, which `least_reliable` and `evaluate_candidates` describe.
        tile, ranked = new_tile(), aligned_zeros((count, 2, LANES))
        abs_llr, flips = aligned_zeros(whole_vectors(code.n)), np.empty(1 << count, np.int32)
        scratch = abs_llr, aligned_zeros((4, whole_vectors(1 << count))), flips
        # A frame needs 4 n numbers in `ListStatistics`, and 2^count t symbol_bits error positions.
        # The larger, divided by 4, is its width.
        for part in frame_slices(len(llr), max(code.n, code.t * code.symbol_bits << count >> 2)):
            listed = ListStatistics(llr[part])
            tested = np.empty((listed.frames, count), np.int32)
            least_reliable(listed.per_bit, code.n - code.extended, tile, ranked, tested)
            corrections = code.locator.locate(remainders[part], tested, _NO_ERASURES)
            # The kernel fills each bit's statistics, the best metric and the list's total weight.
            results = words[part], soft, listed.per_bit, listed.best, listed.total
            evaluate_candidates(tested, *corrections, odd[part], code.extended, *results, *scratch)
            found[part] = listed.best[: listed.frames] < INFINITE_METRIC / 2
            if soft:
                extrinsic[part] = listed.extrinsic(code.k, code.t, code.symbol_bits)
                np.add(listed.llr[:, : code.k], extrinsic[part, : code.k], out=info_llr[part])
        return words[:, : code.k].copy(), info_llr, extrinsic, found
