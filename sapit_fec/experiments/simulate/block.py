"""Simulates one block of the SAPIT link under any scheme and receiver.

The scheme says what the RIS does: it carries data under "sapit", and none under the schemes of
docs/baselines.md. The receiver has diverged if its estimates contradict the received signal.

docs/glossary.md defines the SAPIT link, block, frame and stream.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.baselines.lmmse import turbo_lmmse
from sapit_fec.baselines.reduced import SLICE_VALUES
from sapit_fec.baselines.schemes import send_baseline_block
from sapit_fec.link.block import block_memory, send_block
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.receiver_lookup import receiver_name
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, check_phases
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.registry import (
    RECEIVERS,
    detector_factory,
    find_receiver,
)
from sapit_fec.receivers.turbo import run_turbo, soft_streams


@dataclass(frozen=True)
class BlockOutcome:
    """Bit errors in each frame, by stream ("tx", "ris"), and a `message` if it diverged."""

    errors: dict[str, NDArray[np.int64]]
    iterations: int
    message: str = ""
    crc_ok: dict[str, NDArray[np.bool_] | None] = field(default_factory=dict)


def check_receiver(link: Link, options: ReceiverOptions) -> Any:
    """The receiver that will run, if it suits the link's scheme."""
    # If the RIS carries no data, its phases are known, and the channel is linear in the Tx symbols.
    is_linear = link.scheme != "sapit"
    suitable = [name for name, entry in RECEIVERS.items() if (entry.kind == "linear") == is_linear]
    receiver = options.receiver or suitable[0]
    entry, name = find_receiver(receiver), receiver_name(receiver)
    if (entry.kind == "linear") != is_linear:
        reason = (
            "it detects data in the RIS phases, which carry none here"
            if is_linear
            else "it needs to know the RIS phases, which carry data here"
        )
        raise SapitError(
            f"The receiver {name} does not suit the scheme {link.scheme}: {reason}. Use one of "
            f"{', '.join(suitable)}, or another scheme."
        )
    entry.require(name)
    if link.scheme == "random-phase":
        check_phases(load_constellation(link.ris_mod))
    return receiver


def simulate_block(
    link: Link,
    options: ReceiverOptions,
    tx: Stream,
    ris: Stream | None,
    rng: np.random.Generator,
    draw: int | None = None,
) -> BlockOutcome:
    """Send and receive one block, and count its errors.

    `draw` says which channel realisation to use, if the link takes them from a file.
    """
    entry = find_receiver(check_receiver(link, options))
    if entry.kind == "linear":
        baseline = send_baseline_block(link, tx, rng, draw)
        # `reduced` holds the Gram matrices of the channel and the matched-filter outputs.
        detector = entry.load()(baseline.reduced, tx.constellation)
        decoded, iterations = turbo_lmmse(detector, tx, options)
        errors = {"tx": count_differences(baseline.tx_bits, decoded.bits)}
        return BlockOutcome(errors, iterations, crc_ok={"tx": decoded.crc_ok})
    assert ris is not None
    block = send_block(link, tx, ris, rng, draw=draw)
    matrices = block.estimate.G, block.estimate.F, block.estimate.H
    problem = Problem.checked(block.Y, matrices, block.pilots, block.noise_var, (tx, ris))
    if entry.kind == "oracle":
        # The oracle is given the true symbols, and returns a separate result for scoring each
        # stream.
        tx_result, ris_result = entry.load()(problem, tx, ris, block.X, block.S, options)
    else:
        streams = soft_streams(problem, tx, ris, options)
        detector = detector_factory(options)(problem)
        # `run_turbo` iterates between the detector and the two decoders.
        tx_result = ris_result = run_turbo(detector, problem, streams, options)
    return BlockOutcome(
        {
            "tx": count_differences(block.tx_bits, tx_result.tx.bits),
            "ris": count_differences(block.ris_bits, ris_result.ris.bits),
        },
        max(len(tx_result.trace), len(ris_result.trace)),
        tx_result.message or ris_result.message,
        {"tx": tx_result.tx.crc_ok, "ris": ris_result.ris.crc_ok},
    )


def warn_if_worse_than_guessing(block: BlockOutcome, bits: dict[str, int], receiver: Any) -> None:
    """Warn of a stream with significantly more than half of its information `bits` wrong."""
    for stream, errors in block.errors.items():
        count = bits[stream]
        # Guessing gets count / 2 bits wrong, with a standard deviation of sqrt(count) / 2. The
        # warning needs six standard deviations more, and over 60% of the bits.
        if errors.sum() > max(0.6 * count, count / 2 + 3 * count**0.5):
            warn_user(
                f"The receiver {receiver_name(receiver)} gets {errors.sum() / count:.0%} of the "
                f"{stream} bits wrong, more than guessing would. Look for a flipped sign or a "
                "missing conjugate."
            )


def simulation_memory(link: Link, options: ReceiverOptions) -> int:
    """An upper estimate of the bytes that `simulate_block` allocates."""
    entry = find_receiver(options.receiver or ("amp" if link.scheme == "sapit" else "lmmse"))
    if entry.kind == "detector":
        return block_memory(link)
    channels = link.subblocks if link.scheme in ("sapit", "random-phase") else 1
    # The Gram matrices are complex128, of 16 bytes. The temporary arrays get as much room as four
    # such arrays of SLICE_VALUES entries.
    grams, temporary = 16 * channels * link.tx_antennas**2, 64 * SLICE_VALUES
    # A library such as Sionna needs memory of its own, and is allowed two copies of the matrices.
    library = (2 * grams + entry.library_bytes) if entry.library_bytes else 0
    return block_memory(link) + grams + temporary + library


def count_differences(sent: Bits, decided: Bits) -> NDArray[np.int64]:
    """The Hamming distance between the rows of two bit arrays."""
    wrong = sent != decided
    errors = np.zeros(len(sent), np.int64)
    # Summing bytes is slow, and most frames of a long run have nothing to sum.
    failed = wrong.any(axis=1)
    errors[failed] = np.bitwise_count(np.packbits(wrong[failed], axis=1)).sum(axis=1)
    return errors
