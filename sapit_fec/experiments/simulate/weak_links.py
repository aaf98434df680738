"""A warning before a run on a SAPIT link whose SNR is far too low for its streams.

docs/glossary.md defines the SAPIT link, stream and block.
"""

import math
from collections.abc import Mapping, Sequence

from sapit_fec.base.errors import warn_user
from sapit_fec.experiments.simulate.simulators import StreamSize
from sapit_fec.link.settings import Link

# On small links, real receivers need an SNR that is 3 to 20 dB above Shannon's bound.
_USUAL_GAPS = 3, 20
# A link gets the warning if it is further than this below that bound.
_HOPELESS_DB = 3


def warn_of_weak_links(links: Sequence[tuple[Link, Mapping[str, StreamSize]]]) -> None:
    """Name the power to try if even the strongest link is far below what its rates need.

    Each link comes with the sizes of its streams in a block.
    """
    # Beamforming optimises the RIS phases, a gain that `_shortfall_db` leaves out.
    if not links or any(link.scheme == "beamforming" for link, _ in links):
        return
    gaps = ((_shortfall_db(link, sizes), link) for link, sizes in links)
    gap, link = min(gaps, key=lambda pair: pair[0])
    if _HOPELESS_DB < gap < math.inf:
        low, high = (round(link.power_dbm + gap + extra) for extra in _USUAL_GAPS)
        warn_user(
            f"At {link.power_dbm:g} dBm this link's SNR is {link.snr_db:.1f} dB per receive "
            f"antenna, at least {gap:.0f} dB too little for its streams, so expect many errors. "
            f"Try --power-dbm {low}:3:{high}, or set --snr-db."
        )


def _shortfall_db(link: Link, sizes: Mapping[str, StreamSize]) -> float:
    """How many dB the weaker stream lacks to reach Shannon's bound, SNR = 2^R - 1.

    R is its information bits per symbol. Its SNR is taken as if all other symbols were known.
    """
    # The mean SNR at one receive antenna, by way of the RIS and directly.
    reflected, direct = link.received_powers()
    # A symbol has an equal part of that power, and is collected over all receive antennas. An RIS
    # symbol is also collected over the `slots` channel uses for which it is held.
    snr_and_symbols = {
        "tx": (link.rx_antennas * (reflected + direct) / link.tx_antennas, link.tx_symbols),
        "ris": (link.rx_antennas * link.slots * reflected / link.ris_elements, link.ris_symbols),
    }
    gaps = []
    for stream, size in sizes.items():
        snr, symbols = snr_and_symbols[stream]
        gaps.append(10 * math.log10((2 ** (size.bits / symbols) - 1) / snr) if snr else math.inf)
    return max(gaps)
