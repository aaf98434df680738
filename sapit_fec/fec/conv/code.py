"""Convolutional codes of rate 1/n, with termination and puncturing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Bits, as_bits
from sapit_fec.base.errors import (
    SapitError,
    check_choice,
    check_flag,
    check_int,
    warn_user,
)
from sapit_fec.fec.contract import MAX_CODEWORD_BITS, Code, Decoder
from sapit_fec.fec.conv.decoder import TrellisDecoder
from sapit_fec.fec.conv.encoder import circulation_states, encode_steps, start_states
from sapit_fec.fec.conv.options import TrellisOptions
from sapit_fec.fec.conv.puncturing import punctured, sent_count
from sapit_fec.fec.conv.trellis import Trellis

TERMINATIONS = ("terminated", "truncated", "tail-biting")
_MAX_PERIOD = 1024


class ConvolutionalCode(Code):
    """A feed-forward or recursive systematic convolutional code.

    Args:
        generators: Octal text, "171,133" or ["171", "133"]. The most significant bit taps the
            newest input. For a recursive code the feedback polynomial comes first, and its
            output is the systematic bit.
        k: Information bits.
        recursive: Whether the first generator is a feedback polynomial.
        termination: "terminated" appends a tail that returns to state 0, "truncated" stops after
            the last information bit, and "tail-biting" starts in the state it ends in.
        puncture: A 0/1 array (outputs, period), with 1 for each bit that is sent. It repeats over
            all steps, the tail included.
        name: The code's name in tables and error messages.

    Attributes:
        trellis: For a decoder of your own. `trellis.next_state` (states, 2) and
            `trellis.coded_bits` (states, 2, outputs) are indexed by state and information bit.
        steps: Trellis steps in a codeword, the tail included.
        sent: The position of each coded bit among the `steps` x outputs bits of the trellis, (n,).

    >>> ConvolutionalCode("7,5", k=2).encode([1, 0]).tolist()
    [1, 1, 1, 0, 1, 1, 0, 0]
    """

    _options = TrellisOptions

    def __init__(
        self,
        generators: Sequence[int | str],
        k: int,
        *,
        recursive: bool = False,
        termination: str = "terminated",
        puncture: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        self.trellis = trellis = Trellis.parse(generators, check_flag("recursive", recursive))
        self._pattern = _check_pattern(puncture, trellis.outputs)
        self.termination = check_choice("termination", termination, TERMINATIONS)
        self.name = name or f"{'rsc' if recursive else 'conv'}:{trellis}"
        self.k = check_int("k", k, 1, MAX_CODEWORD_BITS)
        self.steps = self.k + trellis.tail_steps(termination)
        self.n = sent_count(self._pattern.T.ravel(), self.steps * trellis.outputs)
        if not self.k <= self.n <= MAX_CODEWORD_BITS:
            raise SapitError(
                f"{self.name} with k = {self.k:,} would send {self.n:,} bits; a codeword needs "
                f"at least k and may have at most {MAX_CODEWORD_BITS:,}."
            )
        self._circulation = self._circulation_table() if termination == "tail-biting" else None
        if trellis.is_catastrophic(self._pattern):
            warn_user(
                f"{self.name} is catastrophic: a few channel errors can cause any number of bit "
                "errors. Choose generators without a common factor, or another puncturing pattern."
            )

    @classmethod
    def fitting(cls, generators: Sequence[int | str], n: int, **options: Any) -> ConvolutionalCode:
        """The longest code that fits: that with the largest k and at most `n` coded bits."""
        trellis = Trellis.parse(generators, options.get("recursive", False))
        pattern = _check_pattern(options.get("puncture"), trellis.outputs)
        termination = options.get("termination", "terminated")
        periods, extra = divmod(check_int("n", n, 1, MAX_CODEWORD_BITS), int(pattern.sum()))
        # Whole periods of the puncturing, and those steps of one more whose bits fit in `extra`.
        steps = periods * pattern.shape[1] + int((pattern.sum(axis=0).cumsum() <= extra).sum())
        k = steps - trellis.tail_steps(termination)
        if termination == "tail-biting" and k > 1 and circulation_states(trellis, k) is None:
            k -= 1
        if k < 1:
            raise SapitError(
                f"The code {trellis} is longer than the {n:,} bits available, even with one "
                "information bit and its tail; make room for more bits or use a shorter code."
            )
        return cls(generators, k, **options)

    def describe(self) -> dict[str, Any]:
        description = super().describe() | {
            "family": "recursive convolutional" if self.trellis.recursive else "convolutional",
            "generators": str(self.trellis),
            "memory": self.trellis.memory,
            "termination": self.termination,
            "free_distance": self.trellis.free_distance(self._pattern),
            "catastrophic": self.trellis.is_catastrophic(self._pattern),
        }
        if not self._pattern.all():
            rows = ("".join(map(str, row)) for row in self._pattern.astype(int))
            description["puncture"] = "/".join(rows)
        return description

    @property
    def sent(self) -> NDArray[np.intp]:
        """The position of each coded bit among all the bits of the trellis, (n,)."""
        return np.arange(self.n) if self._sent is None else self._sent

    @cached_property
    def _sent(self) -> NDArray[np.intp] | None:
        """Like `sent`, but None if nothing is punctured."""
        if self._pattern.all():
            return None
        return np.flatnonzero(np.resize(self._pattern.T, self.steps * self.trellis.outputs))

    def _circulation_table(self) -> NDArray[np.int64]:
        """The `circulation_states` of a tail-biting code, or an error if k does not allow them."""
        check_int("k of a tail-biting code", self.k, self.trellis.memory)
        states = circulation_states(self.trellis, self.k)
        if states is None:
            raise SapitError(
                f"{self.name} cannot be tail-biting with k = {self.k}, which is a multiple of a "
                "period of its feedback polynomial; choose another k."
            )
        return states

    def _may_lose_information(self) -> bool:
        """Whether bits are punctured. If so, `Code.decoder` tests that decoding still works."""
        return self._sent is not None

    def _encode(self, messages: Bits) -> Bits:
        start = start_states(self.trellis, self._circulation, messages)
        coded = encode_steps(self.trellis, messages, start, self.steps - self.k)
        return punctured(coded, self._sent)

    def _decoder(self, **options: Any) -> Decoder:
        checked = TrellisOptions(**options)
        return TrellisDecoder(self, self.trellis, self.termination, self._sent, checked)


def _check_pattern(puncture: ArrayLike | None, outputs: int) -> NDArray[np.bool_]:
    if puncture is None:
        return np.ones((outputs, 1), bool)
    pattern = as_bits(puncture, name="The puncturing pattern").astype(bool)
    if pattern.ndim != 2 or len(pattern) != outputs:
        raise SapitError(
            f"The puncturing pattern needs one row for each of the {outputs} generators; "
            f"got shape {pattern.shape}."
        )
    period = check_int("The puncturing period", pattern.shape[1], 1, _MAX_PERIOD)
    if pattern.sum() < period:
        raise SapitError(
            f"The puncturing pattern sends {pattern.sum()} bits for {period} information bits, "
            "a rate above 1; keep more bits."
        )
    return pattern
