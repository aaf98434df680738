import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc
from support.blocks import UNCODED, error_rates

from sapit_fec.base.errors import SapitError
from sapit_fec.experiments.simulate.block import check_receiver, simulate_block, simulation_memory
from sapit_fec.link.settings import SCHEMES, Link
from sapit_fec.link.stream import link_streams
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.registry import RECEIVERS

TINY = {"tx_antennas": 4, "rx_antennas": 12, "ris_elements": 16, "subblocks": 100}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_receiver_runs_only_with_its_own_schemes(scheme):
    link = Link(scheme=scheme)
    assert check_receiver(link, ReceiverOptions()) == ("amp" if scheme == "sapit" else "lmmse")
    for name in RECEIVERS:
        if ("lmmse" in name) == (scheme == "sapit"):
            with pytest.raises(SapitError, match=f"{name} does not suit the scheme {scheme}"):
                check_receiver(link, ReceiverOptions(receiver=name))
        elif name != "sionna-lmmse":
            assert check_receiver(link, ReceiverOptions(receiver=name)) == name


def test_random_phases_must_be_phases():
    with pytest.raises(SapitError, match="only shifts phases"):
        check_receiver(Link(scheme="random-phase", ris_mod="16qam"), ReceiverOptions())


@pytest.mark.parametrize(
    ("scheme", "amplitudes"),
    [
        ("no-ris", [1.0]),
        ("random-phase", [abs(1 + 0.4 + 0.3j), abs(1 - 0.4 - 0.3j)]),
        ("beamforming", [1.5]),
    ],
)
def test_a_scalar_channel_from_a_file_has_the_ber_of_qpsk(scheme, amplitudes, tmp_path):
    np.savez(tmp_path / "channel.npz", G=[[0.5]], F=[[0.8 + 0.6j]], H=[[1.0]])
    sizes = {"tx_antennas": 1, "rx_antennas": 1, "ris_elements": 1, "subblocks": 10000}
    path = tmp_path / "channel.npz"
    link = Link(scheme=scheme, channel_file=path, power_dbm=-90, **sizes, **UNCODED)
    exact = np.mean(erfc(np.array(amplitudes) / np.sqrt(2)) / 2)
    assert error_rates(link)["tx"] == pytest.approx(exact, abs=4 * np.sqrt(exact / 40000))


@pytest.mark.parametrize("scheme", SCHEMES[1:])
@pytest.mark.parametrize(
    "settings",
    [
        {"tx_mod": "512qam", "tx_code": "ldpc:3,6"},
        {"correlation": 0.9, "csi_nmse_db": -40, "tx_mod": "8psk"},
        {"rician_db": 20, "water_filling": True, "phase_levels": 4},
    ],
)
def test_every_kind_of_link_fails_at_low_power_and_works_at_high_power(scheme, settings):
    link = Link(scheme=scheme, power_dbm=0, **TINY, **settings)
    assert error_rates(link)["tx"] > 0.1
    assert error_rates(replace(link, power_dbm=80))["tx"] == 0


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_the_receiver_sees_only_the_estimated_channel(scheme):
    link = Link(scheme=scheme, power_dbm=150, tx_mod="64qam", **TINY, **UNCODED)
    assert error_rates(link)["tx"] == 0
    assert error_rates(replace(link, csi_nmse_db=-10))["tx"] > 0.01


@pytest.mark.parametrize(
    ("scheme", "receiver"), [("random-phase", "lmmse"), ("sapit", "oracle"), ("sapit", "tmp")]
)
def test_a_block_stays_within_its_memory_estimate(scheme, receiver):
    link = Link(scheme=scheme, rx_antennas=64, ris_elements=96, subblocks=500, slots=1)
    options, streams = ReceiverOptions(receiver=receiver, turbo_iterations=2), link_streams(link)
    simulate_block(link, options, *streams, np.random.default_rng(0))  # Compiles the kernels.
    tracemalloc.start()
    try:
        simulate_block(link, options, *streams, np.random.default_rng(0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < simulation_memory(link, options) < 4 * peak
