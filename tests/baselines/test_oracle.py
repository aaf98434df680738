import numpy as np
import pytest
from scipy.special import erfc
from support.blocks import SMALL, UNCODED, error_rates
from support.linear import matrix

from sapit_fec.link.block import send_block
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import link_streams


def first_block(link):
    return send_block(link, *link_streams(link), np.random.default_rng(0))


@pytest.mark.parametrize("correlation", [0.0, 0.4])
def test_with_the_phases_known_the_tx_comes_close_to_the_matched_filter_bound(correlation):
    link = Link(
        **SMALL | UNCODED | {"subblocks": 400}, direct=False, power_dbm=21, correlation=correlation
    )
    block = first_block(link)
    snr = [(abs(matrix(block.channel, s)) ** 2).sum(axis=0) for s in block.S]
    bound = np.mean(erfc(np.sqrt(np.array(snr) / 2)) / 2)
    assert 0.85 * bound < error_rates(link, "oracle")["tx"] < 1.5 * bound


def test_with_the_symbols_known_one_data_element_has_the_ber_of_bpsk():
    sizes = {"tx_antennas": 2, "rx_antennas": 32, "ris_elements": 2, "pilots": 1}
    link = Link(**sizes, **UNCODED, subblocks=10000, power_dbm=35)
    block = first_block(link)
    incident = (abs(block.X @ block.channel.F[1]) ** 2).sum(axis=1)
    exact = np.mean(erfc(np.sqrt(incident * (abs(block.channel.G[:, 1]) ** 2).sum())) / 2)
    deviation = float(np.sqrt(exact / link.subblocks))
    assert error_rates(link, "oracle")["ris"] == pytest.approx(exact, abs=4 * deviation)


@pytest.mark.parametrize("settings", [UNCODED | {"power_dbm": 18}, {"power_dbm": 11}])
def test_it_bounds_algorithm_1(settings):
    link = Link(**SMALL, **settings)
    bounds, rates = error_rates(link, "oracle"), error_rates(link, "amp")
    assert 0 < bounds["tx"] < rates["tx"] and 0 < bounds["ris"] < rates["ris"]
