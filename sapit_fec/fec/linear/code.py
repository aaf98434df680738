"""A short code given by its generator matrix.

docs/glossary.md defines rule.
"""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Bits, as_bits
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.fec.ldpc.generator import generator_matrix
from sapit_fec.fec.linear.decoders import MAX_LENGTH, linear_decoder
from sapit_fec.fec.linear.options import LinearOptions
from sapit_fec.fec.linear.rules import LinearRules
from sapit_fec.fec.linear.structure import echelon


class LinearCode(LinearRules):
    """The code whose codewords are `message @ G`, decoded by exact MAP or ordered statistics.

    The default rule is "map" where k or n - k is small enough for it, and otherwise "osd". The
    base class `LinearRules` supplies both decoders.

    Args:
        G: Zeros and ones, (k, n), with independent rows and n up to 1024. Or a linear `Code`,
            whose generator matrix is then found by encoding.
        name: What tables and messages call the code.

    Attributes:
        G: The matrix, as uint8.

    >>> code = LinearCode([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    >>> code.decode([-2.0, -2.0, 1.0, -2.0, -2.0]).bits.tolist()
    [1, 1]
    """

    def __init__(self, G: ArrayLike | Code, *, name: str | None = None) -> None:
        if isinstance(G, Code):
            _check_length(G)
        self.G = _dense_copy(generator_matrix(G) if isinstance(G, Code) else G)
        if self.G.ndim != 2 or not self.G.size:
            raise SapitError(f"G needs one row for each message bit; got shape {self.G.shape}.")
        self.k, self.n = self.G.shape
        self.name = name or f"linear ({self.n},{self.k}) code"
        _check_length(self)
        if (rank := len(echelon(self.G))) < self.k:
            raise SapitError(
                f"The {self.k} rows of G have rank {rank}, so some messages share a codeword. "
                + ("Is it transposed?" if self.k > self.n else "Remove the dependent rows.")
            )
        # `qm` is the bits per symbol that the code is made for.
        if isinstance(G, Code) and G.qm:
            self.qm = G.qm
        self.G.flags.writeable = False
        self._add_linear_rules()

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"family": "linear"}

    def fingerprint(self) -> str:
        return hashlib.sha256(f"linear {self.n} ".encode() + self.G.tobytes()).hexdigest()

    def _encode(self, messages: Bits) -> Bits:
        sums = messages.astype(np.float32) @ self.G.astype(np.float32)
        return (sums.astype(np.int16) & 1).astype(np.uint8)

    def _decoder(self, **options: Any) -> Decoder:
        return linear_decoder(self, LinearOptions(**options))


def _dense_copy(matrix: Any) -> Bits:
    return as_bits(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name="G").copy()


def _check_length(code: Code) -> None:
    if code.n > MAX_LENGTH:
        raise SapitError(
            f"{code.name} has n={code.n:,}, and the rules map and osd are limited to n up to "
            f"{MAX_LENGTH:,}. Give it a smaller size."
        )
