"""The code of a generator matrix: messages encode as m G, and H follows from G."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, warn_user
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
_DENSE_CHECK_DEGREE = 16
_SLICE_ENTRIES = 1 << 24


class GeneratorCode(LdpcCode):
    """The code whose words are m G. Rows of G that are sums of earlier ones are left out.

    Args:
        G: Zeros and ones, dense or SciPy sparse, (k, columns).
        H: A parity-check matrix to decode with. If it is missing or belongs to another code, H is
            derived from G.
        options: As for `LdpcCode`. Only a G that contains an identity matrix can be shortened.

    Attributes:
        info_positions: The columns that carry the message. If G is not systematic, they are an
            information set, from which the message can be computed.
        has_own_checks: True if the code uses the H that was given, and False if it derived one.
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
        super().__init__(
            H if self.has_own_checks else _parity_check_matrix(reduced, self._positions), **options
        )

    def fingerprint(self) -> str:
        parts = (part.astype("<i4").tobytes() for part in (self.G.indptr, self.G.indices))
        return hashlib.sha256(super().fingerprint().encode() + b"".join(parts)).hexdigest()

    def _prepare_encoding(self) -> Indices:
        # (m, m G) is a codeword of the parity-check matrix [G^T I]. Its parity part I is already
        # triangular, so `Encoder` computes m G without elimination.
        identity = sparse.eye_array(self.G.shape[1], dtype=np.uint8)
        self._encoder = Encoder(as_matrix(sparse.hstack([self.G.T, identity])))
        return self._positions

    def _encoding(self) -> str:
        """How the code is encoded, for `describe`."""
        return "m G" if self._recovery is None else "m G, not systematic"

    def _encode(self, messages: Bits) -> Bits:
        # `LdpcCode.sent` lists the columns of G that are transmitted. In (m, m G) they follow m.
        info = self._encoder.info_positions
        return self._encoder.encode(messages, info[: self.k], self.sent + np.int32(info.size))

    def _decoder(self, **options: Any) -> Decoder:
        """Belief propagation. The rule osd, ordered-statistics decoding, needs no sparse H."""
        if not self.has_own_checks and self.H.nnz > _DENSE_CHECK_DEGREE * self.H.shape[0]:
            warn_user(
                f"The H derived for {self.name} is dense, and belief propagation does poorly on "
                "it. Give the code's sparse H instead"
                + (", or use the rule osd." if "osd" in self.rules else ".")
            )
        decoder = super()._decoder(**options)
        return decoder if self._recovery is None else _MessageDecoder(self, decoder, self._recovery)


def generator_matrix(code: Code) -> Matrix:
    """The G (k, n) of any linear code. Its rows are the codewords of the unit vectors."""
    if code.k * code.n > _MAX_GENERATOR:
        raise SapitError(
            f"The generator matrix of {code.name} would be {code.k:,} x {code.n:,}, and the limit "
            f"is {_MAX_GENERATOR:,} entries."
        )
    if not is_linear(code):
        raise SapitError(f"{code.name} is not linear, so it has no generator matrix.")
    parts, ones, step = [], 0, max(_SLICE_ENTRIES // code.n, 1)
    for first in range(0, code.k, step):
        units = np.eye(min(step, code.k - first), code.k, first, np.uint8)
        parts.append(as_matrix(code.encode(units)))
        ones += parts[-1].nnz
        check_size(code.k, code.n, ones)
    return sparse.vstack(parts, format="csr")


class _MessageDecoder(Decoder):
    """Decodes an information set of a non-systematic code, and computes the message from it.

    A message bit is a modulo-2 sum of bits of the information set. As in min-sum, the magnitude of
    its LLR is the smallest among the terms. Row i of `recovery`, (k, k), marks the terms of bit i.
    """

    def __init__(self, code: Code, inner: Decoder, recovery: Matrix) -> None:
        super().__init__(code)
        self._inner, self._recovery = inner, recovery
        # See `Decoder.revision`.
        self.options, self.revision = getattr(inner, "options", None), inner.revision

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the state in which its previous call ended."""
        return _MessageDecoder(self.code, self._inner.with_memory(), self._recovery)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        out, recovery = self._inner(llr), self._recovery
        bits = np.ascontiguousarray((recovery @ out.bits.T).T & 1)
        magnitudes = np.empty_like(out.info_llr)
        step = max(_SLICE_ENTRIES // recovery.nnz, 1)
        for first in range(0, len(llr), step):
            frames = slice(first, first + step)
            of_terms = abs(out.info_llr[frames]).take(recovery.indices, axis=1)
            magnitudes[frames] = np.minimum.reduceat(of_terms, recovery.indptr[:-1], axis=1)
        # A bit whose LLR is 0 is decided as 0, as in every decoder.
        bits &= magnitudes > 0
        return replace(out, bits=bits, info_llr=np.where(bits, -magnitudes, magnitudes))


def _systematic(G: Matrix) -> tuple[Matrix, Matrix, Indices, Matrix | None]:
    """Find an identity matrix among the columns of G, or make one by Gauss-Jordan elimination.

    Returns:
        G: The matrix, without rows that depend on earlier ones, (k, n).
        reduced: A generator matrix of the same code with an identity in the columns `positions`.
        positions: An information set, (k,).
        recovery: The (k, k) matrix that gives the message from a codeword's bits at `positions`.
            It is None if those bits are the message.
    """
    rows, columns = G.shape
    is_unit = np.bincount(G.indices, minlength=columns)[G.indices] == 1
    unit_rows, unit_columns = row_of_entries(G)[is_unit], G.indices[is_unit]
    found, first = np.unique(unit_rows, return_index=True)
    if found.size == rows:
        return G, G, unit_columns[first], None
    # Without an identity matrix G needs dense elimination, which a large G makes too costly.
    if rows * (rows + columns) > MAX_ELIMINATION:
        raise SapitError(
            f"G is {rows:,} x {columns:,} and holds no identity matrix, which is too large to "
            f"derive H from: k (k + n) may be up to {MAX_ELIMINATION:,}. Give H instead."
        )
    # Eliminate [G I], packed into words. The right part records the row operations.
    packed = np.packbits(np.hstack([G.toarray(), np.eye(rows, dtype=np.uint8)]), axis=1)
    words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    packed, pivots = words.view(np.uint8), np.full(rows, -1, np.int32)
    for row in range(rows):
        if (column := np.unpackbits(packed[row]).argmax()) < columns:
            pivots[row] = column
            others = np.flatnonzero(packed[:, column // 8] & (0x80 >> (column % 8)))
            words[others[others != row]] ^= words[row]
    kept = np.flatnonzero(pivots >= 0)
    if kept.size < rows:
        return _systematic(as_matrix(G[kept]))
    reduced, sums = np.split(np.unpackbits(packed, axis=1, count=columns + rows), [columns], axis=1)
    return G, as_matrix(reduced), pivots, as_matrix(sums.T)


def _parity_check_matrix(reduced: Matrix, positions: Indices) -> Matrix:
    """H = [P^T I] from G = [I P], where the identity of G is in the columns `positions`."""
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
