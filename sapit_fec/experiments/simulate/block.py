"""Simulates one block of a link under any scheme and receiver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits
from sapit_fec.base.errors import SapitError
from sapit_fec.baselines.lmmse import lmmse_detector, turbo_lmmse
from sapit_fec.baselines.oracle import receive_with_oracle
from sapit_fec.baselines.reduced import CHUNK_VALUES
from sapit_fec.baselines.schemes import send_baseline_block
from sapit_fec.baselines.sionna import check_sionna, sionna_detector
from sapit_fec.baselines.tmp import TmpDetector
from sapit_fec.link.block import block_memory, send_block
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, check_phases
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.receive import DETECTORS
from sapit_fec.receivers.turbo import run_turbo, soft_streams

_SAPIT_DETECTORS = {**DETECTORS, "tmp": TmpDetector}
_SAPIT_RECEIVERS = (*_SAPIT_DETECTORS, "oracle")
_LINEAR_DETECTORS = {"lmmse": lmmse_detector, "sionna-lmmse": sionna_detector}
_TENSORFLOW_BYTES = 800_000_000


@dataclass(frozen=True)
class BlockOutcome:
    """Bit errors in each frame, by stream ("tx", "ris"), and how the receiver fared."""

    errors: dict[str, NDArray[np.int64]]
    iterations: int
    diverged: bool = False
    message: str = ""


def check_receiver(link: Link, options: ReceiverOptions) -> str:
    """The name of the receiver that will run, if it suits the link's scheme."""
    suitable = _SAPIT_RECEIVERS if link.scheme == "sapit" else tuple(_LINEAR_DETECTORS)
    name = options.receiver or suitable[0]
    if name not in suitable:
        reason = (
            "it needs to know the RIS phases, which carry data here"
            if link.scheme == "sapit"
            else "it detects data in the RIS phases, which carry none here"
        )
        raise SapitError(
            f"The receiver {name} does not suit the scheme {link.scheme}: {reason}. Use one of "
            f"{', '.join(suitable)}, or another scheme."
        )
    if name == "sionna-lmmse":
        check_sionna("The receiver sionna-lmmse (unlike lmmse)")
    if link.scheme == "random-phase":
        check_phases(load_constellation(link.ris_mod))
    return name


def simulate_block(
    link: Link, options: ReceiverOptions, tx: Stream, ris: Stream | None, rng: np.random.Generator
) -> BlockOutcome:
    """Send and receive one block, and count its errors."""
    name = check_receiver(link, options)
    if link.scheme == "sapit":
        assert ris is not None
        return _sapit_block(link, name, options, tx, ris, rng)
    block = send_baseline_block(link, tx, rng)
    detector = _LINEAR_DETECTORS[name](block.reduced, tx.constellation)
    bits, iterations = turbo_lmmse(detector, tx, options)
    return BlockOutcome({"tx": _errors(bits, block.tx_bits)}, iterations)


def simulation_memory(link: Link, options: ReceiverOptions) -> int:
    """An upper estimate of the bytes that `simulate_block` allocates."""
    if link.scheme == "sapit" and options.receiver != "oracle":
        return block_memory(link)
    channels = link.subblocks if link.scheme in ("sapit", "random-phase") else 1
    grams, chunks = 16 * channels * link.tx_antennas**2, 64 * CHUNK_VALUES
    sionna = 2 * grams + _TENSORFLOW_BYTES if options.receiver == "sionna-lmmse" else 0
    return block_memory(link) + grams + chunks + sionna


def _sapit_block(
    link: Link,
    name: str,
    options: ReceiverOptions,
    tx: Stream,
    ris: Stream,
    rng: np.random.Generator,
) -> BlockOutcome:
    block = send_block(link, tx, ris, rng)
    matrices = block.estimate.G, block.estimate.F, block.estimate.H
    problem = Problem.checked(block.Y, matrices, block.pilots, block.noise_var, (tx, ris))
    if name == "oracle":
        of_tx, of_ris = receive_with_oracle(problem, tx, ris, block.X, block.S, options)
    else:
        streams = soft_streams(problem, tx, ris, options)
        of_tx = of_ris = run_turbo(_SAPIT_DETECTORS[name](problem), problem, streams, options)
    return BlockOutcome(
        {
            "tx": _errors(of_tx.tx.bits, block.tx_bits),
            "ris": _errors(of_ris.ris.bits, block.ris_bits),
        },
        max(len(of_tx.trace), len(of_ris.trace)),
        "diverged" in (of_tx.status, of_ris.status),
        of_tx.message or of_ris.message,
    )


def _errors(decided: Bits, sent: Bits) -> NDArray[np.int64]:
    return np.count_nonzero(decided != sent, axis=1)
