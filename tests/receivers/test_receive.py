import numpy as np
import pytest
from support.links import SMALL, UNCODED, send

import sapit_fec as sf

receivers = pytest.mark.parametrize("receiver", ["amp", "ep"])


@pytest.fixture(scope="module")
def own():
    """A link built by hand in physical units, with no simulator."""
    rng = np.random.default_rng(0)

    def gaussian(power, *shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j] * np.sqrt(power / 2)

    G, F, H = gaussian(1e-14, 96, 64), gaussian(1e-14, 64, 8), gaussian(1e-27, 96, 8)
    tx, ris = sf.Stream("ira:1/2", "16qam", 50 * 2 * 8), sf.Stream("conv:7,5", "qpsk", 50 * 56)
    bits = [rng.integers(0, 2, (stream.frames, stream.code.k)) for stream in (tx, ris)]
    X = tx.modulate(bits[0]).reshape(50, 2, 8)
    S = np.hstack([np.ones((50, 8)), ris.modulate(bits[1]).reshape(50, 56)])
    Y = (X @ F.T * S[:, None]) @ G.T + X @ H.T + gaussian(1e-26, 50, 2, 96)
    arguments = {"Y": Y, "G": G, "F": F, "H": H, "tx": tx, "ris": ris, "pilots": np.ones(8)}
    return arguments | {"noise_var": 1e-26}, bits


@receivers
def test_a_users_own_arrays_are_decoded_and_left_alone(own, receiver):
    arguments, bits = own
    before = arguments["Y"].copy()
    out = sf.receive(**arguments, options=sf.ReceiverOptions(receiver=receiver))
    np.testing.assert_array_equal(out.tx.bits, bits[0])
    np.testing.assert_array_equal(out.ris.bits, bits[1])
    np.testing.assert_array_equal(arguments["Y"], before)
    assert (out.status, out.message) == ("converged", "")
    assert out.trace[-1].misfit == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("Y", lambda Y: Y[0], "Y must be"),
        ("Y", lambda Y: Y * np.nan, "NaN"),
        ("Y", lambda Y: Y[1:], "tx stream has"),
        ("F", lambda F: F.T, "transposed"),
        ("H", lambda H: H[1:], "H must be"),
        ("G", lambda G: 0 * G, "all zero"),
        ("pilots", lambda _: np.ones(64), "below the 64"),
        ("pilots", lambda _: np.zeros(8), "modulus 1"),
        ("noise_var", lambda _: -1, "noise_var"),
        ("ris", lambda _: sf.Stream("none", "16qam", 50 * 56), "only shifts phases"),
    ],
)
def test_bad_arrays_name_the_cause(own, name, change, cause):
    with pytest.raises(sf.SapitError, match=cause):
        sf.receive(**own[0] | {name: change(own[0][name])})


@receivers
@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("power", [-200, -20, 50, 80, 200])
def test_any_power_gives_finite_output(receiver, direct, power):
    trial = send(power_dbm=power, direct=direct, ris_code="ldpc:3,6", **SMALL)
    out = trial.receive(receiver=receiver)
    for stream, sent in ((out.tx, trial.block.tx_bits), (out.ris, trial.block.ris_bits)):
        arrays = [values for name, values in vars(stream).items() if name != "crc_ok"]
        assert all(np.isfinite(values).all() for values in arrays)
        assert np.mean(stream.bits != sent) == (0 if power > 0 else pytest.approx(0.5, abs=0.06))


@receivers
def test_observations_that_fit_no_signal_are_reported(own, receiver):
    arguments = own[0] | {"Y": own[0]["Y"] * 1e22}
    with pytest.warns(sf.SapitWarning, match="diverged"):
        out = sf.receive(**arguments, options=sf.ReceiverOptions(receiver=receiver))
    assert np.isfinite(out.tx.info_llr).all() and np.isfinite(out.ris.info_llr).all()


def test_without_pilots_or_direct_link_the_phase_is_lost():
    with pytest.warns(sf.SapitWarning, match="pilots"):
        trial = send(power_dbm=30, direct=False, **SMALL | {"pilots": 0}, **UNCODED)
    np.testing.assert_allclose(trial.error_rates(), 0.5, atol=0.05)


def test_the_stopping_rule_loses_nothing():
    trial = send(power_dbm=17, **SMALL)
    stopped, full = trial.receive(), trial.receive(tolerance=0, turbo_iterations=60)
    assert (stopped.status, full.status, len(full.trace)) == ("converged", "limit", 60)
    assert len(stopped.trace) < 40
    assert stopped.trace[-1].var_ris == pytest.approx(full.trace[-1].var_ris, rel=0.02)


def test_an_observer_does_not_change_the_result():
    trial = send(power_dbm=17, ris_code="ldpc:3,6", **SMALL)
    watched = trial.receive(lambda *_: None, decoding="separate")
    np.testing.assert_array_equal(
        watched.ris.info_llr, trial.receive(decoding="separate").ris.info_llr
    )
