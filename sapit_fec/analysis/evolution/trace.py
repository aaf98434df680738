"""A simulation of the turbo loop that records the true MSE and BER after each iteration.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines detector, draw, channel file, and joint and separate decoding.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from sapit_fec.analysis.evolution.large_system import require_sapit
from sapit_fec.analysis.evolution.predictors import sent_bits
from sapit_fec.analysis.evolution.state import Evolution, build_streams
from sapit_fec.analysis.scalar.information import mutual_information
from sapit_fec.analysis.scalar.sampling import estimates, mean_stderr, with_stderr_keys
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import check_int
from sapit_fec.base.limits import MOST_SAMPLE_BLOCKS
from sapit_fec.base.showing import short_repr
from sapit_fec.link.block import send_block
from sapit_fec.link.channel import stored_draws
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.receive import receive
from sapit_fec.receivers.soft_stream import StreamEstimate

_COMPARED = ("mse_tx", "mse_ris", "ber_tx", "ber_ris")


@dataclass(frozen=True)
class TraceStep:
    """The true values after one iteration, as means over the blocks.

    `mse_ris`, `ber_ris`, `detector_ris` and `decoder_ris` are for the RIS stream what the
    attributes below are for the Tx. Each value is an `Estimate`: a float that has its standard
    error, as in `ber_tx.stderr`.

    Attributes:
        iteration: Counted from 1.
        mse_tx: The MSE of the Tx symbols.
        ber_tx: The error rate of the Tx information bits. With separate decoding, the steps before
            the decoding give that of the coded bits.
        detector_tx: The mutual information per coded Tx bit in the detector's LLRs.
        decoder_tx: The same for the Tx decoder's extrinsic LLRs.
    """

    iteration: int
    mse_tx: float
    ber_tx: float
    detector_tx: float
    decoder_tx: float
    mse_ris: float
    ber_ris: float
    detector_ris: float
    decoder_ris: float


@dataclass(frozen=True)
class Trace:
    """A simulation of the turbo loop, iteration by iteration.

    Attributes:
        link: The link.
        blocks: The number of simulated blocks.
        steps: One for each iteration. A block that stops early keeps its last values.
        notes: A remark if the blocks do not use the draws of a channel file equally often.
    """

    link: Link
    blocks: int
    steps: tuple[TraceStep, ...]
    notes: tuple[str, ...] = ()

    __repr__ = short_repr

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each iteration."""
        return [with_stderr_keys(asdict(step)) for step in self.steps]

    def beside(self, predicted: Evolution) -> list[dict[str, Any]]:
        """The rows of `predicted`, with the simulated values added under the keys sim_NAME.

        Whichever of the two has fewer iterations repeats its last row.
        """
        simulated, theory = self.rows(), predicted.rows()
        keys = *_COMPARED, *(f"{key}_stderr" for key in _COMPARED)
        return [
            (row or theory[-1])
            | {"iteration": iteration}
            | {f"sim_{key}": (simulated_row or simulated[-1])[key] for key in keys}
            for iteration, (row, simulated_row) in enumerate(zip_longest(theory, simulated), 1)
        ]


def simulate_trace(
    link: Link,
    *,
    blocks: int = 1,
    options: ReceiverOptions | None = None,
    decoder_options: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Trace:
    """Send `blocks` blocks, each over a new channel, and record every iteration of the receiver.

    Block i uses draw i of a channel file, modulo their number, as in an experiment.

    Args:
        link: The link.
        blocks: The number of blocks to average over.
        options: The receiver and its options.
        decoder_options: Options of the decoders.
        seed: The seed of the channels, the data and the noise.

    Returns:
        The trace. Each of its `steps` has the true MSE and BER of both streams after an iteration.

    >>> simulate_trace(Link(power_dbm=10, subblocks=10)).steps[-1].ber_tx
    0.0
    """
    check_arguments(simulate_trace, locals())
    require_sapit(link, "A trace of the turbo loop")
    check_int("blocks", blocks, 1, MOST_SAMPLE_BLOCKS)
    return trace_streams(link, build_streams(link, seed, decoder_options), options, blocks, seed)


def trace_streams(
    link: Link,
    streams: tuple[Stream, Stream],
    options: ReceiverOptions | None,
    blocks: int,
    seed: int,
) -> Trace:
    """`simulate_trace` for streams that are already built."""
    rng = np.random.default_rng(seed)
    runs = [_run_block(link, *streams, options, rng, block) for block in range(blocks)]
    length = max(map(len, runs))
    samples = np.array([run + run[-1:] * (length - len(run)) for run in runs])
    # The number of draws in the channel file, or 1 without one. The blocks on one such draw form a
    # stratum of the standard error.
    stored = draws.count if (draws := stored_draws(link)) else 1
    rows = map(estimates, samples.mean(axis=0), mean_stderr(samples, stored))
    notes: tuple[str, ...] = ()
    if blocks % stored:
        notes = (
            f"The simulation uses {min(blocks, stored)} of {stored} stored channel draws. To weigh "
            f"all of them equally, simulate a multiple of {stored} blocks.",
        )
    return Trace(link, blocks, tuple(TraceStep(i, *row) for i, row in enumerate(rows, 1)), notes)


def _run_block(
    link: Link,
    tx: Stream,
    ris: Stream,
    options: ReceiverOptions | None,
    rng: np.random.Generator,
    draw: int,
) -> list[tuple[float, ...]]:
    block = send_block(link, tx, ris, rng, draw=draw)
    sent = _Sent(tx, block.tx_bits), _Sent(ris, block.ris_bits)
    separate = options is not None and options.decoding == "separate"
    decodes_last, rows = separate and (tx.coded or ris.coded), []

    def record(_: object, tx_estimate: StreamEstimate, ris_estimate: StreamEstimate) -> None:
        rows.append(
            sent[0].compare(tx_estimate, separate) + sent[1].compare(ris_estimate, separate)
        )

    channel = block.estimate
    final = receive(
        block.Y,
        channel.G,
        channel.F,
        channel.H,
        tx=tx,
        ris=ris,
        pilots=block.pilots,
        noise_var=block.noise_var,
        options=options,
        observer=record,
    )
    # Separate decoding runs the decoders after the last iteration, which adds a row.
    if decodes_last or not rows:
        rows.append(sent[0].compare(final.tx, False) + sent[1].compare(final.ris, False))
    return rows


class _Sent:
    """What one stream sent in a block."""

    def __init__(self, stream: Stream, message: Bits) -> None:
        self.message = message
        self.symbols = stream.modulate(message)
        self.coded_bits = sent_bits(stream, self.symbols)

    def compare(self, estimate: StreamEstimate, undecoded: bool) -> tuple[float, ...]:
        """The stream's four values in a `TraceStep`. If `undecoded`, the BER is of coded bits."""
        decided = estimate.llr < 0 if undecoded else estimate.bits
        wrong = decided != (self.coded_bits if undecoded else self.message)
        return (
            float(np.mean(abs(estimate.mean.ravel() - self.symbols) ** 2, dtype=float)),
            float(wrong.mean()),
            mutual_information(estimate.llr.ravel(), self.coded_bits),
            mutual_information(estimate.extrinsic.ravel(), self.coded_bits),
        )
