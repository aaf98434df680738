"""A scale at which the paper's figures take seconds."""

from sapit_fec.paper.scale import Scale

# A small link, with the noise lowered to keep the waterfalls near the same powers.
SIZES = {"tx_antennas": 16, "rx_antennas": 64, "ris_elements": 64, "pilots": 8, "noise_dbm": -108}
TINY = Scale(
    subblocks=10,
    blocks=1,
    beamforming_subblocks=2,
    beamforming_blocks=1,
    elements=(64,),
    link=SIZES,
)
