"""State evolution with a measured detector: density evolution by Monte Carlo sampling.

The real detector runs on a short block, and the link's real decoders run on separate codewords of
full length. Only distributions pass between them: a decoder's input is distributed as the
detector's LLRs, and the detector's priors as the decoder's extrinsic LLRs. Each trial has one
channel draw, and evolves independently of the others.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines measured detector and draw.
"""

import math
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from sapit_fec.analysis.detector.grid import interpolate_in_power
from sapit_fec.analysis.detector.plan import MeasurementPlan, TrialSetup, subblock_bits
from sapit_fec.analysis.evolution.large_system import equivalent_snrs
from sapit_fec.analysis.evolution.predictors import ber_goal, blocks_for, sent_bits
from sapit_fec.analysis.exit.soft_block import PriorSource
from sapit_fec.analysis.notes import warn_and_note
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import Estimate, threshold_stderr
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arrays import Bits, Llrs, signs_of
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.link.noise import random_bits
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, link_streams
from sapit_fec.receivers.soft_stream import loop_decoder

_RESOLUTION_DB = 0.05
_TRIAL_BITS = 12_000
# The standard error of a threshold interpolates the log of the BER between powers this far apart.
_SPACING_DB = 0.25


class LoopHistory(NamedTuple):
    """The iterations of the turbo loop, by the theory, in one trial, or as a mean over trials.

    Attributes:
        rows: (iterations, 6). Columns 0 and 1 are the MSE of the Tx and of the RIS, 2 and 3 their
            BER, and 4 and 5 their SNR in dB. In a single trial, 4 and 5 instead hold the
            information per bit, which is averaged before it is converted to an SNR.
        converged: False if the loop reached its limit of iterations.
        notes: The receiver's message if it failed.
    """

    rows: Floats
    converged: bool
    notes: tuple[str, ...]

    @property
    def final_ber(self) -> Floats:
        return self.rows[-1, 2:4]


@dataclass(frozen=True)
class MeasuredEvolver:
    """State evolution of a link with a measured detector, ready to run at any power.

    `bits` is the number of information bits to decode, summed over the trials. A `stream_id` is 0
    for the Tx and 1 for the RIS.
    """

    plan: MeasurementPlan
    streams: tuple[Stream, Stream]
    decoder_options: Mapping[str, Any]
    bits: int
    _histories: dict[tuple[int, float], LoopHistory] = field(default_factory=dict)

    def run_with_stderrs(self, power_dbm: float) -> tuple[LoopHistory, Floats]:
        """The mean over the trials, and the standard errors of its rows.

        A trial that stops early keeps its last values.
        """
        histories = list(self._run_trials(power_dbm, range(self.plan.trials)))
        length = max(len(history.rows) for history in histories)
        padded = [np.pad(h.rows, [(0, length - len(h.rows)), (0, 0)], "edge") for h in histories]
        samples = np.array(padded)

        def in_decibels(rows: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                rows[:, 4:] = 10 * np.log10(equivalent_snrs(self.plan.link, *rows[:, 4:].T)).T
            return rows

        # The jackknife repeats the mean with weights w that leave out one trial at a time.
        stderrs = self.plan.stderr_of(lambda w: in_decibels(np.tensordot(w, samples, 1)))
        notes: tuple[str, ...] = ()
        if failures := [message for history in histories for message in history.notes]:
            notes = warn_and_note(f"In {len(failures)} of {len(histories)} trials: {failures[0]}")
        converged = all(history.converged for history in histories)
        return LoopHistory(in_decibels(samples.mean(axis=0)), converged, notes), stderrs

    def lowest_power(
        self, ber: float, stream_ids: list[int], start: float, step: float
    ) -> Estimate:
        """The lowest power at which the mean BER of these streams is at most `ber`."""
        try:
            found = lowest_passing(
                lambda power_dbm: self._reaches(ber, stream_ids, power_dbm),
                start,
                step=step,
                resolution=_RESOLUTION_DB,
                goal=ber_goal(ber),  # The end of the error message if no power passes.
            )
        except SapitError as error:
            notes = [note for history in self._histories.values() for note in history.notes]
            raise SapitError(" ".join([str(error), *notes[-1:]])) from None
        return Estimate(found, self._threshold_stderr(ber, stream_ids, found))

    def sample_bits(self, stream_id: int) -> int:
        """The number of one stream's information bits from which its BER is estimated."""
        stream, trials = self.streams[stream_id], self.plan.trials
        if stream.coded:
            return trials * blocks_for(stream, self._bits_per_trial) * stream.info_bits
        return trials * self._subblocks * subblock_bits(self.plan.link)[stream_id]

    def _threshold_stderr(self, ber: float, stream_ids: list[int], found: float) -> float:
        @cache
        def error_rates(power_dbm: float) -> Floats:
            histories = self._run_trials(power_dbm, range(self.plan.trials))
            return np.array([history.final_ber[stream_ids] for history in histories])

        def test_for(weights: Floats) -> Callable[[float], bool]:
            # The BER is floored at a tenth of the target, so that its logarithm is finite.
            excess = interpolate_in_power(
                lambda power: np.log(np.maximum(weights @ error_rates(power) / ber, 0.1)),
                found - _SPACING_DB / 2,
                _SPACING_DB,
            )
            return lambda power: bool(excess(power).max() <= 0)

        # Trials that share a draw of a channel file form one of the `strata`.
        spread = threshold_stderr(test_for, found, self.plan.trials, self.plan.strata)
        # The search adds an error that is uniform over its resolution r, of variance r^2 / 12.
        return math.hypot(spread, _RESOLUTION_DB / math.sqrt(12))

    def _run_trials(self, power_dbm: float, indices: Iterable[int]) -> Generator[LoopHistory]:
        stage = f"Evolving {self.plan.name} with the decoders at {power_dbm:.2f} dBm"
        evolve = partial(_evolve, self.plan.link, self.decoder_options, self._bits_per_trial)
        setups = [self.plan.setup(index, power_dbm, self._subblocks) for index in indices]
        return self.plan.map_tasks(stage, evolve, setups)

    def _reaches(self, ber: float, stream_ids: list[int], power_dbm: float) -> bool:
        """Whether the mean BER of these streams is at most `ber`.

        To save time it skips the trials that had no errors at a lower power, starts with those that
        failed most often, and stops once the errors so far exceed the target.
        """
        failures = dict.fromkeys(range(self.plan.trials), 0.0)
        for (index, power), history in self._histories.items():
            errors = history.final_ber[stream_ids].max()
            if index in failures and not errors and power <= power_dbm:
                del failures[index]
            elif index in failures and errors > ber:
                failures[index] += 1
        order = sorted(failures, key=lambda index: -failures[index])
        total = np.zeros(len(stream_ids))
        with closing(self._run_trials(power_dbm, order)) as histories:
            for index, history in zip(order, histories, strict=True):
                self._histories[index, power_dbm] = history
                total += history.final_ber[stream_ids]
                if total.max() > ber * self.plan.trials:
                    return False
        return True

    @property
    def _bits_per_trial(self) -> int:
        return math.ceil(self.bits / self.plan.trials)

    @property
    def _subblocks(self) -> int:
        """The length of a trial. It is longer with an uncoded stream, whose BER it must show."""
        if all(stream.coded for stream in self.streams):
            return min(self.plan.subblocks_for(_TRIAL_BITS), self.plan.link.subblocks)
        return self.plan.subblocks_for(max(_TRIAL_BITS, self._bits_per_trial))


class _SampledDecoder:
    """A stream's real decoder on separate codewords, which supplies the priors of a trial.

    `sent` holds the bits that the stream carries in the trial.
    """

    def __init__(
        self, stream: Stream, sent: Bits, blocks: int, joint: bool, rng: np.random.Generator
    ) -> None:
        self._stream, self._trial_signs = stream, signs_of(sent)
        self._messages = random_bits(rng, (blocks, stream.frames, stream.code.k))
        labels = np.array([sent_bits(stream, stream.modulate(bits)) for bits in self._messages])
        self._signs, self._inputs = signs_of(labels), PriorSource(labels, rng)
        self._priors = PriorSource(sent, rng)
        self._decoders = [loop_decoder(stream, joint) for _ in range(blocks)]
        self.ber = 0.5

    def __call__(self, llr: Llrs) -> Llrs:
        """Decode inputs distributed as `llr`, and return priors distributed as the output."""
        inputs = self._inputs.distributed_as(llr * self._trial_signs)
        outputs, extrinsic = zip(*map(self._stream.decode, inputs, self._decoders), strict=True)
        self.ber = float(np.mean(np.array([out.bits for out in outputs]) != self._messages))
        return self._priors.distributed_as(self._signs * np.array(extrinsic))


def _evolve(link: Link, options: Mapping[str, Any], bits: int, setup: TrialSetup) -> LoopHistory:
    """Run one trial, with decoders of these `options` on `bits` information bits."""
    trial, rng = setup.start()
    joint = setup.options.decoding == "joint"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SapitWarning)  # The caller has built these streams too.
        streams = link_streams(link, seed=setup.seed, decoder_options=options)
    # Each of `trial.codes` stands in for a stream's code. It holds the sent `bits`, and its
    # `make_priors` turns the detector's LLRs into the detector's next priors.
    decoders: dict[int, _SampledDecoder] = {}
    for stream_id, (stream, code) in enumerate(zip(streams, trial.codes, strict=True)):
        if stream is not None and stream.coded:
            blocks = blocks_for(stream, bits)
            decoders[stream_id] = _SampledDecoder(stream, code.bits, blocks, joint, rng)
            code.make_priors = decoders[stream_id]
    rows: list[list[float]] = []

    def record(decoded: bool) -> None:
        trial.update_llrs()
        bers = [float(np.mean((code.detector_llr < 0) != code.bits)) for code in trial.codes]
        for stream_id, decoder in decoders.items() if decoded else ():
            bers[stream_id] = decoder.ber
        rows.append([*trial.squared_errors(), *bers, *np.maximum(trial.information(), 0)])

    reception = trial.run(lambda: record(joint))
    if not rows or (decoders and not joint):
        record(True)
    notes = (reception.message,) if reception.message else ()
    return LoopHistory(np.array(rows), reception.status != "limit", notes)
