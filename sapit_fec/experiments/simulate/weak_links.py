"""A warning before a run on a SAPIT link whose SNR is far too low for its streams.

docs/glossary.md defines the SAPIT link, stream and block.
"""

import math
from collections.abc import Mapping, Sequence

from sapit_fec.base.errors import warn_user
from sapit_fec.experiments.simulate.simulators import StreamShape
from sapit_fec.link.settings import Link

# Real receivers on small links need between these margins above Shannon's bound, in dB.
_USUAL_GAPS = 3, 20
# A link gets the warning if it is further than this below that bound.
_HOPELESS_DB = 3


def warn_of_weak_links(links: Sequence[tuple[Link, Mapping[str, StreamShape]]]) -> None:
    """Name the power to try if even the strongest link is far below what its rates need.

    Each link comes with the information bits that each of its streams carries in a block.
    """
    if not links or any(link.scheme == "beamforming" for link, _ in links):
        return
    gaps = ((_shortfall_db(link, shapes), link) for link, shapes in links)
    gap, link = min(gaps, key=lambda pair: pair[0])
    if _HOPELESS_DB < gap < math.inf:
        low, high = (round(link.power_dbm + gap + extra) for extra in _USUAL_GAPS)
        warn_user(
            f"At {link.power_dbm:g} dBm this link's SNR is {link.snr_db:.1f} dB per receive "
            f"antenna, at least {gap:.0f} dB too little for its streams, so expect many errors. "
            f"Try --power-dbm {low}:3:{high}, or set --snr-db."
        )


def _shortfall_db(link: Link, shapes: Mapping[str, StreamShape]) -> float:
    """How many dB the weaker stream lacks to reach Shannon's bound, SNR = 2^R - 1.

    R is its information bits per symbol. Its SNR is taken as if all other symbols were known.
    """
    reflected, direct = link.received_powers()
    snr_and_symbols = {
        "tx": (link.rx_antennas * (reflected + direct) / link.tx_antennas, link.tx_symbols),
        "ris": (link.rx_antennas * link.slots * reflected / link.ris_elements, link.ris_symbols),
    }
    gaps = []
    for stream, shape in shapes.items():
        snr, symbols = snr_and_symbols[stream]
        gaps.append(10 * math.log10((2 ** (shape.bits / symbols) - 1) / snr) if snr else math.inf)
    return max(gaps)
