"""The code of a parity-check matrix."""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, Llrs, as_llrs
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import LLR_LIMIT, MAX_CODEWORD_BITS, Decoder
from sapit_fec.fec.ldpc.decoder import BpDecoder
from sapit_fec.fec.ldpc.encoder import Encoder
from sapit_fec.fec.ldpc.girth import girth
from sapit_fec.fec.ldpc.graph import TannerGraph
from sapit_fec.fec.ldpc.matrix import (
    Indices,
    Matrix,
    as_columns,
    as_matrix,
    ends_in_staircase,
    format_columns,
)
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.ldpc.qc import find_lifting
from sapit_fec.fec.linear.rules import LinearRules
from sapit_fec.fec.rate_recovery import RateRecovery


class LdpcCode(LinearRules):
    """The code whose words satisfy H c = 0, decoded by belief propagation.

    A short code also has the decoding rules "osd" (ordered statistics) and "map" (maximum a
    posteriori), which the base class `LinearRules` adds.

    Args:
        H: Zeros and ones, dense or SciPy sparse, with one row per check. Rows may be
            dependent.
        punctured: Columns that are not sent, counted from 0.
        sent: The column of each coded bit, in place of `punctured`. Columns may repeat.
        k: Shorten the code to this dimension: later information columns are 0 and are not sent.
        name: The code's name in tables and messages.

    Attributes:
        H: The matrix, as a SciPy `csr_array`.
        info_positions: The columns of H that carry the message. They are the first k whenever
            the other columns can be the parity bits, except in very long unstructured codes.
        sent: The column of H of each of the n coded bits.
        shortened: The columns that are 0 in every codeword, such as the filler bits of 5G NR.

    >>> code = LdpcCode([[1, 1, 1, 0], [0, 1, 0, 1]])
    >>> code.k, (code.H @ code.encode([1, 1]) % 2).tolist()
    (2, [0, 0])
    """

    _options = BpOptions
    read_as = ""
    """How the code's file was interpreted, if it came from one."""
    protograph: Protograph | None = None
    """The protograph that the code was lifted from, if any."""

    def __init__(
        self,
        H: Any,
        *,
        punctured: ArrayLike = (),
        sent: ArrayLike | None = None,
        k: int | None = None,
        name: str | None = None,
    ) -> None:
        self.H: Matrix = as_matrix(H)
        checks, columns = self.H.shape
        self.name = name or f"LDPC code of a {checks} x {columns} matrix"
        info = self._prepare_encoding()
        if not info.size:
            raise SapitError(
                f"H ({checks} x {columns}) has no codeword but zero, so it carries no "
                "information. It needs one row per check and one column per bit: is it transposed?"
            )
        self.k = info.size if k is None else check_int(f"k of {self.name}", k, 1, info.size)
        self.info_positions = info[: self.k]
        self.shortened = info[self.k :]
        self.sent = self._sent_columns(as_columns(punctured, columns, "punctured"), sent)
        self.n = self.sent.size
        if self.n < self.k:
            raise SapitError(
                f"{self.name} would send {self.n} bits for {self.k} bits of information; "
                "puncture fewer columns."
            )
        self._add_linear_rules()

    @property
    def punctured(self) -> Indices:
        """The columns of H that are neither sent nor shortened."""
        return self._other_columns(self.sent)

    @cached_property
    def lifting(self) -> int:
        """The lifting size Z, which is the size of H's circulant blocks; 1 if it has none."""
        return find_lifting(self.H)

    def rate_recover(self, llr: ArrayLike) -> Llrs:
        """Turn the LLRs of the sent bits (..., n) into LLRs of the columns of H (..., columns).

        A punctured column gets 0. A shortened column, such as a filler bit, is known to be 0 and
        gets +10,000. A column that was sent several times gets the sum of its copies. The result
        is a new array, within ±10,000.

        >>> code = LdpcCode([[1, 1, 1, 0], [0, 1, 0, 1]], sent=[0, 0, 3], k=1)
        >>> code.rate_recover([1, 2, 5]).tolist()
        [3.0, 10000.0, 0.0, 5.0]
        """
        values = as_llrs(llr, self.n)
        columns = self._rate_recovery.recover(values.reshape(-1, self.n))
        return np.clip(columns, -LLR_LIMIT, LLR_LIMIT).reshape(*values.shape[:-1], self.H.shape[1])

    def rate_match(self, llr: ArrayLike) -> Llrs:
        """Turn LLRs of the columns of H (..., columns) into LLRs of the sent bits (..., n).

        A decoder's extrinsic output is `code.rate_match(posterior) - llr`, where `posterior` has
        the columns' posterior LLRs and `llr` is the decoder's input. This also holds for a bit
        that was sent several times.

        >>> code = LdpcCode([[1, 1, 1, 0], [0, 1, 0, 1]], sent=[0, 0, 3], k=1)
        >>> code.rate_match([7, 8, 9, 6]).tolist()
        [7.0, 7.0, 6.0]
        """
        return np.array(self._rate_recovery.match(as_llrs(llr, self.H.shape[1])))

    def describe(self) -> dict[str, Any]:
        checks, columns = self.H.shape
        return super().describe() | {
            **({"read_as": self.read_as} if self.read_as else {}),
            "family": "ldpc",
            "checks": checks,
            "columns": columns,
            "rank": columns - self._encoder.info_positions.size,
            "punctured": self.punctured.size,
            "shortened": self.shortened.size,
            "variable_degrees": _histogram(np.bincount(self.H.indices, minlength=columns)),
            "check_degrees": _histogram(np.diff(self.H.indptr)),
            "girth": girth(self.H, self.lifting),
            "lifting": self.lifting,
            "encoding": self._encoding(),
            "info_positions": format_columns(self.info_positions),
        }

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for part in (self.H.indptr, self.H.indices, self.info_positions, self.sent, self.shortened):
            digest.update(f"{part.size}:".encode() + part.astype("<i4").tobytes())
        return digest.hexdigest()

    def _prepare_encoding(self) -> Indices:
        """Build the encoder, and return the columns that can carry the message."""
        self._encoder = Encoder(self.H)
        return self._encoder.info_positions

    def _other_columns(self, columns: Indices) -> Indices:
        """The columns of H that are neither among `columns` nor shortened."""
        is_other = np.ones(self.H.shape[1], bool)
        is_other[columns] = is_other[self.shortened] = False
        return np.flatnonzero(is_other).astype(np.int32)

    def _sent_columns(self, punctured: Indices, sent: ArrayLike | None) -> Indices:
        if sent is None:
            return self._other_columns(punctured)
        if punctured.size:
            raise SapitError("Give either the punctured columns or the sent ones, not both.")
        columns = as_columns(sent, self.H.shape[1], "sent")
        check_int("The number of sent bits", columns.size, 1, MAX_CODEWORD_BITS)
        return columns

    def _encoding(self) -> str:
        """How the code is encoded, for `describe`. `encoder.py` defines the gap bits."""
        if self._encoder.gap:
            return f"triangular but for {self._encoder.gap} bits"
        is_staircase = ends_in_staircase(self.H) or ends_in_staircase(self.H, self.lifting)
        return "staircase" if is_staircase else "triangular"

    @cached_property
    def _graph(self) -> TannerGraph:
        return TannerGraph(self.H, lifting=self.lifting)

    @property
    def _rate_recovery(self) -> RateRecovery:
        return RateRecovery(self.sent, self.shortened, self.H.shape[1])

    def _may_lose_information(self) -> bool:
        """If true, `Code.decoder` tests that noiseless frames decode, and warns if they do not."""
        return self.punctured.size > 0

    def _encode(self, messages: Bits) -> Bits:
        return self._encoder.encode(messages, self.info_positions, self.sent)

    def _decoder(self, **options: Any) -> Decoder:
        return BpDecoder(self, self._graph, self.info_positions, self._rate_recovery, **options)


def _histogram(degrees: NDArray[np.integer]) -> dict[int, int]:
    return {degree: int(count) for degree, count in enumerate(np.bincount(degrees)) if count}
