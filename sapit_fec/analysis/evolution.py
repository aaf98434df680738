"""State evolution: the receiver's MSE and BER in each iteration, without simulating the link."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sapit_fec.analysis.detector import Detector, caveats, link_curves, require_sapit
from sapit_fec.analysis.search import lowest_passing
from sapit_fec.analysis.streams import (
    SAMPLE_BITS,
    DecodedPredictor,
    Estimate,
    StreamPredictor,
    UncodedPredictor,
)
from sapit_fec.errors import SapitError, check_choice, check_float, check_int
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, link_streams
from sapit_fec.receivers.options import ReceiverOptions

STREAMS = ("both", "tx", "ris")

# A search for a BER decodes enough bits to expect this many errors, up to a limit.
_SEARCH_ERRORS = 300
_MOST_BITS = 5_000_000
_NEGLIGIBLE_MSE = 1e-3


@dataclass(frozen=True)
class Step:
    """The state after one iteration.

    Attributes:
        iteration: Counted from 1.
        mse_tx: The MSE of the Tx symbols.
        mse_ris: The MSE of the RIS data symbols.
        ber_tx: The error rate of the Tx information bits, were the loop to stop here.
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


def state_evolution(
    link: Link,
    *,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int = SAMPLE_BITS,
    seed: int = 0,
) -> Evolution:
    """Predict the `amp` receiver on `link`.

    An uncoded stream is predicted by quadrature. A coded one runs its real decoder on at least
    `bits` information bits, so a BER below 1 / `bits` can come out as 0.
    """
    options = checked_options(link, options)
    streams = build_streams(link, seed, decoder_options)
    evolution = evolve(link, streams, options, check_int("bits", bits, 1), seed)
    return replace(evolution, notes=caveats(link))


def power_for_ber(
    link: Link,
    ber: float,
    *,
    stream: str = "both",
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    bits: int | None = None,
    seed: int = 0,
) -> float:
    """The lowest power, in dBm to 0.02 dB, at which state evolution ends at or below `ber`.

    `stream` is "both", "tx" or "ris". The search starts at the link's power. `bits` is as in
    `state_evolution`; the default expects 300 errors.
    """
    check_choice("stream", stream, STREAMS)
    if not 0 < check_float("The target BER", ber) < 0.5:
        raise SapitError(f"The target BER must lie between 0 and 0.5; got {ber:g}.")
    options = checked_options(link, options)
    streams = build_streams(link, seed, decoder_options)
    bits = bits_for_ber(ber) if bits is None else check_int("bits", bits, 1)
    judged = [s for name, s in zip(STREAMS[1:], streams, strict=True) if stream in ("both", name)]
    if any(s.coded and DecodedPredictor.sample_bits(s, bits) * ber < 10 for s in judged):
        raise SapitError(
            f"A coded BER of {ber:g} is too low to measure on the decoder's sample, which would "
            "hold under 10 errors. Ask for a higher BER, or for more bits or sub-blocks."
        )
    caveats(link)
    return search_power(link, streams, options, ber, stream=stream, bits=bits, seed=seed)


def search_power(
    link: Link,
    streams: tuple[Stream, Stream],
    options: ReceiverOptions,
    ber: float,
    *,
    stream: str = "both",
    bits: int,
    seed: int,
    step: float = 1.0,
) -> float:
    """`power_for_ber` for checked arguments and streams that are already built."""

    def reaches(power_dbm: float) -> bool:
        end = evolve(replace(link, power_dbm=power_dbm), streams, options, bits, seed).final
        rates = {"tx": end.ber_tx, "ris": end.ber_ris, "both": max(end.ber_tx, end.ber_ris)}
        return rates[stream] <= ber

    goal = f"reaches BER {ber:g}. Use stronger codes, or add pilots, antennas or the direct link."
    return lowest_passing(reaches, link.power_dbm, step=step, resolution=0.02, goal=goal)


def bits_for_ber(ber: float) -> int:
    return int(min(max(_SEARCH_ERRORS / ber, SAMPLE_BITS), _MOST_BITS))


def evolve(
    link: Link, streams: tuple[Stream, Stream], options: ReceiverOptions, bits: int, seed: int
) -> Evolution:
    """Run the state equations in the receiver's order: RIS decoder, module C, Tx decoder."""
    uncoded = [UncodedPredictor(curves) for curves in link_curves(link)]
    rngs = np.random.default_rng(seed).spawn(2)
    decoded: list[StreamPredictor] = [
        DecodedPredictor(stream, branches, bits, rng) if stream.coded else plain
        for stream, branches, rng, plain in zip(
            streams, (None, link.slots), rngs, uncoded, strict=True
        )
    ]
    tx, ris = decoded if options.decoding == "joint" else uncoded
    detector = Detector.of(link)
    state, steps, converged = detector.start(), list[Step](), False
    while len(steps) < options.turbo_iterations and not converged:
        ris_snr = float(detector.ris_snr(state))
        ris_estimate = ris(ris_snr)
        psi = np.asarray(ris_estimate.weighted_mse)
        tx_snr = float(detector.tx_snr(state, psi))
        tx_estimate = tx(tx_snr)
        state = detector.advance(state, psi, np.asarray(tx_estimate.mse))
        steps.append(_step(len(steps) + 1, tx_estimate, ris_estimate, tx_snr, ris_snr))
        converged = _settled(steps, options.tolerance)
    if options.decoding == "separate" and any(stream.coded for stream in streams):
        last = decoded[0](tx_snr), decoded[1](ris_snr)
        steps.append(_step(len(steps) + 1, *last, tx_snr, ris_snr))
    return Evolution(link, tuple(steps), converged)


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


def _step(iteration: int, tx: Estimate, ris: Estimate, tx_snr: float, ris_snr: float) -> Step:
    with np.errstate(divide="ignore"):
        snrs_db = (10 * np.log10([tx_snr, ris_snr])).tolist()
    return Step(iteration, tx.mse, ris.mse, tx.ber, ris.ber, *snrs_db)


def _settled(steps: list[Step], tolerance: float) -> bool:
    """The receiver's rule: both MSEs held still twice, relative to their distance from 0 or 1."""
    if len(steps) < 3:
        return False
    mse = np.array([(step.mse_tx, step.mse_ris) for step in steps[-3:]])
    scale = np.maximum(np.minimum(mse, 1 - mse), _NEGLIGIBLE_MSE)[1:]
    return bool(np.all(abs(np.diff(mse, axis=0)) < tolerance * scale))
