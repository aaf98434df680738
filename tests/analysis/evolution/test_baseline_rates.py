import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support.linear import gaussian

from sapit_fec.analysis.evolution.baseline_rates import linear_sinrs, successive_sinrs
from sapit_fec.analysis.evolution.rates import achievable_rates
from sapit_fec.baselines.reduced import Reduced, gram_of
from sapit_fec.cli.app import main
from sapit_fec.link.detectors.linear import equalize
from sapit_fec.link.settings import Link


@pytest.mark.parametrize(
    ("scheme", "expected"), [("no-ris", 68), ("random-phase", 200), ("beamforming", 214)]
)
def test_rates_match_an_independent_implementation(scheme, expected):
    rates = achievable_rates(Link(scheme=scheme, ris_elements=800, slots=1, tx_mod="16qam"))
    assert rates.joint.tx == pytest.approx(expected, rel=0.05)
    assert rates.joint.ris == 0 and rates.separate.tx < rates.joint.tx


def test_the_sinrs_are_the_detectors_and_add_up_to_the_log_det():
    gram = gram_of(gaussian(np.random.default_rng(0), 5, 6))
    # In slot t the symbols after t are known.
    unknown = np.tri(6)[None]
    zeros = np.zeros(unknown.shape, complex)
    sinrs = equalize(Reduced(gram[None], zeros), zeros, unknown)[1][0]
    np.testing.assert_allclose(successive_sinrs(gram), sinrs.diagonal(), rtol=1e-5)
    np.testing.assert_allclose(linear_sinrs(gram), sinrs[-1], rtol=1e-5)
    log_det = np.linalg.slogdet(np.eye(6) + gram)[1]
    assert np.log1p(successive_sinrs(gram)).sum() == pytest.approx(log_det)


def test_one_faint_antenna_has_the_ergodic_capacity():
    link = Link(scheme="no-ris", tx_antennas=1, rx_antennas=1, ris_elements=1, power_dbm=20)
    snr = link.entry_variances()[2]
    capacity = quad(lambda gain: np.log2(1 + snr * gain) * np.exp(-gain), 0, np.inf)[0]
    assert achievable_rates(link).joint.tx == pytest.approx(capacity, rel=0.06)


def test_each_limit_on_beamforming_costs_rate(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "channel.npz"
    np.savez(path, G=gaussian(rng, 16, 12), F=gaussian(rng, 12, 16))
    sizes = {"tx_antennas": 16, "rx_antennas": 16, "ris_elements": 12, "power_dbm": -110}
    best = Link(
        scheme="beamforming", tx_mod="64qam", channel_file=path, water_filling=True, **sizes
    )
    equal = replace(best, water_filling=False)
    coarse = replace(equal, phase_levels=2)
    links = best, equal, coarse, replace(coarse, csi_nmse_db=-13)
    rates = [achievable_rates(link).joint.tx for link in links]
    assert rates == sorted(rates, reverse=True)


def test_the_command_sweeps_schemes_but_has_no_region_for_one_stream(capsys):
    assert main(["rate", "--scheme", "no-ris,random-phase", "--json"]) == 0
    without, with_ris = json.loads(capsys.readouterr().out)
    assert 0 < without["rate_tx"] < with_ris["rate_tx"] <= 128
    assert main(["rate", "--scheme", "no-ris", "--region"]) == 2
    assert "only the Tx stream" in capsys.readouterr().err
