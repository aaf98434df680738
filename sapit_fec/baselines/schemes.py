"""The schemes in which the RIS carries no data: no RIS, random phases and beamforming.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from dataclasses import dataclass

import numpy as np

from sapit_fec.base.arrays import Bits, Signals
from sapit_fec.baselines.beamforming import beamform
from sapit_fec.baselines.reduced import Reduced, effective_channel, reduce_fixed, reduce_subblocks
from sapit_fec.link.channel import Channel, draw_channel, estimate_channel
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.noise import complex_noise, random_bits
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream, check_phases


@dataclass(frozen=True)
class BaselineBlock:
    """The Tx messages (frames, k), and the receiver's input.

    `reduced` holds B^H B and B^H y, for the channel B that the known RIS phases give.
    """

    tx_bits: Bits
    reduced: Reduced


def send_baseline_block(
    link: Link, tx: Stream, rng: np.random.Generator, draw: int | None = None
) -> BaselineBlock:
    """Send one block. Both the beamformer and the receiver work from the channel estimates.

    `draw` is the index of the channel realisation, if the link takes them from a file.
    """
    channel = draw_channel(link, rng, draw)
    estimate, noise_var = estimate_channel(channel, link.csi_nmse_db, rng)
    bits = random_bits(rng, (tx.frames, tx.code.k))
    X = tx.modulate(bits).reshape(link.subblocks, link.slots, link.tx_antennas)
    Y = complex_noise(rng, (link.subblocks, link.slots, link.rx_antennas))
    if link.scheme == "random-phase":
        S = random_phases(link, link.subblocks, rng)
        Y += channel.propagate(X, S)
        return BaselineBlock(bits, reduce_subblocks(estimate, S, Y, noise_var))
    phases, precoder = configure(link, estimate, rng)
    true, known = (effective_channel(one, phases) @ precoder for one in (channel, estimate))
    Y += (X.reshape(-1, link.tx_antennas) @ true.T).reshape(Y.shape)
    return BaselineBlock(bits, reduce_fixed(known, Y, noise_var))


def configure(link: Link, known: Channel, rng: np.random.Generator) -> tuple[Signals, Signals]:
    """The phases (N,) and the precoder (K, K) that the link's scheme sets for one sub-block."""
    if link.scheme != "beamforming":
        # Without a RIS the channel has F = 0, and any phases will do.
        is_random = link.scheme == "random-phase"
        phases = random_phases(link, 1, rng)[0] if is_random else np.ones(link.ris_elements)
        return phases.astype(np.complex64), np.eye(link.tx_antennas, dtype=np.complex64)
    best = beamform(known, rng, levels=link.phase_levels, water_filling=link.water_filling)
    return best.phases.astype(np.complex64), best.precoder.astype(np.complex64)


def random_phases(link: Link, subblocks: int, rng: np.random.Generator) -> Signals:
    """Points of the RIS constellation, (subblocks, N)."""
    # The check refuses a constellation whose points do not have modulus 1.
    points = check_phases(load_constellation(link.ris_mod)).points
    return rng.choice(points, (subblocks, link.ris_elements))
