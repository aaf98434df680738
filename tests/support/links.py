"""Sending and receiving one block, for tests."""

from dataclasses import dataclass

import numpy as np

import sapit_fec as sf

UNCODED = {"tx_code": "none", "ris_code": "none"}
SMALL = {"tx_antennas": 15, "rx_antennas": 131, "ris_elements": 123, "pilots": 13, "subblocks": 61}


@dataclass
class Trial:
    tx: sf.Stream
    ris: sf.Stream
    block: sf.Block

    def receive(self, observer=None, **options):
        block, known = self.block, self.block.estimate
        return sf.receive(
            *(block.Y, known.G, known.F, known.H),
            tx=self.tx,
            ris=self.ris,
            pilots=block.pilots,
            noise_var=block.noise_var,
            options=sf.ReceiverOptions(**options),
            observer=observer,
        )

    def error_rates(self, **options):
        out = self.receive(**options)
        pairs = (out.tx.bits, self.block.tx_bits), (out.ris.bits, self.block.ris_bits)
        return np.array([np.mean(found != sent) for found, sent in pairs])


def send(seed=0, **settings):
    link = sf.Link(**settings)
    tx, ris = sf.link_streams(link)
    return Trial(tx, ris, sf.send_block(link, tx, ris, seed))
