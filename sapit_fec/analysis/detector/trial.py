"""One Monte Carlo trial of a detector: a block of the link, with the decoders replaced.

The block carries random bits under a code of rate 1. Its stand-in decoder records the detector's
LLRs, and returns whatever priors the measurement prescribes. The detector sees the same interface
as in a real run, so any receiver can be measured, a plug-in included.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector, draw, channel file, plug-in, and joint and separate decoding.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sapit_fec.analysis.scalar.information import mutual_information
from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import Code, Decoder, DecoderOutput, hard_decisions
from sapit_fec.link.block import send_block
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.registry import detector_factory
from sapit_fec.receivers.soft_stream import Diverged
from sapit_fec.receivers.turbo import (
    Reception,
    ResidualCheck,
    divergence_message,
    run_turbo,
    soft_streams,
)

_MAX_ITERATIONS = 60


class RateOneCode(Code):
    """The code of one stream in a trial.

    Attributes:
        bits: The sent bits, (n,).
        detector_llr: The detector's latest extrinsic LLRs of those bits, (n,).
        make_priors: Takes `detector_llr`, and returns the priors that go back to the detector.
    """

    name = "rate-1 code"

    def __init__(self, length: int) -> None:
        self.k = self.n = length
        self.bits: Bits = np.zeros(length, np.uint8)
        self.detector_llr: Llrs = np.zeros(length, np.float32)
        self.make_priors: Callable[[Llrs], Llrs] = np.zeros_like

    def _encode(self, messages: Bits) -> Bits:
        return messages.copy()

    def _decoder(self, **options: Any) -> Decoder:
        return _StandInDecoder(self)


class _StandInDecoder(Decoder):
    code: RateOneCode

    def _decode(self, llr: Llrs) -> DecoderOutput:
        self.code.detector_llr = llr[0].copy()
        priors = self.code.make_priors(self.code.detector_llr)[None]
        posterior = llr + priors
        return DecoderOutput(hard_decisions(posterior), posterior, priors)


class DetectorTrial:
    """One received block of `link`, and a detector for it. The link's codes are ignored.

    The same `rng` gives the same channel, data and noise at every power. `draw` is the index of the
    draw in the link's channel file, if it has one.

    Attributes:
        codes: The codes of the Tx and the RIS stream.
        failure: A message if the detector diverged in the last call, and otherwise empty.
    """

    def __init__(
        self, link: Link, options: ReceiverOptions, rng: np.random.Generator, draw: int | None
    ) -> None:
        self._options, self._factory = options, detector_factory(options)
        sizes = (link.tx_mod, link.tx_symbols), (link.ris_mod, link.ris_symbols)
        self.codes = [RateOneCode(n * load_constellation(mod).bits_per_symbol) for mod, n in sizes]
        tx, ris = (Stream(code, *size) for code, size in zip(self.codes, sizes, strict=True))
        block = send_block(link, tx, ris, rng, draw=draw)
        self.codes[0].bits, self.codes[1].bits = block.tx_bits[0], block.ris_bits[0]
        matrices = block.estimate.G, block.estimate.F, block.estimate.H
        self._problem = Problem.checked(block.Y, matrices, block.pilots, block.noise_var, (tx, ris))
        self._streams, self._symbols = (tx, ris), (block.X, block.S[:, link.pilots :])
        self._check, self.failure = ResidualCheck(self._problem), ""
        # The default is joint decoding, so priors reach the detector whatever `options` say.
        self._start(ReceiverOptions())

    def __call__(self, *priors: Llrs) -> list[Llrs]:
        """Both streams' extrinsic LLRs, once the detector has converged with these fixed priors.

        The detector continues from the last call, as in a turbo loop, so the priors should only
        improve from call to call. If it diverges, the LLRs are 0 and the next call starts anew.
        """
        if self.failure:
            self._start(ReceiverOptions())
        for code, prior in zip(self.codes, priors, strict=True):
            code.make_priors = _constant(prior)
        try:
            with np.errstate(all="ignore"):
                self._converge()
            _, misfit = self._check.measure(*self._soft)  # Residual power over its expectation.
            is_valid = misfit <= self._check.limit
        except Diverged:
            is_valid = False
        self.failure = "" if is_valid else divergence_message(self._detector)
        llrs = [code.detector_llr for code in self.codes]
        return llrs if is_valid else [np.zeros_like(llr) for llr in llrs]

    def run(self, hook: Callable[[], None]) -> Reception:
        """Run the receiver's turbo loop, with each code's `make_priors` as the decoder.

        `hook` is called after each iteration.
        """
        self._start(self._options)
        return run_turbo(self._detector, self._problem, self._soft, self._options, hook=hook)

    def update_llrs(self) -> None:
        """Update each `detector_llr` without calling `make_priors`.

        In separate decoding the decoders run only at the end, so nothing else updates these LLRs.
        """
        for code, soft in zip(self.codes, self._soft, strict=True):
            make_priors, code.make_priors = code.make_priors, np.zeros_like
            soft.estimate()
            code.make_priors = make_priors

    def squared_errors(self) -> list[float]:
        """The true MSE of each stream's symbols."""
        pairs = zip(self._soft, self._symbols, strict=True)
        return [float(np.mean(abs(soft.mean - sent) ** 2, dtype=float)) for soft, sent in pairs]

    def information(self) -> list[float]:
        """The mutual information per bit in each stream's `detector_llr`."""
        return [mutual_information(code.detector_llr, code.bits) for code in self.codes]

    def _start(self, options: ReceiverOptions) -> None:
        self._detector = self._factory(self._problem)
        self._soft = soft_streams(self._problem, *self._streams, options)
        for code in self.codes:
            code.detector_llr = np.zeros_like(code.detector_llr)

    def _converge(self) -> None:
        """Iterate until two iterations have hardly moved either stream's information."""
        history: list[Sequence[float]] = []
        # The sampling error of the information is up to about 0.8 / sqrt(bits), and the tolerated
        # change is a quarter of that. From 10,000 bits on, 20 / bits is stricter, down to 1e-4.
        bits = min(code.n for code in self.codes)
        margin = min(0.2 / np.sqrt(bits), max(20 / bits, 1e-4))
        while len(history) < 4 or np.ptp(history[-3:], axis=0).max() > margin:
            if len(history) == _MAX_ITERATIONS:
                return
            self._detector.iterate(*self._soft)
            history.append(self.information())


def _constant(priors: Llrs) -> Callable[[Llrs], Llrs]:
    return lambda _: priors
