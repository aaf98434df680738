"""Simulates one block of a link under any scheme and receiver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sapit_fec.errors import check_choice
from sapit_fec.link.block import send_block
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.receive import DETECTORS
from sapit_fec.receivers.turbo import run_turbo, soft_streams


@dataclass(frozen=True)
class BlockOutcome:
    """Bit errors in each frame, by stream ("tx", "ris"), and how the receiver fared."""

    errors: dict[str, NDArray[np.int64]]
    iterations: int
    diverged: bool = False
    message: str = ""


def check_receiver(link: Link, options: ReceiverOptions) -> str:
    """The name of the receiver that will run, if it suits the link's scheme."""
    return check_choice(f"The receiver for {link.scheme}", options.receiver or "amp", DETECTORS)


def simulate_block(
    link: Link, options: ReceiverOptions, tx: Stream, ris: Stream | None, rng: np.random.Generator
) -> BlockOutcome:
    """Send and receive one block, and count its errors."""
    name = check_receiver(link, options)
    assert ris is not None
    block = send_block(link, tx, ris, rng)
    matrices = block.estimate.G, block.estimate.F, block.estimate.H
    problem = Problem.checked(block.Y, matrices, block.pilots, block.noise_var, (tx, ris))
    out = run_turbo(
        DETECTORS[name](problem), problem, soft_streams(problem, tx, ris, options), options
    )
    errors = {
        "tx": np.count_nonzero(out.tx.bits != block.tx_bits, axis=1),
        "ris": np.count_nonzero(out.ris.bits != block.ris_bits, axis=1),
    }
    return BlockOutcome(errors, len(out.trace), out.status == "diverged", out.message)
