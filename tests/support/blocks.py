"""Error rates of a few seeded blocks."""

import numpy as np

from sapit_fec.experiments.simulate.block import simulate_block
from sapit_fec.link.stream import link_streams
from sapit_fec.receivers.options import ReceiverOptions

UNCODED = {"tx_code": "none", "ris_code": "none"}
SMALL = {"tx_antennas": 16, "rx_antennas": 128, "ris_elements": 128, "pilots": 10, "subblocks": 100}


def error_rates(link, receiver=None, blocks=1, **options):
    """The BER of each stream. Every receiver is given the same blocks."""
    streams = link_streams(link)
    options = ReceiverOptions(receiver=receiver, **options)
    outcomes = [
        simulate_block(link, options, *streams, np.random.default_rng(i)) for i in range(blocks)
    ]
    return {
        name: sum(outcome.errors[name].sum() for outcome in outcomes) / (blocks * stream.info_bits)
        for name, stream in zip(outcomes[0].errors, streams, strict=False)
    }
