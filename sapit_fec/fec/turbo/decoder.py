"""Iterative decoding of turbo codes.

docs/glossary.md defines frame and kernel.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import (
    LLR_LIMIT,
    Code,
    Decisions,
    Decoder,
    DecoderOutput,
    hard_decisions,
)
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.conv.puncturing import depuncture, punctured
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.turbo.engine import TurboEngine, TurboResult
from sapit_fec.fec.turbo.iteration import CONVERGED, CONVERGED_LLR, ITERATION_LIMIT, UNRELIABLE
from sapit_fec.fec.turbo.options import TurboOptions


class TurboDecoder(Decoder):
    """Two BCJR decoders that exchange extrinsic LLRs; `iteration.py` gives the formulas.

    Most frames are decoded by that file's kernel. Tail-biting frames, and those that exceed the
    range of float32 probabilities, go through the same iteration in NumPy.

    Args:
        order: The position of each bit of the unpunctured codeword in the two constituent
            codewords, laid end to end.
        kept: The positions of the sent bits in the unpunctured codeword; None if all are sent.
    """

    def __init__(
        self,
        code: Code,
        constituent: ConvolutionalCode,
        interleaver: Interleaver,
        order: NDArray[np.intp],
        kept: NDArray[np.intp] | None,
        options: TurboOptions,
    ) -> None:
        super().__init__(code)
        self.options, self._interleaver, self._order, self._kept = options, interleaver, order, kept
        self._bcjr = constituent.decoder(rule=options.rule)
        outputs = constituent.trellis.outputs
        self._systematic = slice(0, code.k * outputs, outputs)
        self.scale = options.extrinsic_scale
        self._engine: TurboEngine | None = None
        if constituent.termination != "tail-biting":
            self._engine = TurboEngine(constituent, interleaver.permutation, options)
        elif options.precision != "float32":
            raise SapitError(
                f"A tail-biting turbo code has no {options.precision} decoder; leave precision at "
                "float32, or terminate the code."
            )
        self._remembers = False
        self._memory: Llrs | None = None

    def with_memory(self) -> Decoder:
        """A decoder that starts each call from the second BCJR decoder's last extrinsic LLRs."""
        twin = copy.copy(self)
        # The revision enters the hash of stored results. It is 1 only for the decoder with memory,
        # so that its counts are not added to those that were stored under revision 0.
        twin._remembers, twin._memory, twin.revision = True, None, 1
        return twin

    def _decode(self, llr: Llrs) -> DecoderOutput:
        out = self._run(llr, soft=True)
        sent = punctured(out.extrinsic, self._kept)
        return DecoderOutput(out.bits, out.info, sent, out.status == CONVERGED, out.iterations)

    def _decide(self, llr: Llrs) -> Decisions:
        out = self._run(llr, soft=False)
        return Decisions(out.bits, out.iterations)

    def _run(self, llr: Llrs, *, soft: bool) -> TurboResult:
        full = depuncture(llr, self._kept, len(self._order))
        prior = self._memory if self._memory is not None and len(self._memory) == len(llr) else None
        out = TurboResult.empty(full, self.code.k, soft=soft, remembers=self._remembers)
        # The kernel marks the frames that it cannot decode as UNRELIABLE, and NumPy takes those. A
        # tail-biting code has no kernel, so all its frames are marked.
        if self._engine is None:
            out.status[:] = UNRELIABLE
        else:
            self._engine.run(full, prior, out)
        if out.has(UNRELIABLE):
            self._run_in_numpy(full, np.flatnonzero(out.status == UNRELIABLE), prior, out)
        self._memory = out.memory if self._remembers else None
        return out

    def _run_in_numpy(
        self, llr: Llrs, frames: NDArray[np.intp], prior: Llrs | None, out: TurboResult
    ) -> None:
        """Decode `llr[frames]` into `out` by calling the constituent code's `TrellisDecoder`.

        Unlike the kernel, that decoder handles tail-biting, and falls back on log-MAP.
        """
        channel = np.zeros((len(frames), 2 * self._bcjr.code.n), np.float32)
        channel[:, self._order] = np.clip(llr[frames], -LLR_LIMIT, LLR_LIMIT)
        first, second = np.split(channel, 2, axis=1)
        received = first[:, self._systematic].copy()
        from_second = np.zeros_like(received) if prior is None else prior[frames]
        for iteration in range(1, self.options.iterations + 1):
            extrinsic, from_second, converged = self._iterate(first, second, received, from_second)
            done = (converged & self.options.early_stop) | (iteration == self.options.iterations)
            if not done.any():
                continue
            info = received[done] + extrinsic[done, self._systematic]
            stopped = TurboResult(
                hard_decisions(info),
                info,
                extrinsic[done].take(self._order, axis=1),
                from_second[done],
                np.full(len(info), iteration, np.int32),
                np.where(converged[done], CONVERGED, ITERATION_LIMIT),
            )
            result: Any
            for result, values in zip(out, stopped, strict=True):
                if result.size:
                    result[frames[done]] = values
            frames, first, second = frames[~done], first[~done], second[~done]
            received, from_second = received[~done], from_second[~done]
            if not frames.size:
                break

    def _iterate(
        self, first: Llrs, second: Llrs, received: Llrs, from_second: Llrs
    ) -> tuple[Llrs, Llrs, NDArray[np.bool_]]:
        """Run one iteration. It overwrites the systematic columns of `first` and `second`.

        Args:
            first, second: The input LLRs of the two constituent codewords, (frames, length).
            received: The channel LLRs of the information bits, (frames, k).
            from_second: The second decoder's extrinsic LLRs of those, deinterleaved, (frames, k).

        Returns:
            The extrinsic LLRs of both codewords (frames, 2 * length), the new `from_second`, and
            whether each frame has converged.
        """
        interleaver, systematic, scale = self._interleaver, self._systematic, self.scale
        first[:, systematic] = received + scale * from_second
        out_first = self._bcjr(first)
        from_first = out_first.extrinsic[:, systematic]
        second[:, systematic] = interleaver.interleave(received + scale * from_first)
        out_second = self._bcjr(second).extrinsic
        from_second = interleaver.deinterleave(out_second[:, systematic])
        posterior = received + from_first + from_second
        # A frame has converged if every posterior favours the first decoder's decision by a margin.
        agrees = np.where(out_first.bits, -posterior, posterior) >= CONVERGED_LLR
        extrinsic = np.hstack([out_first.extrinsic, out_second])
        extrinsic[:, systematic] += from_second
        return extrinsic, from_second, np.asarray(agrees.all(axis=1))
