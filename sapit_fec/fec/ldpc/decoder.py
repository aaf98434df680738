"""The BP decoder under the code contract, with puncturing, repetition and filler bits."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
)
from sapit_fec.fec.copies import combine_copies
from sapit_fec.fec.ldpc.bp_engine import BpEngine, Columns, Memory
from sapit_fec.fec.ldpc.bp_schedule import KernelIndices
from sapit_fec.fec.ldpc.graph import TannerGraph
from sapit_fec.fec.ldpc.options import BpOptions

_NO_COLUMNS = np.zeros(0, np.uint32)


class BpDecoder(Decoder):
    """Belief propagation on a Tanner graph.

    Every frame gets at least one iteration, so its extrinsic output is the sum of real check
    messages even if the input is already a codeword.

    Args:
        code: The code, for its k and n.
        graph: Its checks.
        info_positions: The column of each information bit.
        sent: The column of each coded bit; None for all in order. Columns may be left out or
            repeated.
        known_zero: Columns that are 0 in every codeword and are not sent.
        options: The fields of `BpOptions`.
    """

    def __init__(
        self,
        code: Code,
        graph: TannerGraph,
        info_positions: ArrayLike,
        *,
        sent: ArrayLike | None = None,
        known_zero: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(code)
        self.options = BpOptions(**options)
        self._graph = graph
        every = np.arange(graph.columns)
        info = self._columns(info_positions, code.k)
        self._sent = self._columns(every if sent is None else sent, code.n)
        self._known = _NO_COLUMNS if known_zero is None else self._columns(known_zero, None)
        uses = np.bincount(np.r_[self._sent, np.unique(self._known)])
        self._merges = bool(uses.max() > 1)
        self._repeats = bool(np.bincount(self._sent).max() > 1)
        if self._merges:
            columns = Columns(every.astype(np.uint32), info, _NO_COLUMNS)
        else:
            columns = Columns(self._sent, info, self._known)
        self._engine = BpEngine(graph, self.options, columns)
        self._memory: Memory | None = None
        # The order of the checks matters to flooding only where sums saturate.
        any_order = self.options.schedule == "flooding" and self.options.precision == "float32"
        self.revision = int(graph.is_reordered and not any_order)

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the check messages that its last call ended on."""
        twin = copy.copy(self)
        twin._memory = Memory()
        return twin

    def _columns(self, positions: ArrayLike, count: int | None) -> KernelIndices:
        columns = np.asarray(positions, np.int64).ravel()
        inside = ((columns >= 0) & (columns < self._graph.columns)).all()
        if not inside or count not in (None, len(columns)):
            raise SapitError(f"The bit positions of {self.code.name} do not fit its matrix.")
        return columns.astype(np.uint32)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        given = self._merged(llr)
        bits, info, extrinsic, converged, iterations = self._engine.run(given, True, self._memory)
        if self._merges:
            extrinsic = extrinsic.take(self._sent, axis=1)
        if self._repeats:  # A bit's other copies are extrinsic to it.
            extrinsic += given.take(self._sent, axis=1) - np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        return DecoderOutput(bits, info, extrinsic, converged, iterations)

    def _decide(self, llr: Llrs) -> Decisions:
        out = self._engine.run(self._merged(llr), False, self._memory)
        return Decisions(out.bits, out.iterations)

    def _merged(self, llr: Llrs) -> Llrs:
        """The engine's input: one value for every column of H, if some column has several."""
        if not self._merges:
            return llr
        return combine_copies(llr, self._sent, self._known, self._graph.columns)
