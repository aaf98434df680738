"""The belief-propagation (BP) decoder, with rate recovery around the engine of `bp_engine`."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code, Decisions, Decoder, DecoderOutput
from sapit_fec.fec.ldpc.bp_engine import BpEngine, ColumnRoles, MessageMemory
from sapit_fec.fec.ldpc.graph import TannerGraph
from sapit_fec.fec.ldpc.options import BpOptions
from sapit_fec.fec.rate_recovery import RateRecovery


class BpDecoder(Decoder):
    """Belief propagation on a Tanner graph.

    Every frame gets at least one iteration, so that its extrinsic LLRs are sums of
    check-to-variable messages even if the input's hard decisions are already a codeword.

    Args:
        code: The code, for its k and n.
        graph: The Tanner graph of its H.
        info_positions: The column of each information bit.
        recovery: The column of H of each coded bit. By default every column is sent, in order.
        options: The fields of `BpOptions`.
    """

    def __init__(
        self,
        code: Code,
        graph: TannerGraph,
        info_positions: ArrayLike,
        recovery: RateRecovery | None = None,
        **options: Any,
    ) -> None:
        super().__init__(code)
        self.options = BpOptions(**options)
        all_columns, info = np.arange(graph.columns), np.asarray(info_positions)
        self._recovery = recovery = recovery or RateRecovery(all_columns, (), graph.columns)
        if not np.isin(info, all_columns).all() or recovery.length != graph.columns:
            raise SapitError(f"The bit positions of {code.name} do not fit its matrix.")
        # The engine fills in punctured and shortened columns itself, which saves a pass over the
        # LLRs. If a column has more than one LLR, rate recovery must combine them first.
        self._combines = recovery.has_repeats or np.isin(recovery.shortened, recovery.sent).any()
        inputs = all_columns if self._combines else recovery.sent
        shortened = () if self._combines else recovery.shortened
        columns = ColumnRoles(*(np.array(part, np.uint32) for part in (inputs, info, shortened)))
        self._engine = BpEngine(graph, self.options, columns)
        self._memory: MessageMemory | None = None
        # The checks of a matrix like DVB-S2's are not taken in the order of its rows. That changes
        # the results, except in flooding without saturation. Revision 1 keeps such results apart
        # from stored ones for the order of the rows (see `Decoder.revision`).
        any_order = self.options.schedule == "flooding" and self.options.precision == "float32"
        self.revision = int(graph.is_reordered and not any_order)

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the final messages of its previous call."""
        decoder = copy.copy(self)
        decoder._memory = MessageMemory()
        return decoder

    def keep_frames(self, kept: NDArray[np.bool_]) -> bool:
        if self._memory is not None:
            self._memory.keep_frames(kept)
        return True

    def _decode(self, llr: Llrs) -> DecoderOutput:
        inputs = self._engine_input(llr)
        out = self._engine.run(inputs, soft=True, memory=self._memory)
        bits, info, extrinsic, converged, iterations = out
        if self._combines:
            extrinsic = self._recovery.extrinsic(extrinsic, inputs, llr)
        return DecoderOutput(bits, info, extrinsic, converged, iterations)

    def _decide(self, llr: Llrs) -> Decisions:
        out = self._engine.run(self._engine_input(llr), soft=False, memory=self._memory)
        return Decisions(out.bits, out.iterations)

    def _engine_input(self, llr: Llrs) -> Llrs:
        return self._recovery.recover(llr) if self._combines else llr
