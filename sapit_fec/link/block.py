"""One transmission block of the SAPIT link.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines block, frame, draw and channel file.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits, Seed, Signals, as_generator
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.base.showing import short_repr
from sapit_fec.link.channel import Channel, draw_channel, estimate_channel
from sapit_fec.link.constellation import load_constellation
from sapit_fec.link.noise import complex_noise, random_bits
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import Stream


@dataclass(frozen=True)
class Block:
    """What was sent and received, scaled so that the symbols and the noise have power 1.

    Attributes:
        Y: Observations, (Q, T, M).
        channel: The true channel.
        estimate: The channel as the receiver knows it.
        noise_var: The noise power plus that of the estimation error.
        pilots: The known phases of the first N_P elements, (Q, N_P).
        tx_bits: The Tx messages, (frames, k).
        ris_bits: The RIS messages, (frames, k).
        X: Tx symbols, (Q, T, K).
        S: RIS phases, pilots first, (Q, N).

    >>> import sapit_fec as sf
    >>> link = sf.Link(tx_antennas=4, rx_antennas=32, ris_elements=48, subblocks=20, snr_db=9)
    >>> sf.send_block(link, *sf.link_streams(link), rng=0).Y.shape
    (20, 2, 32)
    """

    Y: Signals
    channel: Channel
    estimate: Channel
    noise_var: float
    pilots: Signals
    tx_bits: Bits
    ris_bits: Bits
    X: Signals
    S: Signals

    __repr__ = short_repr


def send_block(link: Link, tx: Stream, ris: Stream, rng: Seed, *, draw: int | None = None) -> Block:
    """Draw a channel, data, pilots and noise, and send one block over the link.

    Args:
        link: The link.
        tx: Its Tx stream, from `link_streams`.
        ris: Its RIS stream.
        rng: A seed or a generator.
        draw: Which channel realisation to use, if the link's `channel_file` supplies them. Of D
            realisations, number `draw` mod D is used. The default is `rng` if that is an integer,
            and otherwise a random one.

    Returns:
        All that was sent and received.

    >>> import sapit_fec as sf
    >>> G, F = np.ones((3, 8, 4)), np.ones((3, 4, 2))  # Three draws
    >>> link = sf.Link(channel_file=(G, F), pilots=1, subblocks=50)
    >>> send_block(link, *sf.link_streams(link), 0, draw=2).Y.shape
    (50, 2, 8)
    """
    check_arguments(send_block, locals())
    # `link_streams` gives None for the RIS in a baseline scheme, where it sends no data.
    if ris is None or (tx.symbols, ris.symbols) != (link.tx_symbols, link.ris_symbols):
        raise SapitError("The streams do not fit the link; build them with link_streams(link).")
    if draw is None and isinstance(rng, Integral):
        draw = int(rng)
    rng = as_generator(rng)
    channel = draw_channel(link, rng, None if draw is None else check_int("draw", draw))
    tx_bits, ris_bits = (random_bits(rng, (s.frames, s.code.k)) for s in (tx, ris))
    pilots = rng.choice(ris.constellation.points, (link.subblocks, link.pilots))
    X = tx.modulate(tx_bits).reshape(link.subblocks, link.slots, link.tx_antennas)
    S = np.concatenate([pilots, ris.modulate(ris_bits).reshape(link.subblocks, -1)], axis=1)
    Y = channel.propagate(X, S)
    Y += complex_noise(rng, Y.shape)
    estimate, noise_var = estimate_channel(channel, link.csi_nmse_db, rng)
    return Block(Y, channel, estimate, noise_var, pilots, tx_bits, ris_bits, X, S)


def block_memory(link: Link) -> int:
    """An upper estimate of the bytes that sending and receiving one block allocates."""
    tx, rx, elements = link.tx_antennas, link.rx_antennas, link.ris_elements
    # 8 and 16 are the bytes of a complex64 and a complex128. The other factors are allowances. A
    # slot gets 3 values per Rx antenna, 9 per RIS element and 12 per Tx antenna. The matrices get
    # 4 copies, and each coded bit gets 150 bytes.
    signals = link.subblocks * link.slots * 8 * (3 * rx + 9 * elements + 12 * tx)
    bits = link.tx_symbols * load_constellation(link.tx_mod).bits_per_symbol
    # `ris_symbols` may be negative in a baseline scheme, which does not check the unused pilots.
    bits += max(link.ris_symbols, 0) * load_constellation(link.ris_mod).bits_per_symbol
    matrices = 16 * 4 * ((elements + tx) ** 2 + rx * (rx + elements + tx))
    return signals + 150 * bits + matrices
