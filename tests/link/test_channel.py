import numpy as np
import pytest
from scipy.io import savemat

from sapit_fec import Link, SapitError
from sapit_fec.link.channel import draw_channel, energy, estimate_channel, surface_grid

TINY = {"tx_antennas": 3, "rx_antennas": 5, "ris_elements": 4, "pilots": 1}


def draw(seed=0, **settings):
    return draw_channel(Link(**settings), np.random.default_rng(seed))


def test_received_powers_follow_the_link_budget():
    reflected, direct = 10 * np.log10(draw(power_dbm=8).powers())
    assert reflected == pytest.approx(8 + 90 - 55.31 - 89.19 + 10 * np.log10(64 * 512), abs=0.1)
    assert direct == pytest.approx(8 + 90 - 124.47 + 10 * np.log10(64), abs=0.1)
    assert not draw(direct=False).H.any()


def correlation(rows, lag):
    return np.mean(rows[lag:] * rows[:-lag].conj()).real / np.mean(abs(rows) ** 2)


@pytest.mark.parametrize("lag", [1, 3])
def test_exponential_correlation_stands_at_the_receiver_and_both_sides_of_the_ris(lag):
    channel = draw(correlation=0.7)
    for rows in (channel.G, channel.G.T, channel.F, channel.H):
        assert correlation(rows, lag) == pytest.approx(0.7**lag, abs=0.03)
    assert correlation(channel.F.T, lag) == pytest.approx(0, abs=0.03)


def test_planar_correlation_is_a_sinc_of_the_distance():
    assert list(surface_grid(512).max(axis=0)) == [15, 31]
    plane = draw(ris_spacing=0.25).G.T.reshape(16, 32, -1)
    for axis in (0, 1):
        found = [correlation(plane.swapaxes(0, axis), lag) for lag in (1, 2, 3)]
        np.testing.assert_allclose(found, np.sinc([0.5, 1, 1.5]), atol=0.02)


def test_rician_fading_puts_its_share_in_one_ray():
    channel = draw(rician_db=3)
    np.testing.assert_allclose(channel.powers(), draw().powers(), rtol=0.03)
    for matrix in (channel.G, channel.F, channel.H):
        assert np.linalg.norm(matrix, 2) ** 2 / energy(matrix) == pytest.approx(2 / 3, abs=0.02)


def test_estimation_errors_have_the_power_that_is_added_to_the_noise():
    channel, rng = draw(power_dbm=30), np.random.default_rng(1)
    estimate, noise_var = estimate_channel(channel, -10, rng)
    X, S = rng.choice([-1 + 0j, 1], (50, 2, 64)), rng.choice([-1 + 0j, 1], (50, 512))
    error = estimate.propagate(X, S) - channel.propagate(X, S)
    assert np.mean(abs(error) ** 2) == pytest.approx(noise_var - 1, rel=0.03)


@pytest.fixture
def matrices():
    rng = np.random.default_rng(2)
    shapes = {"G": (5, 4), "F": (4, 3), "H": (5, 3)}
    return {
        name: 1e-5 * rng.standard_normal((*shape, 2)) @ [1, 1j] for name, shape in shapes.items()
    }


@pytest.mark.parametrize("name", ["channel.npz", "channel.mat"])
def test_a_channel_file_is_scaled_by_the_power_over_the_noise(tmp_path, matrices, name):
    np.savez(tmp_path / "channel.npz", **matrices)
    savemat(tmp_path / "channel.mat", matrices, do_compression=True)
    channel = draw(channel_file=tmp_path / name, power_dbm=10, **TINY)
    np.testing.assert_allclose(channel.G @ channel.F, 1e5 * matrices["G"] @ matrices["F"], 1e-5)
    np.testing.assert_allclose(channel.H, 1e5 * matrices["H"], 1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: {"G": m["G"]}, "variables G and F"),
        (lambda m: m | {"F": m["F"].T}, "transposed"),
        (lambda m: m | {"H": m["H"] * np.nan}, "NaN"),
        (lambda m: m | {"G": m["G"].astype(object)}, "pickled"),
        (lambda m: {"G": m["G"][1:], "F": m["F"]}, "--rx-antennas 4"),
    ],
)
def test_bad_channel_files_name_the_file_and_the_cause(tmp_path, matrices, change, cause):
    np.savez(tmp_path / "channel.npz", **change(matrices))
    with pytest.raises(SapitError, match=f"channel.npz.*{cause}"):
        draw(channel_file=tmp_path / "channel.npz", **TINY)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pilots": 512}, "fewer than the RIS elements"),
        ({"power_dbm": float("nan")}, "finite"),
        ({"slots": 0}, "at least 1"),
        ({"correlation": 1}, "correlation"),
        ({"direct": "false"}, "true or false"),
        ({"ris_position": (0, 0, 1.5)}, "different positions"),
    ],
)
def test_impossible_links_name_the_cause(settings, cause):
    with pytest.raises(SapitError, match=cause):
        Link(**settings)
