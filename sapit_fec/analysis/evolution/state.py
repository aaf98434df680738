"""State evolution: the receiver's MSE and BER in each iteration, without simulating the link.

The theory is the paper's large-system analysis, in `large_system.py`. In it the Tx decoder sees
AWGN, and the RIS decoder sees T branches of Rayleigh fading.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines measured detector, joint and separate decoding, and "the paper".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sapit_fec.analysis.detector.options import Measurement
from sapit_fec.analysis.detector.plan import MeasurementPlan, plan_measurement
from sapit_fec.analysis.evolution.large_system import LargeSystem, caveats, link_curves
from sapit_fec.analysis.evolution.measured import LoopHistory, MeasuredEvolver
from sapit_fec.analysis.evolution.predictors import (
    SAMPLE_BITS,
    Prediction,
    Predictor,
    SamplePredictor,
    ber_goal,
    blocks_for,
    predict_uncoded,
)
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.sampling import (
    Estimate,
    estimates,
    replicated_threshold,
    replication_stderr,
    with_stderr_keys,
)
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.base.limits import MOST_SAMPLE_BITS
from sapit_fec.base.showing import short_repr
from sapit_fec.base.unused import DefaultInt, Unused, given_names, warn_unused
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, link_streams
from sapit_fec.receivers.convergence import is_stationary
from sapit_fec.receivers.options import ReceiverOptions

# The indices of the streams that each name selects.
STREAMS = {"both": [0, 1], "tx": [0], "ris": [1]}

# A search for a BER decodes enough bits to expect this many errors, up to a limit.
_SEARCH_ERRORS = 300
_MAX_SEARCH_BITS = 5_000_000
_RESOLUTION_DB = 0.02


@dataclass(frozen=True)
class EvolutionStep:
    """The state after one iteration.

    Each figure is an `Estimate`: a float that has its standard error, as in `ber_tx.stderr`.

    Attributes:
        iteration: Counted from 1.
        mse_tx: The MSE of the Tx symbols.
        mse_ris: The MSE of the RIS data symbols.
        ber_tx: The error rate of the Tx information bits. With separate decoding, the steps before
            the decoding give that of the coded bits.
        ber_ris: The same for the RIS.
        snr_tx_db: rho_x, the SNR of the AWGN channel that the Tx decoder sees.
        snr_ris_db: rho_s, the SNR per Rayleigh branch that the RIS decoder sees. For a measured
            detector, both are the SNRs at which such channels have the measured information.
    """

    iteration: int
    mse_tx: float
    mse_ris: float
    ber_tx: float
    ber_ris: float
    snr_tx_db: float
    snr_ris_db: float


@dataclass(frozen=True)
class Evolution:
    """The turbo loop as state evolution predicts it, iteration by iteration.

    Attributes:
        link: The link.
        steps: One for each iteration. With separate decoding, the last one is the decoding.
        converged: False if the loop reached its limit of iterations.
        notes: How the detector was measured, or where the theory does not cover the link.
    """

    link: Link
    steps: tuple[EvolutionStep, ...]
    converged: bool
    notes: tuple[str, ...] = ()

    __repr__ = short_repr

    @property
    def final(self) -> EvolutionStep:
        """The last of the `steps`."""
        return self.steps[-1]

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each iteration."""
        power, notes = {"power_dbm": self.link.power_dbm}, {"notes": " ".join(self.notes)}
        return [with_stderr_keys(power | asdict(step) | notes) for step in self.steps]


@dataclass(frozen=True)
class Evolver:
    """State evolution by the paper's theory, with its streams built, ready to run at any power.

    A `stream_id` is 0 for the Tx and 1 for the RIS.
    """

    link: Link
    streams: tuple[Stream, Stream]
    options: ReceiverOptions
    bits: int
    seed: int
    finite_size: bool

    def run(self, power_dbm: float) -> LoopHistory:
        """Iterate in the receiver's order: RIS decoder, the paper's module C, Tx decoder.

        Module C passes what the RIS decoder has learnt on to the Tx; see `LargeSystem.tx_snr`.
        """
        link, options = replace(self.link, power_dbm=power_dbm), self.options
        rng = np.random.default_rng(self.seed)
        tx, ris = self._predictors(not self._decodes_last, rng)
        detector = LargeSystem.of(link)
        shape = self.blocks(0) * link.subblocks, link.slots  # (sub-blocks, slots)
        state = detector.initial_state(shape if self.finite_size else ())
        rows: list[list[float]] = []
        while len(rows) < options.turbo_iterations and not _converged(rows, options.tolerance):
            ris_snr = detector.ris_snr(state)
            if self.finite_size:
                ris_snr = ris_snr.mean(axis=1, keepdims=True)
            ris_estimate = ris(ris_snr)
            # The RIS symbols fade, so the detector needs their MSE weighted by the fading gain.
            tx_snr = detector.tx_snr(state, ris_estimate.weighted_mse)
            tx_estimate = tx(tx_snr)
            state = detector.advance(state, ris_estimate.weighted_mse, tx_estimate.mse)
            rows.append(_row(tx_estimate, ris_estimate, tx_snr, ris_snr))
        converged = _converged(rows, options.tolerance)
        if self._decodes_last:
            tx, ris = self._predictors(True, rng)
            rows.append(_row(tx(tx_snr), ris(ris_snr), tx_snr, ris_snr))
        return LoopHistory(np.array(rows), converged, ())

    def run_with_stderrs(self, power_dbm: float) -> tuple[LoopHistory, Floats]:
        """`run`, and the standard errors of its rows, from replications of the whole loop."""
        history = self.run(power_dbm)
        if not self._is_sampled:
            return history, np.zeros_like(history.rows)

        def replicate(seed: int) -> Floats:
            """As many rows as `history` has. A loop that stops earlier keeps its last values."""
            rows = replace(self, seed=seed).run(power_dbm).rows
            loop = rows[:-1] if self._decodes_last else rows
            # 0, 1, 2, ..., with the loop's last row repeated once it has run out.
            indices = np.minimum(np.arange(len(history.rows) - 1), len(loop) - 1)
            return np.vstack([loop[indices], rows[-1]])

        return history, replication_stderr(replicate, history.rows, self.seed)

    def lowest_power(
        self, ber: float, stream_ids: list[int], start: float, step: float
    ) -> Estimate:
        """The lowest power at which these streams reach `ber`."""

        def test_for(seed: int) -> Callable[[float], bool]:
            run = replace(self, seed=seed).run
            return lambda power_dbm: bool(run(power_dbm).final_ber[stream_ids].max() <= ber)

        found = lowest_passing(
            test_for(self.seed), start, step=step, resolution=_RESOLUTION_DB, goal=ber_goal(ber)
        )
        if not self._is_sampled:
            return Estimate(found)
        return replicated_threshold(test_for, found, self.seed, _RESOLUTION_DB)

    @property
    def _is_sampled(self) -> bool:
        return self.finite_size or any(stream.coded for stream in self.streams)

    @property
    def _decodes_last(self) -> bool:
        return self.options.decoding == "separate" and any(s.coded for s in self.streams)

    def blocks(self, stream_id: int) -> int:
        """The number of blocks on which a stream is simulated."""
        streams = self.streams if self.finite_size else [self.streams[stream_id]]
        return max(blocks_for(stream, self.bits) for stream in streams)

    def sample_bits(self, stream_id: int) -> float:
        """The information bits from which a stream's BER is estimated; infinite for quadrature."""
        # `finite_size` samples even an uncoded Tx stream, whose errors drive each slot's state.
        is_sampled = self.streams[stream_id].coded or (self.finite_size and stream_id == 0)
        return self.blocks(stream_id) * self.streams[stream_id].info_bits if is_sampled else np.inf

    def _predictors(self, decoding: bool, rng: np.random.Generator) -> list[Predictor]:
        """A predictor for each stream. Unless `decoding`, both streams count as uncoded."""
        predictors: list[Predictor] = [partial(predict_uncoded, c) for c in link_curves(self.link)]
        for index, (stream, child) in enumerate(zip(self.streams, rng.spawn(2), strict=True)):
            if (decoding and stream.coded) or (self.finite_size and index == 0):
                if not decoding:
                    stream = Stream("none", stream.constellation, stream.symbols)
                branches = self.link.slots if index else None
                predictors[index] = SamplePredictor(stream, branches, self.blocks(index), child)
        return predictors


def state_evolution(
    link: Link,
    *,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    finite_size: bool = False,
    bits: int = SAMPLE_BITS,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> Evolution:
    """Predict the receiver's MSE and BER on `link`, iteration by iteration.

    Args:
        link: The link, with its power and codes.
        options: The receiver, the decoding mode and the stopping criterion.
        decoder_options: Options of the decoders. Each decoder gets those that it accepts.
        finite_size: The paper's equations hold for infinitely many antennas. If this is set, each
            time slot has a separate state, driven by the sampled errors of its K symbols, so that
            slowly converging slots are modelled. A measured detector always has its true size.
        bits: A coded stream runs its real decoder on at least this many information bits, so a
            lower BER than 1 / `bits` can come out as 0. The theory samples no uncoded stream
            unless `finite_size` is set.
        measurement: Whether and how the detector is measured. By default it is measured wherever
            the paper's theory does not apply.
        seed: The seed of the Monte Carlo samples.

    Returns:
        The evolution. Each of its `steps` has the MSE, the BER and the SNR of both streams.

    >>> link = Link(power_dbm=12, tx_code="none", ris_code="none", direct=False)
    >>> round(state_evolution(link).final.mse_ris, 2)
    0.08
    """
    check_arguments(state_evolution, locals())
    evolver = _checked_evolver(link, options, decoder_options, finite_size, bits, measurement, seed)
    history, stderrs = evolver.run_with_stderrs(link.power_dbm)
    notes = caveats(link) if isinstance(evolver, Evolver) else (evolver.plan.note, *history.notes)
    rows = map(estimates, history.rows, stderrs)
    steps = tuple(EvolutionStep(iteration, *row) for iteration, row in enumerate(rows, 1))
    return Evolution(link, steps, history.converged, notes)


def power_for_ber(
    link: Link,
    ber: float,
    *,
    stream: str = "both",
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    finite_size: bool = False,
    bits: int | None = None,
    measurement: Measurement | None = None,
    seed: int = 0,
) -> Estimate:
    """The lowest power, in dBm, at which state evolution ends at or below `ber`.

    `stream` is "both", "tx" or "ris". The search starts at the link's power, and ends within
    0.02 dB, or 0.05 dB with a measured detector. `options`, `decoder_options`, `finite_size`,
    `measurement` and `seed` are as for `state_evolution`. So is `bits`, which by default is enough
    to expect 300 errors. The result is a float with its standard error in dB as `stderr`.

    >>> round(power_for_ber(Link(tx_code="none", ris_code="none", direct=False), 1e-3, stream="tx"))
    11
    """
    check_arguments(power_for_ber, locals())
    stream_ids = STREAMS[check_choice("stream", stream, STREAMS)]
    if not 0 < check_float("The target BER", ber) < 0.5:
        raise SapitError(f"The target BER must lie between 0 and 0.5; got {ber:g}.")
    bits = bits_for_ber(ber) if bits is None else bits
    evolver = _checked_evolver(link, options, decoder_options, finite_size, bits, measurement, seed)
    if (sample := min(map(evolver.sample_bits, stream_ids))) * ber < 10:
        raise SapitError(
            f"A BER of {ber:g} is too low to measure on a sample of {sample:,} bits. "
            "Ask for a higher BER, or for more bits, sub-blocks or draws."
        )
    if isinstance(evolver, Evolver):
        caveats(link)  # This warns if the theory does not cover the link.
    return evolver.lowest_power(ber, stream_ids, link.power_dbm, 1.0)


def bits_for_ber(ber: float) -> int:
    """The default sample size in a search for `ber`. Its type marks it as a default."""
    return DefaultInt(min(max(_SEARCH_ERRORS / ber, SAMPLE_BITS), _MAX_SEARCH_BITS))


def build_streams(
    link: Link, seed: int, decoder_options: Mapping[str, Any] | None
) -> tuple[Stream, Stream]:
    """The Tx and the RIS stream of a SAPIT link."""
    tx, ris = link_streams(link, seed=check_int("seed", seed), decoder_options=decoder_options)
    assert ris is not None
    return tx, ris


def make_evolver(
    link: Link,
    options: ReceiverOptions | None,
    decoder_options: Mapping[str, Any] | None,
    bits: int,
    plan: MeasurementPlan | None,
    seed: int,
    finite_size: bool = False,
) -> Evolver | MeasuredEvolver:
    """State evolution with the codes of `link`: by the theory, or measured if there is a `plan`."""
    streams = build_streams(link, seed, decoder_options)
    if plan is None:
        return Evolver(link, streams, options or ReceiverOptions(), bits, seed, finite_size)
    return MeasuredEvolver(replace(plan, link=link), streams, decoder_options or {}, bits)


def _checked_evolver(
    link: Link,
    options: ReceiverOptions | None,
    decoder_options: Mapping[str, Any] | None,
    finite_size: bool,
    bits: int,
    measurement: Measurement | None,
    seed: int,
) -> Evolver | MeasuredEvolver:
    """`make_evolver` for a user's arguments. It checks them, and warns of any without effect."""
    finite_size = check_flag("finite_size", finite_size)
    given = given_names({"finite_size": finite_size, "bits": bits})
    bits = check_int("bits", bits, 1, MOST_SAMPLE_BITS)
    plan = plan_measurement(link, options, measurement, seed)
    evolver = make_evolver(link, options, decoder_options, bits, plan, seed, finite_size)
    sample = min(map(evolver.sample_bits, (0, 1)))
    # Each rule is the arguments, when they have no effect, and the end of the warning.
    rules = [
        Unused(["finite_size"], bool(plan), "on a measured detector, which has its true size"),
        Unused(["bits"], sample == np.inf, "on a link without codes, which needs no sample"),
        Unused(["bits"], sample < bits, f"beyond {sample:,}, the largest sample of this link"),
    ]
    warn_unused((given, rules))
    return evolver


def _row(tx: Prediction, ris: Prediction, tx_snr: Floats, ris_snr: Floats) -> list[float]:
    """A row of a `LoopHistory`."""
    with np.errstate(divide="ignore"):
        snrs_db = 10 * np.log10([tx_snr.mean(), ris_snr.mean()])
    return list(map(float, [tx.mse.mean(), ris.mse.mean(), tx.ber, ris.ber, *snrs_db]))


def _converged(rows: list[list[float]], tolerance: float) -> bool:
    """Whether the MSEs of both streams meet the receiver's stopping criterion."""
    mse_tx, mse_ris = [row[0] for row in rows], [row[1] for row in rows]
    return is_stationary(mse_tx, tolerance) and is_stationary(mse_ris, tolerance)
