"""BCJR and Viterbi decoding of convolutional codes: the choice of algorithm for each case.

docs/glossary.md defines rule and frame.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import Code, Decoder, DecoderOutput, hard_decisions
from sapit_fec.fec.conv.arithmetic import arithmetic_for
from sapit_fec.fec.conv.engine import TrellisEngine, TrellisResult
from sapit_fec.fec.conv.options import TrellisOptions
from sapit_fec.fec.conv.puncturing import depuncture, punctured
from sapit_fec.fec.conv.recursions import ANY_STATE
from sapit_fec.fec.conv.tail_biting import tail_biting_bcjr, tail_biting_viterbi
from sapit_fec.fec.conv.trellis import Trellis

# The `convergence_depth`, as a multiple of `_effective_constraint_length`.
_CONVERGENCE_DEPTH = 24
# A tail-biting code is decoded exactly if k is at most this multiple of the same length.
_EXACT_TAIL_BITING = 12
# A posterior LLR below this fraction of its frame's largest may be a tie that rounding has broken.
_TIE = 1e-5


def convergence_depth(trellis: Trellis, rate: float) -> int:
    """The number of steps after which state metrics usually no longer depend on their start."""
    return round(_CONVERGENCE_DEPTH * _effective_constraint_length(trellis, rate))


def _effective_constraint_length(trellis: Trellis, rate: float) -> float:
    """The constraint length, scaled up above rate 1/2, where metrics converge more slowly.

    As a rule of thumb, the factor is inverse to the redundancy 1 - rate. It is 1 at rate 1/2, and
    is capped at 10.
    """
    return (trellis.memory + 1) * max(1.0, 0.5 / max(1 - rate, 0.05))


class TrellisDecoder(Decoder):
    """Decodes a convolutional code by one of four rules.

    "map" is the BCJR algorithm on probabilities, whose output LLRs saturate near 85, since its
    float32 metrics span a ratio of 2^123 = e^85. "log-map" is the same on logarithms, which is
    slower but does not saturate. "max-log" replaces each sum by its largest term. "viterbi" decides
    by the most likely path, and has the soft outputs of "max-log".

    A short tail-biting code is decoded exactly, by `tail_biting.py`. A long one is decoded by the
    wrap-around method: the frame is extended cyclically at both ends, the recursions start there
    from uniform metrics, and the results for the extensions are dropped.

    Args:
        sent: The position of each coded bit among all outputs of the trellis; None if all are sent.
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
        self.options, self._trellis, self._sent = options, trellis, sent
        self._arithmetic = arithmetic_for(options.rule, options.precision)
        self._is_viterbi, is_tail_biting = options.rule == "viterbi", termination == "tail-biting"
        is_short = code.k <= _EXACT_TAIL_BITING * _effective_constraint_length(trellis, code.rate)
        self._is_short_tail_biting = is_tail_biting and is_short
        self._steps = code.k + trellis.tail_steps(termination)
        self._start = ANY_STATE if is_tail_biting else 0
        self._end = 0 if termination == "terminated" else ANY_STATE
        depth = convergence_depth(trellis, code.rate)
        self._extension = depth if is_tail_biting else 0
        self._engine = TrellisEngine(trellis, self._arithmetic, code.k + 2 * self._extension, depth)

    @property
    def depends_on_batch(self) -> bool:
        """Whether a frame's result can depend on how many frames are decoded with it.

        That number decides how frames are cut into windows (`lane_layout.py`), and so the rounding.
        """
        return not self._is_short_tail_biting

    def _decode(self, llr: Llrs) -> DecoderOutput:
        inputs = self._trellis_inputs(llr)
        if self._is_short_tail_biting:
            rule = "max-log" if self._is_viterbi else self.options.rule
            info, extrinsic = tail_biting_bcjr(self._trellis, rule, inputs, soft=True)
            bits = self._decide(llr) if self._is_viterbi else hard_decisions(info)
        else:
            out = self._engine.bcjr(inputs, self._start, self._end, info=True, extrinsic=True)
            if self._is_viterbi and (redo := self._ambiguous_frames(out)).size:
                out.bits[redo] = self._engine.viterbi(inputs, self._start, self._end, redo).bits
            bits, info = self._trimmed(out.bits, 1), self._trimmed(out.info, 1)
            extrinsic = self._trimmed(out.extrinsic, self._trellis.outputs)
        return DecoderOutput(bits, info, punctured(extrinsic, self._sent))

    def _decide(self, llr: Llrs) -> Bits:
        """Only the decisions, which is faster than `_decode` with its soft output."""
        inputs = self._trellis_inputs(llr)
        if not self._is_short_tail_biting:
            decode = self._engine.viterbi if self._is_viterbi else self._engine.bcjr
            return self._trimmed(decode(inputs, self._start, self._end).bits, 1)
        if self._is_viterbi:
            return tail_biting_viterbi(self._trellis, inputs)
        info, _ = tail_biting_bcjr(self._trellis, self.options.rule, inputs, soft=False)
        return hard_decisions(info)

    def _ambiguous_frames(self, out: TrellisResult) -> NDArray[np.int64]:
        """The frames for which the Viterbi algorithm itself must run.

        The signs of max-log's posteriors are the bits of the most likely path, unless two paths
        tie or fixed point saturates.
        """
        if self.options.precision != "float32":
            return np.flatnonzero(out.unreliable)  # The kernel flags ties and saturation.
        magnitudes = np.abs(out.info)
        return np.flatnonzero(magnitudes.min(axis=1) <= _TIE * magnitudes.max(axis=1))

    def _trellis_inputs(self, llr: Llrs) -> Llrs:
        """The LLRs of all outputs of every step that is decoded, with 0 for the punctured ones."""
        full = depuncture(llr, self._sent, self._steps * self._trellis.outputs)
        if not self._is_short_tail_biting:
            extra = self._extension * self._trellis.outputs
            return np.pad(full, ((0, 0), (extra, extra)), mode="wrap") if extra else full
        if self.options.precision == "float32":
            return full
        # `tail_biting.py` compares its start states in floating point, so here fixed point only
        # quantises the input, to multiples of 1 / gain.
        gain = self._arithmetic.gain
        limit = self._arithmetic.input_limit / gain
        return np.rint(np.clip(full, -limit, limit) * gain) / np.float32(gain)

    def _trimmed(self, values: NDArray[Any], per_step: int) -> NDArray[Any]:
        """Results with `per_step` columns for each step, without the cyclic extensions."""
        extra = self._extension * per_step
        return np.ascontiguousarray(values[:, extra:-extra]) if extra else values
