"""The BP decoder under the code contract, with puncturing, repetition and filler bits."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.ldpc.bp_engine import BpEngine
from sapit_fec.fec.ldpc.graph import KernelIndices, TannerGraph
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
        self._info = self._columns(info_positions, code.k)
        self._sent = self._columns(every if sent is None else sent, code.n)
        self._known = _NO_COLUMNS if known_zero is None else self._columns(known_zero, None)
        self._is_plain = np.array_equal(self._sent, every) and not len(self._known)
        self._repeats = bool(np.bincount(self._sent).max() > 1)
        self._remembers = False
        self._engine: BpEngine | None = None

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the check messages that its last call ended on."""
        twin = copy.copy(self)
        twin._remembers, twin._engine = True, None
        return twin

    def _columns(self, positions: ArrayLike, count: int | None) -> KernelIndices:
        columns = np.asarray(positions, np.int64).ravel()
        inside = ((columns >= 0) & (columns < self._graph.columns)).all()
        if not inside or count not in (None, len(columns)):
            raise SapitError(f"The bit positions of {self.code.name} do not fit its matrix.")
        return columns.astype(np.uint32)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        engine = self._engine
        if engine is None or engine.frames != len(llr):
            engine = BpEngine(self._graph, self.options, len(llr), self._remembers)
            self._engine = engine if self._remembers else None
        channel = self._to_columns(llr)
        info, extrinsic, converged, iterations = engine.run(channel, self._info, self._sent)
        if self._repeats:  # A bit's other copies are extrinsic to it.
            extrinsic += channel.take(self._sent, axis=1) - np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
        return DecoderOutput(hard_decisions(info), info, extrinsic, converged, iterations)

    def _decide(self, llr: Llrs) -> Bits | Decisions:
        if self._remembers:
            return super()._decide(llr)
        engine = BpEngine(self._graph, self.options, len(llr), remember=False)
        out = engine.run(self._to_columns(llr), self._info, _NO_COLUMNS)
        return Decisions(hard_decisions(out.posterior), out.iterations)

    def _to_columns(self, llr: Llrs) -> Llrs:
        if self._is_plain:
            return llr
        channel = np.zeros((len(llr), self._graph.columns), np.float32)
        if self._repeats:
            for row, values in zip(channel, np.clip(llr, -LLR_LIMIT, LLR_LIMIT), strict=True):
                row[:] = np.bincount(self._sent, values, len(row))
        else:
            channel[:, self._sent] = llr
        channel[:, self._known] = LLR_LIMIT
        return channel
