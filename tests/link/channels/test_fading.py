"""The channels mimo, ofdm and isi, and block fading on one antenna."""

import warnings

import numpy as np
import pytest
from scipy.io import savemat
from scipy.linalg import toeplitz
from scipy.stats import binom, norm
from support.channels import sent_problem
from support.dense_detectors import gaussian, systems
from support.runs import run

import sapit_fec as sf
from sapit_fec.link.channels.delay_profiles import TDL_NAMES, load_profile
from sapit_fec.link.channels.gaussian import Rayleigh
from sapit_fec.link.channels.isi import Isi
from sapit_fec.link.channels.mimo import Mimo, Ofdm

ROWS = np.array([[0, 0], [400, -3], [1500, -6.0]])  # Delays in ns, and powers in dB.
POWERS = 10 ** (ROWS[:, 1] / 10) / np.sum(10 ** (ROWS[:, 1] / 10))


def antennas(tx, rx):
    return {"tx_antennas": tx, "rx_antennas": rx}


def diversity_ber(snr, branches):
    """BPSK with maximal-ratio combining of Rayleigh branches, each of this SNR (Proakis)."""
    return binom.sf(branches - 1, 2 * branches - 1, (1 - np.sqrt(snr / (1 + snr))) / 2)


def assert_mean(samples, expected):
    """The samples along the first axis are independent."""
    error = abs(samples.mean(axis=0) - expected)
    assert (error <= 4.5 * samples.std(axis=0) / np.sqrt(len(samples)) + 1e-5).all()


@pytest.mark.parametrize(
    ("channel", "settings", "truth"),
    [
        # Zero forcing leaves each antenna M - K + 1 branches.
        ("mimo", {"receiver": "zf", "snr_db": 10, **antennas(4, 4)}, diversity_ber(10 / 8, 1)),
        ("mimo", {"receiver": "zf", "ebn0": 0, **antennas(2, 4)}, diversity_ber(1, 3)),
        ("mimo", {"snr_db": 0, "mod": "bpsk", **antennas(1, 3)}, diversity_ber(1, 3)),
        ("mimo", {"receiver": "ml", "ebn0": 0, **antennas(1, 2)}, diversity_ber(1, 2)),
        ("mimo", {"ebn0": 0, "coherence": "frame", **antennas(1, 2)}, diversity_ber(1, 2)),
        ("mimo", {"ebn0": 0, "correlation": 1, **antennas(1, 2)}, diversity_ber(2, 1)),
        ("mimo", {"ebn0": 0, "rician_db": 100, **antennas(1, 2)}, norm.sf(2)),
        ("ofdm", {"ebn0": 0, "subcarriers": 12, **antennas(1, 1)}, diversity_ber(1, 1)),
        ("rayleigh", {"ebn0": 0, "coherence": 5}, diversity_ber(1, 1)),
        ("rayleigh", {"ebn0": 0, "coherence": "frame"}, diversity_ber(1, 1)),
        ("rayleigh", {"ebn0": 0, "mod": "qpsk", "receiver": "ml"}, diversity_ber(1, 1)),
        ("isi", {"ebn0": 0, "taps": [0, 3j]}, norm.sf(np.sqrt(2))),
    ],
)
def test_uncoded_error_rates_match_their_closed_forms(channel, settings, truth):
    (result,) = run(sf.Experiment(channel, code="none", k=62, max_frames=3000, **settings))
    stderr = np.sqrt(result.bit_errors_sq - result.bit_errors**2 / result.frames) / result.bits
    assert result.ber == pytest.approx(truth, abs=4 * stderr)


@pytest.mark.parametrize(
    ("channel", "snr"),
    [
        (Mimo(snr_db=10, **antennas(3, 2)), 10),
        (Mimo(snr_db=10, coherence=6, pilots=2, estimator="perfect"), 10),
        (Mimo(ebn0=0, mod="16qam", **antennas(3, 2)), 0.5 * 3 * 4),
        # The 12 uses of a frame take 3 fades, and so 6 pilots.
        (Mimo(ebn0=0, coherence=7, pilots=2, estimator="perfect"), 0.5 * 2 * 2 * 12 / 18),
        (Mimo(ebn0=0, coherence="frame", pilots=4, estimator="perfect"), 0.5 * 2 * 2 * 12 / 16),
        (Ofdm(snr_db=10, profile="tdl-d", correlation=0.5, subcarriers=5), 10),
        (Ofdm(ebn0=0, rician_db=3), 0.5 * 2 * 2),
        (Isi(ebn0=10, mod="8psk", taps=(2, 1j, -1)), 10 * 0.5 * 3),
        (Isi(esn0=10, taps="epr4"), 10),
    ],
)
def test_the_snr_is_signal_over_noise_at_one_antenna(channel, snr):
    bits, problem = sent_problem(channel, 1000, 48, rate=0.5)
    y, H = systems(problem)
    signal = (H @ channel.constellation.map(bits).reshape(len(H), -1, 1))[..., 0]
    samples = problem.symbols if isinstance(channel, Isi) else problem.Y[0].size
    assert_mean((abs(signal) ** 2).reshape(1000, -1).sum(axis=1) / samples, snr)
    assert_mean(abs(y - signal).ravel() ** 2, 1)


@pytest.mark.parametrize("kind", [Mimo, Ofdm])
@pytest.mark.parametrize(("at_rx", "at_tx", "factor"), [(0.7, 0, 0), (0, 0.6, 0), (0.4, 0.9, 2)])
def test_the_moments_are_those_of_the_rician_kronecker_model(kind, at_rx, at_tx, factor):
    rician_db = 10 * np.log10(factor) if factor else None
    settings = {"correlation": at_rx, "tx_correlation": at_tx, "rician_db": rician_db}
    channel = kind(snr_db=10 * np.log10(2), **antennas(2, 3), **settings)
    h = sent_problem(channel, 5000, 8)[1].H[:, 1].reshape(-1, 6) - np.sqrt(factor / (1 + factor))
    covariance = np.kron(toeplitz(at_rx ** np.arange(3)), toeplitz(at_tx ** np.arange(2)))
    assert_mean(h, 0)
    assert_mean(h[:, :, None] * h[:, None].conj(), covariance / (1 + factor))


@pytest.mark.parametrize(
    ("channel", "fades"),
    [
        (Mimo(), range(7)),
        (Mimo(coherence=3), [0, 0, 0, 1, 1, 1, 2]),
        (Mimo(coherence=6, pilots=2, estimator="perfect"), [0, 0, 0, 0, 1, 1, 1]),
        (Mimo(coherence="frame"), [0] * 7),
        (Ofdm(subcarriers=2, coherence=2), [0, 1, 0, 1, 2, 3, 2]),
        (Ofdm(subcarriers=3, coherence="frame"), [0, 1, 2, 0, 1, 2, 0]),
        (Rayleigh(coherence=3, mod="16qam", demap_iterations=1), [0, 0, 0, 1, 1, 1, 2]),
    ],
)
def test_the_channel_is_constant_for_as_long_as_coherence_says(channel, fades):
    problem = sent_problem(channel, 1, 28)[1]
    h = systems(problem() if isinstance(channel, Rayleigh) else problem)[1][:, 0, 0]
    np.testing.assert_array_equal(np.equal.outer(h, h), np.equal.outer(fades, fades))


def test_the_frequency_correlation_is_the_fourier_transform_of_the_profile():
    channel = Ofdm(snr_db=0, profile=ROWS, subcarriers=16, spacing_khz=120, **antennas(1, 1))
    h = sent_problem(channel, 4000, 34)[1].H[..., 0, 0]
    expected = np.exp(-2j * np.pi * np.outer(120e3 * np.arange(16), 1e-9 * ROWS[:, 0])) @ POWERS
    assert_mean(h * h[:, :1].conj(), [*expected, 0])  # The last is in the next OFDM symbol.


@pytest.mark.parametrize("name", TDL_NAMES)
def test_each_tdl_table_has_the_delay_spread_that_it_is_scaled_to(name):
    profile = load_profile(name, 300)
    delays, powers = np.r_[0, profile.delays_ns], np.r_[profile.line_of_sight, profile.powers]
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(300, rel=0.01)
    assert (profile.line_of_sight > 0.8) == (name in ("tdl-d", "tdl-e"))


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n400 -3\n1500 -6\n",
        "0,400,1500\n0,-3,-6\n",
        "power_db,delay (us)\n10,0\n7,0.4\n4,1.5\n",
        "delay_s,power_linear\n0,1\n4e-7,0.501187\n1.5e-6,0.251189\n",
        "Delay (microseconds),Path loss (dB)\n0,80\n0.4,83\n1.5,86\n",
        "delayPs,amplitude\n0,1\n4e5,0.707946\n1.5e6,0.501187\n",
        "delay_ns,power_mW\n0,10\n400,5.01187\n1500,2.51189\n",
        "delay_us,0,0.4,1.5\npower_db,0,-3,-6\n",
    ],
)
def test_a_profile_is_read_from_a_file(text, tmp_path):
    (path := tmp_path / "profile.csv").write_text(text)
    profile, spread = load_profile(str(path), None), np.cov(ROWS[:, 0], aweights=POWERS, ddof=0)
    np.testing.assert_allclose([profile.delays_ns, profile.powers], [ROWS[:, 0], POWERS], 1e-5)
    scaled = load_profile(str(path), 50).delays_ns
    np.testing.assert_allclose(scaled, ROWS[:, 0] * 50 / np.sqrt(spread), 1e-5)


def test_a_profile_is_read_from_two_named_vectors(tmp_path):
    savemat(path := tmp_path / "profile.mat", {"gains": ROWS[:, 1], "tau_us": ROWS[:, 0] / 1000})
    profile = load_profile(str(path), None)
    np.testing.assert_allclose([profile.delays_ns, profile.powers], [ROWS[:, 0], POWERS], 1e-5)


def test_an_unknown_unit_of_delay_draws_a_warning(tmp_path):
    (path := tmp_path / "profile.csv").write_text("delay (samples),dB\n0,0\n40,-3\n")
    with pytest.warns(sf.SapitWarning, match="taken as nanoseconds"):
        load_profile(str(path), None)


@pytest.mark.parametrize("form", ["csv", "npz", "lists"])
def test_one_complex_matrix_is_read_as_people_save_it(form, tmp_path):
    H, source = gaussian(np.random.default_rng(2), 3, 2), str(tmp_path / f"h.{form}")
    if form == "csv":
        np.savetxt(source, H, delimiter=",")
    elif form == "npz":
        np.savez(source, H_real=H.real, H_imag=H.imag)
    channel = Mimo(channel_file=H.tolist() if form == "lists" else source, channel_axes="rx,tx")
    drawn = sent_problem(channel, 1, 4)[1].H[0, 0]
    np.testing.assert_allclose(drawn / drawn[0, 0], H / H[0, 0], 1e-4)


@pytest.mark.filterwarnings("ignore:.*as in Sionna's frequency responses")
@pytest.mark.parametrize("kind", [Mimo, Ofdm])
@pytest.mark.parametrize("form", ["array", "seven axes", "npy", "npz", "mat"])
def test_stored_channels_are_drawn_whole_and_scaled_to_the_snr(kind, form, tmp_path):
    H = 1e-9 * gaussian(np.random.default_rng(1), 6, 5, 4, 2)  # Draw, subcarrier, Rx and Tx.
    path, axes = str(tmp_path / f"h.{form}"), "draw,subcarrier,rx,tx"
    settings = {"channel_file": H if form == "array" else path, "channel_axes": axes}
    if form == "seven axes":  # Sionna's, with 3 OFDM symbols and 2 transmitters of one antenna.
        settings = {"channel_file": H.reshape(2, 3, 5, 1, 4, 2, 1).transpose(0, 3, 4, 5, 6, 1, 2)}
    elif form == "npy":
        np.save(path, H)
    elif form == "npz":
        np.savez(path, other=H[:2], mine=H)
        settings["channel_names"] = "mine"
    elif form == "mat":
        savemat(path, {"H": H.transpose(2, 3, 1, 0)})
        settings["channel_axes"] = "rx,tx,subcarrier,draw"
    size = 40 if kind is Ofdm else 8
    drawn = sent_problem(kind(snr_db=10, **settings), 100, 20)[1].H.reshape(-1, 1, size)
    expected = H.reshape(-1, size) * np.sqrt(10 / 2 / np.mean(abs(H) ** 2))
    is_equal = abs(drawn - expected).max(axis=2) < 1e-5
    assert is_equal.any(axis=1).all()
    assert is_equal.any(axis=0).all()


def test_guessed_axes_draw_a_warning_unless_the_sizes_decide():
    with pytest.warns(sf.SapitWarning, match="taken as rx,tx,draw"):
        assert Mimo(channel_file=np.ones((4, 2, 50))).rx_antennas == 4
    with pytest.warns(sf.SapitWarning, match="2 receive and 50 transmit"):
        assert Mimo(channel_file=np.ones((4, 2, 50)), rx_antennas=2).tx_antennas == 50
    with warnings.catch_warnings(action="error"):
        Mimo(channel_file=np.ones((4, 2, 50)), **antennas(2, 4))


@pytest.mark.parametrize("taps", [["1", "0.5j"], [[1], [0.5j]], np.array([1, 0.5j]), "1, 0.5i"])
def test_each_spelling_of_taps_is_one_channel(taps):
    settings = {"code": "conv:7,5 k=20", "ebn0": 0, "max_frames": 16}
    (spelt,), (plain,) = (
        run(sf.Experiment("isi", taps=one, **settings)) for one in (taps, (1, 0.5j))
    )
    assert spelt.bit_errors == plain.bit_errors > 0


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (Mimo, {"pilots": 2}, "no room for data"),
        (Mimo, {"pilots": 1, "coherence": 8}, "at least 2"),
        (Mimo, {"channel_file": np.ones((4, 2)), "correlation": 0.5}, "leave out correlation"),
        (Mimo, {"channel_file": np.ones((4, 2)), "rx_antennas": 3}, "3 for rx"),
        (Ofdm, {"profile": "tdl-f"}, "one of tdl-a"),
        (Ofdm, {"profile": "tdl-d", "rician_db": 3}, "its own line of sight"),
        (Isi, {"taps": (0, 0)}, "not all 0"),
    ],
)
def test_mistakes(kind, settings, message):
    with pytest.raises(sf.SapitError, match=message):
        kind(**settings)
