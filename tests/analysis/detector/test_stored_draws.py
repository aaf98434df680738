"""Predictions on a channel file weigh each of its draws equally."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import sapit_fec as sf
from sapit_fec.analysis.detector.plan import plan_measurement

EP = sf.ReceiverOptions(receiver="ep", turbo_iterations=6)


def stored_link(gains, **settings):
    rng = np.random.default_rng(0)
    G, F = (
        1e-3 * rng.standard_normal((len(gains), *shape, 2)) @ [1, 1j] / np.sqrt(2)
        for shape in ((32, 16), (16, 4))
    )
    return sf.Link(channel_file=(G * np.reshape(gains, (-1, 1, 1)), F), power_dbm=24, **settings)


class Matched:
    """A quick detector for one Tx antenna. It hears the direct link and ignores the RIS."""

    def __init__(self, problem):
        self.eta, self.energy = problem.Y @ problem.H.conj(), np.sum(abs(problem.H) ** 2)

    def iterate(self, tx, ris):
        tx.update(self.eta, self.energy)


def scalar_link(snrs, **settings):
    """Each draw is an AWGN channel with this SNR."""
    arrays = np.full((1, 9), 1e-6), np.full((9, 1), 1e-6), np.sqrt(snrs).reshape(-1, 1, 1)
    return sf.Link(channel_file=arrays, channel_names="draws=first", power_dbm=-90, **settings)


MATCHED = sf.ReceiverOptions(receiver=Matched, turbo_iterations=1)
SNRS = np.array([0.1, 0.1, 8, 8])


@pytest.mark.parametrize("gains", [(0.1, 0.1, 1, 1), (1, 1, 0.1, 0.1)])
def test_two_weak_draws_of_four_set_the_error_rate(gains):
    link = stored_link(gains, pilots=4, subblocks=100)
    predicted = sf.state_evolution(link, options=EP, bits=1)
    simulated = sf.simulate_trace(link, blocks=8, options=EP).steps[-1]
    assert "4 of 4 stored channel draws" in predicted.notes[0]
    for name in ("ber_tx", "ber_ris"):
        # The weak draws fail entirely, and the others have no errors.
        assert getattr(predicted.final, name) == pytest.approx(0.24, abs=0.04)
        assert getattr(simulated, name) == pytest.approx(0.24, abs=0.04)
        assert 0 < getattr(predicted.final, name).stderr < 0.03


def test_curves_and_rates_are_means_over_all_draws(monkeypatch):
    monkeypatch.setattr("sapit_fec.analysis.exit.link_chart._MEASURED_BITS", 16_000)
    # This detector ignores its priors, so the corners of the grid are enough.
    corners = np.array([0.0, 1.0])
    monkeypatch.setattr("sapit_fec.analysis.evolution.rates._LEVELS", (corners, corners))
    for name in ("TX_LEVELS", "RIS_LEVELS"):
        monkeypatch.setattr(f"sapit_fec.analysis.detector.grid.{name}", corners)
    expected = sf.capacity(10 * np.log10(SNRS), mod="qpsk").mean()
    link = scalar_link(SNRS, pilots=1)
    transfer = sf.detector_transfer(link, 0, 0, options=MATCHED)
    assert abs(2 * transfer.i_e_tx - expected) < 5 * 2 * transfer.i_e_tx_stderr < 0.08
    rate = sf.achievable_rates(link, options=MATCHED, paths=2).joint.tx
    assert abs(rate - expected) < 5 * rate.stderr < 0.08
    baseline = sf.achievable_rates(scalar_link(SNRS, scheme="no-ris"))
    assert baseline.joint.tx == pytest.approx(expected, abs=1e-4)
    assert "4 of 4" in baseline.notes[0]


def test_a_threshold_lies_within_its_error_of_the_closed_form():
    link = scalar_link(np.array([1, 1, 1e3, 1e3]), pilots=1, tx_code="none", ris_code="none")
    # Half of the draws have BER Q(sqrt(SNR)) = 0.1, at SNR 1.2816^2, and the others have none.
    power = sf.power_for_ber(link, 0.05, stream="tx", options=MATCHED, bits=1)
    assert abs(power + 90 - 20 * np.log10(1.2816)) < 5 * power.stderr < 1


@pytest.mark.parametrize(
    ("stored", "draws", "used", "times"),
    [(1, None, 1, 4), (2, None, 2, 3), (64, None, 64, 2), (4, 9, 4, 3), (10, 6, 6, 1)],
)
def test_draws_are_used_equally_often(stored, draws, used, times):
    link = scalar_link(np.ones(stored), pilots=1)
    plan = plan_measurement(link, MATCHED, sf.Measurement(draws=draws), 0)
    counts = Counter(plan.setup(index, 0, 1).draw for index in range(plan.trials))
    assert list(counts.values()) == [times] * used
    assert f"{used} of {stored} stored" in plan.note


def test_draws_that_are_left_out_are_reported():
    with pytest.warns(sf.SapitWarning, match="Using 64 of 100 stored"):
        plan_measurement(scalar_link(np.ones(100), pilots=1), MATCHED, None, 0)
    baseline = sf.achievable_rates(scalar_link(np.ones(100), scheme="no-ris", tx_mod="bpsk"))
    assert "64 of 100 stored" in baseline.notes[0]
    link = replace(scalar_link(SNRS, pilots=1), subblocks=20)
    assert "3 of 4 stored" in sf.simulate_trace(link, blocks=3, options=MATCHED).notes[0]
