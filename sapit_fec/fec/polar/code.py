"""Polar codes as subclasses of `fec.contract.Code`."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits
from sapit_fec.fec.contract import Decoder
from sapit_fec.fec.crc.polynomials import polynomial_text
from sapit_fec.fec.linear.rules import LinearRules
from sapit_fec.fec.options import OptionSelection
from sapit_fec.fec.polar.decoder import polar_decoder
from sapit_fec.fec.polar.encoder import encode
from sapit_fec.fec.polar.layout import PolarLayout, Positions
from sapit_fec.fec.polar.options import PolarOptions


class PolarCode(LinearRules):
    """A polar or Reed-Muller code. `details` are further entries for `describe`."""

    _options = PolarOptions

    def __init__(self, layout: PolarLayout, name: str, details: Mapping[str, Any]) -> None:
        self.layout, self.name, self._details = layout, name, dict(details)
        self.k, self.n = layout.k, len(layout.sent)
        self._padded = layout.padded()  # To at least 32 bits, which the encoder needs.
        # The decoders osd and map need a linear code, and a masked CRC makes the code affine.
        if not layout.crc_mask:
            self._add_linear_rules()

    @property
    def frozen(self) -> Positions:
        """The frozen positions of the mother code, counted from 0."""
        return np.flatnonzero(self.layout.frozen)

    @property
    def information_positions(self) -> Positions | None:
        """The index in the codeword of each message bit, or None if the code is not systematic."""
        if not self.layout.systematic:
            return None
        coded_index = np.empty(self.layout.length, np.intp)
        coded_index[self.layout.sent] = np.arange(self.n)
        return coded_index[self.layout.positions[: self.k]]

    def describe(self) -> dict[str, Any]:
        layout, distinct = self.layout, np.unique(self.layout.sent).size
        counts = {
            "punctured": layout.length - distinct - len(layout.shortened),
            "shortened": len(layout.shortened),
            "repeated": self.n - distinct,
            "parity_check_bits": len(layout.checks),
            "crc": layout.crc and polynomial_text(layout.crc.polynomial),
        }
        shape = {"mother_length": layout.length, "systematic": layout.systematic}
        present = {name: value for name, value in counts.items() if value}
        return super().describe() | {"family": "polar"} | self._details | shape | present

    def select_options(self, options: Mapping[str, Any]) -> OptionSelection:
        selection = super().select_options(options)
        if selection.accepted.get("adaptive") is True and not self.layout.crc:
            selection.ignored["adaptive"] = "only a CRC can tell that a frame needs a longer list"
        return selection

    def fingerprint(self) -> str:
        """A hash of the code that also covers its mother code.

        Two codes can have the same codewords but different mother codes, and then decode
        differently.
        """
        layout = self.layout
        digest = hashlib.sha256(f"polar {super().fingerprint()} {layout.crc_length}".encode())
        for part in (layout.frozen, layout.positions, layout.sent, layout.shortened):
            digest.update(part.astype("<i4").tobytes())
        return digest.hexdigest()

    def _may_lose_information(self) -> bool:
        """Whether bits are punctured. If so, `Code.decoder` tests that decoding still works."""
        return self.n + len(self.layout.shortened) < self.layout.length

    def _encode(self, messages: Bits) -> Bits:
        return encode(self._padded, messages)

    def _decoder(self, **options: Any) -> Decoder:
        return polar_decoder(self, self.layout, PolarOptions(**options))
