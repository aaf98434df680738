"""The code of a generator matrix: messages encode as m G, and H follows from G."""

import hashlib
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.fec.contract import Code, Decoder, DecoderOutput
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.encoder import Encoder
from sapit_fec.fec.ldpc.matrix import (
    Indices,
    Matrix,
    as_matrix,
    check_size,
    from_entries,
    row_of_entries,
)
from sapit_fec.fec.linear.structure import is_linear

MAX_ELIMINATION = 1 << 27
_MAX_GENERATOR = 1 << 32
_DENSE_CHECK = 16
_TERMS_PER_BATCH = 1 << 24


class _Systematic(NamedTuple):
    """G with independent rows, and the same code as `reduced`, whose `positions` are an identity.

    The message is `recovery` times the bits at those positions; None if it is those bits.
    """

    G: Matrix
    reduced: Matrix
    positions: Indices
    recovery: Matrix | None


class GeneratorCode(LdpcCode):
    """The code whose words are m G. Rows of G that are sums of earlier ones are left out.

    Args:
        G: Zeros and ones, dense or SciPy sparse, (k, columns).
        H: Checks to decode with, if they are those of this code. Otherwise H is derived.
        options: As for `LdpcCode`. Only a G that holds an identity can be shortened.

    Attributes:
        info_positions: The columns that carry the message or, if no columns do, that determine it.
    """

    def __init__(self, G: Any, H: Matrix | None = None, **options: Any) -> None:
        self.G, reduced, self._positions, self._recovery = _systematic(as_matrix(G))
        k, columns = self.G.shape
        if k == columns:
            raise SapitError(
                f"G has rank {k} and {columns} columns, so the code has no redundancy. Keep only "
                "the rows that carry information."
            )
        if self._recovery is not None and options.get("k") not in (None, k):
            raise SapitError(
                "Only a systematic code can be shortened, and G holds no identity matrix."
            )
        self.has_own_checks = H is not None and _are_checks_of(H, self.G)
        super().__init__(H if self.has_own_checks else _checks(reduced, self._positions), **options)

    def fingerprint(self) -> str:
        parts = (part.astype("<i4").tobytes() for part in (self.G.indptr, self.G.indices))
        return hashlib.sha256(super().fingerprint().encode() + b"".join(parts)).hexdigest()

    def _prepare_encoding(self) -> Indices:
        # With the message in k columns of its own, each bit of m G is one check away.
        identity = sparse.eye_array(self.G.shape[1], dtype=np.uint8)
        self._encoder = Encoder(as_matrix(sparse.hstack([self.G.T, identity])))
        return self._positions

    def _encoding(self) -> str:
        return "m G" if self._recovery is None else "m G, not systematic"

    def _encode(self, messages: Bits) -> Bits:
        first = self._encoder.info_positions
        return self._encoder.encode(messages, first[: self.k], self.sent + np.int32(first.size))

    def _decoder(self, **options: Any) -> Decoder:
        if not self.has_own_checks and self.H.nnz > _DENSE_CHECK * self.H.shape[0]:
            warnings.warn(
                f"The H derived for {self.name} is dense, and belief propagation does poorly on "
                "it. Give the code's sparse H instead"
                + (", or use the rule osd." if "osd" in self.rules else "."),
                SapitWarning,
                stacklevel=2,
            )
        decoder = super()._decoder(**options)
        return decoder if self._recovery is None else _MessageDecoder(self, decoder, self._recovery)


def generator_matrix(code: Code) -> Matrix:
    """The G (k, n) of any linear code, from the codewords of single ones."""
    if code.k * code.n > _MAX_GENERATOR:
        raise SapitError(
            f"The generator matrix of {code.name} would be {code.k:,} x {code.n:,}, and the limit "
            f"is {_MAX_GENERATOR:,} entries."
        )
    if not is_linear(code):
        raise SapitError(f"{code.name} is not linear, so it has no generator matrix.")
    parts, ones, batch = [], 0, max(_TERMS_PER_BATCH // code.n, 1)
    for first in range(0, code.k, batch):
        units = np.eye(min(batch, code.k - first), code.k, first, np.uint8)
        parts.append(as_matrix(code.encode(units)))
        check_size(code.k, code.n, ones := ones + parts[-1].nnz)
    return sparse.vstack(parts, format="csr")


class _MessageDecoder(Decoder):
    """A decoder of the bits that determine the message, and then the message from those.

    A message bit is a sum of them, and is as reliable as the least reliable of its terms.
    """

    def __init__(self, code: Code, inner: Decoder, recovery: Matrix) -> None:
        super().__init__(code)
        self._inner, self._recovery = inner, recovery
        self.options, self.revision = getattr(inner, "options", None), inner.revision

    def with_memory(self) -> Decoder:
        return _MessageDecoder(self.code, self._inner.with_memory(), self._recovery)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        out, terms = self._inner(llr), self._recovery
        bits, sizes = self._message(out.bits), np.empty_like(out.info_llr)
        batch = max(_TERMS_PER_BATCH // terms.nnz, 1)
        for first in range(0, len(llr), batch):
            spread = abs(out.info_llr[first : first + batch]).take(terms.indices, axis=1)
            sizes[first : first + batch] = np.minimum.reduceat(spread, terms.indptr[:-1], axis=1)
        # An erased bit is decided as 0, as the sign of its LLR says.
        bits &= sizes > 0
        return replace(out, bits=bits, info_llr=np.where(bits, -sizes, sizes))

    def _message(self, bits: Bits) -> Bits:
        return np.ascontiguousarray((self._recovery @ bits.T).T & 1)


def _systematic(G: Matrix) -> _Systematic:
    rows, columns = G.shape
    is_unit = np.bincount(G.indices, minlength=columns)[G.indices] == 1
    owners, units = row_of_entries(G)[is_unit], G.indices[is_unit]
    found, first = np.unique(owners, return_index=True)
    if found.size == rows:
        return _Systematic(G, G, units[first], None)
    if rows * (rows + columns) > MAX_ELIMINATION:
        raise SapitError(
            f"G is {rows:,} x {columns:,} and holds no identity matrix, which is too large to "
            f"derive H from: k (k + n) may be up to {MAX_ELIMINATION:,}. Give H instead."
        )
    # Beside each row, the identity records of which rows of G it is the sum.
    packed = np.packbits(np.hstack([G.toarray(), np.eye(rows, dtype=np.uint8)]), axis=1)
    words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    packed, pivots = words.view(np.uint8), np.full(rows, -1, np.int32)
    for row in range(rows):
        if (column := np.unpackbits(packed[row]).argmax()) < columns:
            pivots[row] = column
            others = np.flatnonzero(packed[:, column // 8] & (0x80 >> column % 8))
            words[others[others != row]] ^= words[row]
    kept = np.flatnonzero(pivots >= 0)
    if kept.size < rows:
        return _systematic(as_matrix(G[kept]))
    reduced, sums = np.split(np.unpackbits(packed, axis=1, count=columns + rows), [columns], axis=1)
    return _Systematic(G, as_matrix(reduced), pivots, as_matrix(sums.T))


def _checks(reduced: Matrix, positions: Indices) -> Matrix:
    """H with one check for each column that is not among `positions`."""
    others = np.setdiff1d(np.arange(reduced.shape[1]), positions)
    parity = reduced[:, others]
    return from_entries(
        np.concatenate([parity.indices, np.arange(others.size)]),
        np.concatenate([positions[row_of_entries(parity)], others]),
        (others.size, reduced.shape[1]),
    )


def _are_checks_of(H: Matrix, G: Matrix) -> bool:
    if H.shape[1] != G.shape[1] or ((G @ H.T).data & 1).any():
        return False
    return Encoder(H).info_positions.size == G.shape[0]
