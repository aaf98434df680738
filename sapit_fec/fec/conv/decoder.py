"""BCJR and Viterbi decoding of convolutional codes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import LLR_LIMIT, Code, Decoder, DecoderOutput, hard_decisions
from sapit_fec.fec.conv.kernels import ANY_STATE
from sapit_fec.fec.conv.options import TrellisOptions
from sapit_fec.fec.conv.sweeps import Sweeper
from sapit_fec.fec.conv.trellis import Trellis

# In constraint lengths: the first overlap that windows try at rate 1/2, and the length up to
# which a tail-biting code is decoded by trying every start state.
_OVERLAP = 24
_SHORT_CIRCLE = 12


class TrellisDecoder(Decoder):
    """Decodes by one of four rules.

    "map" is exact MAP on probabilities, whose outputs saturate near 85. "log-map" is exact MAP
    on logarithms: slower, without saturation. "viterbi" decides by the best path, and takes its
    soft outputs from "max-log", which measures the distance to the best competing path.
    """

    def __init__(
        self,
        code: Code,
        trellis: Trellis,
        termination: str,
        sent: NDArray[np.intp] | None,
        options: TrellisOptions,
    ) -> None:
        super().__init__(code)
        self.options, rule = options, options.rule
        self._trellis, self._termination, self._sent, self._rule = trellis, termination, sent, rule
        self._steps = code.k + (trellis.memory if termination == "terminated" else 0)
        # The less redundancy a code has, the longer its metrics remember how they started.
        stretch = max(1.0, 0.5 / max(1 - code.rate, 0.05))
        self._overlap = round(_OVERLAP * (trellis.memory + 1) * stretch)
        self._is_short = code.k <= _SHORT_CIRCLE * (trellis.memory + 1) * stretch

    def _decode(self, llr: Llrs) -> DecoderOutput:
        rule = "max-log" if self._rule == "viterbi" else self._rule
        full = self._depuncture(llr)
        extrinsic, info = self._sweep(full, rule, soft=True)
        if self._trellis.recursive and rule == "map":
            # A systematic bit's posterior is then its input plus its extrinsic, however large.
            systematic = np.s_[:, : self.code.k * self._trellis.outputs : self._trellis.outputs]
            info = np.clip(full[systematic], -LLR_LIMIT, LLR_LIMIT) + extrinsic[systematic]
        if self._sent is not None:
            extrinsic = extrinsic.take(self._sent, axis=1)
        info, extrinsic = np.ascontiguousarray(info), np.ascontiguousarray(extrinsic)
        out = DecoderOutput(hard_decisions(info), info, extrinsic)
        return replace(out, bits=self._decide(llr)) if self._rule == "viterbi" else out

    def _decide(self, llr: Llrs) -> Bits:
        return hard_decisions(self._sweep(self._depuncture(llr), self._rule, soft=False)[1])

    def _depuncture(self, llr: Llrs) -> Llrs:
        if self._sent is None:
            return llr
        full = np.zeros((len(llr), self._steps * self._trellis.outputs), np.float32)
        full[:, self._sent] = llr
        return full

    def _sweep(self, llr: Llrs, rule: str, *, soft: bool) -> tuple[Llrs, Llrs]:
        sweeper = Sweeper(self._trellis, rule, soft)
        if self._termination != "tail-biting":
            end = 0 if self._termination == "terminated" else ANY_STATE
            extrinsic, info = sweeper.windowed(llr, 0, end, self._overlap)
        elif self._is_short:
            extrinsic, info = sweeper.circular(llr)
        else:
            extrinsic, info = sweeper.wrapped(llr, self._overlap)
        return extrinsic, info[:, : self.code.k]
