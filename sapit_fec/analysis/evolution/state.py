"""State evolution: the receiver's MSE and BER in each iteration, without simulating the link."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sapit_fec.analysis.evolution.large_system import (
    LargeSystem,
    caveats,
    link_curves,
    require_sapit,
)
from sapit_fec.analysis.evolution.streams import (
    SAMPLE_BITS,
    Estimate,
    Predictor,
    QuadraturePredictor,
    SamplePredictor,
    blocks_for,
)
from sapit_fec.analysis.scalar.quadrature import Floats
from sapit_fec.analysis.scalar.search import lowest_passing
from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, link_streams
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.settling import holds_still

STREAMS = ("both", "tx", "ris")

# A search for a BER decodes enough bits to expect this many errors, up to a limit.
_SEARCH_ERRORS = 300
_MOST_BITS = 5_000_000


@dataclass(frozen=True)
class Step:
    """The state after one iteration.

    Attributes:
        iteration: Counted from 1.
        mse_tx: The MSE of the Tx symbols.
        mse_ris: The MSE of the RIS data symbols.
        ber_tx: The error rate of the Tx information bits, or before separate decoding of the
            coded bits.
        ber_ris: The same for the RIS.
        snr_tx_db: rho_x, the SNR of the AWGN channel that the Tx decoder sees.
        snr_ris_db: rho_s, the SNR per Rayleigh branch that the RIS decoder sees.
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
    """The predicted course of the turbo loop.

    Attributes:
        link: The link.
        steps: One for each iteration. With separate decoding the last one is the decoding.
        converged: False if the loop ran into its limit of iterations.
        notes: Where the theory does not cover the link.
    """

    link: Link
    steps: tuple[Step, ...]
    converged: bool
    notes: tuple[str, ...] = ()

    @property
    def final(self) -> Step:
        return self.steps[-1]

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each iteration."""
        power, notes = {"power_dbm": self.link.power_dbm}, {"notes": " ".join(self.notes)}
        return [power | asdict(step) | notes for step in self.steps]


@dataclass(frozen=True)
class Evolver:
    """State evolution with its streams built, ready to run at any power."""

    link: Link
    streams: tuple[Stream, Stream]
    options: ReceiverOptions
    bits: int = SAMPLE_BITS
    seed: int = 0
    finite_size: bool = False

    def run(self, power_dbm: float) -> Evolution:
        """Follow the receiver's order: RIS decoder, module C, Tx decoder."""
        link, options = replace(self.link, power_dbm=power_dbm), self.options
        rng = np.random.default_rng(self.seed)
        decodes_last = options.decoding == "separate" and any(s.coded for s in self.streams)
        tx, ris = self._predictors(not decodes_last, rng)
        detector = LargeSystem.of(link)
        slots = self.blocks(0) * link.subblocks, link.slots
        state = detector.start(slots if self.finite_size else ())
        steps: list[Step] = []
        while len(steps) < options.turbo_iterations and not _settled(steps, options.tolerance):
            ris_snr = detector.ris_snr(state)
            if self.finite_size:
                ris_snr = ris_snr.mean(axis=1, keepdims=True)
            ris_estimate = ris(ris_snr)
            tx_snr = detector.tx_snr(state, ris_estimate.weighted_mse)
            tx_estimate = tx(tx_snr)
            state = detector.advance(state, ris_estimate.weighted_mse, tx_estimate.mse)
            steps.append(_step(len(steps) + 1, tx_estimate, ris_estimate, tx_snr, ris_snr))
        converged = _settled(steps, options.tolerance)
        if decodes_last:
            tx, ris = self._predictors(True, rng)
            steps.append(_step(len(steps) + 1, tx(tx_snr), ris(ris_snr), tx_snr, ris_snr))
        return Evolution(link, tuple(steps), converged)

    def lowest_power(self, ber: float, stream: str = "both", *, step: float = 1.0) -> float:
        """Search from the link's power."""

        def reaches(power_dbm: float) -> bool:
            end = self.run(power_dbm).final
            rates = {"tx": end.ber_tx, "ris": end.ber_ris, "both": max(end.ber_tx, end.ber_ris)}
            return rates[stream] <= ber

        goal = f"reaches BER {ber:g}. Use stronger codes, more pilots or more antennas."
        return lowest_passing(reaches, self.link.power_dbm, step=step, resolution=0.02, goal=goal)

    def blocks(self, side: int) -> int:
        """The blocks in the sample of the Tx (0) or the RIS stream (1)."""
        streams = self.streams if self.finite_size else [self.streams[side]]
        return max(blocks_for(stream, self.bits) for stream in streams)

    def is_sampled(self, side: int) -> bool:
        return self.streams[side].coded or (self.finite_size and side == 0)

    def _predictors(self, decoding: bool, rng: np.random.Generator) -> list[Predictor]:
        predictors: list[Predictor] = [QuadraturePredictor(c) for c in link_curves(self.link)]
        for side, (stream, own) in enumerate(zip(self.streams, rng.spawn(2), strict=True)):
            if (decoding and stream.coded) or (self.finite_size and side == 0):
                source = (
                    stream if decoding else Stream("none", stream.constellation, stream.symbols)
                )
                branches = self.link.slots if side else None
                predictors[side] = SamplePredictor(source, branches, self.blocks(side), own)
        return predictors


def state_evolution(
    link: Link,
    *,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    finite_size: bool = False,
    bits: int = SAMPLE_BITS,
    seed: int = 0,
) -> Evolution:
    """Predict the `amp` receiver on `link`.

    An uncoded stream is predicted by quadrature. A coded one runs its real decoder on at least
    `bits` information bits, so a BER below 1 / `bits` can come out as 0.

    The paper's equations hold for infinitely many antennas. With `finite_size` each time slot has
    a state of its own, driven by the sampled errors of its K symbols, which brings in the slots
    that lag behind. The Tx stream is then always sampled.
    """
    evolver = _evolver(link, options, decoder_options, finite_size, bits, seed)
    return replace(evolver.run(link.power_dbm), notes=caveats(link))


def power_for_ber(
    link: Link,
    ber: float,
    *,
    stream: str = "both",
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    finite_size: bool = False,
    bits: int | None = None,
    seed: int = 0,
) -> float:
    """The lowest power, in dBm to 0.02 dB, at which state evolution ends at or below `ber`.

    `stream` is "both", "tx" or "ris". The search starts at the link's power. The other arguments
    are those of `state_evolution`; by default `bits` is enough to expect 300 errors.
    """
    check_choice("stream", stream, STREAMS)
    if not 0 < check_float("The target BER", ber) < 0.5:
        raise SapitError(f"The target BER must lie between 0 and 0.5; got {ber:g}.")
    bits = bits_for_ber(ber) if bits is None else bits
    evolver = _evolver(link, options, decoder_options, finite_size, bits, seed)
    for side, name in enumerate(STREAMS[1:]):
        sample = evolver.blocks(side) * evolver.streams[side].info_bits
        if stream in ("both", name) and evolver.is_sampled(side) and sample * ber < 10:
            raise SapitError(
                f"A BER of {ber:g} is too low to measure on a sample of {sample:,} bits. "
                "Ask for a higher BER, or for more bits or sub-blocks."
            )
    caveats(link)
    return evolver.lowest_power(ber, stream)


def bits_for_ber(ber: float) -> int:
    return int(min(max(_SEARCH_ERRORS / ber, SAMPLE_BITS), _MOST_BITS))


def checked_options(link: Link, options: ReceiverOptions | None) -> ReceiverOptions:
    require_sapit(link, "This analysis")
    options = options or ReceiverOptions()
    if options.receiver not in (None, "amp"):
        raise SapitError(
            f"State evolution describes the receiver amp; got {options.receiver!r}. "
            "Simulate other receivers with 'sapit-fec ber sapit'."
        )
    return options


def build_streams(
    link: Link, seed: int, decoder_options: Mapping[str, Any] | None
) -> tuple[Stream, Stream]:
    tx, ris = link_streams(link, seed=check_int("seed", seed), decoder_options=decoder_options)
    assert ris is not None
    return tx, ris


def _evolver(
    link: Link,
    options: ReceiverOptions | None,
    decoder_options: Mapping[str, Any] | None,
    finite_size: bool,
    bits: int,
    seed: int,
) -> Evolver:
    options, bits = checked_options(link, options), check_int("bits", bits, 1)
    streams = build_streams(link, seed, decoder_options)
    return Evolver(link, streams, options, bits, seed, check_flag("finite_size", finite_size))


def _step(iteration: int, tx: Estimate, ris: Estimate, tx_snr: Floats, ris_snr: Floats) -> Step:
    with np.errstate(divide="ignore"):
        snrs_db = (10 * np.log10([tx_snr.mean(), ris_snr.mean()])).tolist()
    values = tx.mse.mean(), ris.mse.mean(), tx.ber, ris.ber, *snrs_db
    return Step(iteration, *map(float, values))


def _settled(steps: list[Step], tolerance: float) -> bool:
    streams = [step.mse_tx for step in steps], [step.mse_ris for step in steps]
    return all(holds_still(mse, tolerance) for mse in streams)
