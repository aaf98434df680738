import numpy as np
import pytest
from scipy.linalg import toeplitz
from support.channels import sent_problem
from support.dense_detectors import gaussian

from sapit_fec.link.channels.fading import observe_pilots, receive
from sapit_fec.link.channels.mimo import Mimo
from sapit_fec.link.detectors.estimation import pilot_vectors

ARRAY = {"tx_antennas": 2, "rx_antennas": 3, "pilots": 3}


def exponential(size, r):
    return toeplitz(r ** np.arange(size))


@pytest.mark.parametrize(
    ("at_rx", "at_tx", "rician_db"), [(0, 0, None), (0, 0.8, None), (0.7, 0, None), (0.7, 0.5, 3)]
)
def test_the_estimate_from_pilots_is_the_dense_lmmse_estimate(at_rx, at_tx, rician_db):
    settings = {"correlation": at_rx, "tx_correlation": at_tx, "rician_db": rician_db}
    _, seen = sent_problem(Mimo(snr_db=3, coherence=4, **ARRAY, **settings), 5, 4)
    power, factor = 10**0.3 / 2, 0 if rician_db is None else 10 ** (rician_db / 10)
    # The observation is rotated onto the eigenvectors of the receive correlation.
    R = exponential(3, at_rx)
    U = np.linalg.eigh(R)[1] if at_rx else np.eye(3)
    U = U * np.where(U.sum(axis=0) * seen.mean[:, 0].real < 0, -1, 1)  # Their signs are free.
    # The vector h has the rows of H one after another.
    mean = (U.T @ np.full((3, 2), np.sqrt(power * factor / (1 + factor)))).ravel()
    S = power / (1 + factor) * np.kron(U.T @ R @ U, exponential(2, at_tx))
    A, y = np.kron(np.eye(3), pilot_vectors(3, 2)), seen.Y_pilots[:, 0].mT.reshape(5, 9)
    W = S @ A.conj().T @ np.linalg.inv(A @ S @ A.conj().T + np.eye(9))
    H = (mean + (y - A @ mean) @ W.T).reshape(5, 1, 3, 2)
    scale = (1 + (S - W @ A @ S).diagonal().real.reshape(3, 2).sum(axis=1)) ** -0.5
    problem = seen.from_pilots()
    np.testing.assert_allclose(problem.H, H * scale[:, None], atol=1e-4)
    np.testing.assert_allclose(problem.Y, seen.Y * scale, atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"correlation": 0.8, "tx_correlation": 0.6}])
def test_the_noise_and_the_error_of_the_estimate_have_power_1_together(settings):
    channel = Mimo(snr_db=3, coherence=7, rician_db=0, **ARRAY, **settings)
    bits, seen = sent_problem(channel, 2000, 40)  # Two whole fades, and half of a third.
    problem, X = seen.from_pilots(), channel.constellation.map(bits).reshape(2000, 10, 2, 1)
    power = (abs(problem.Y - (problem.H @ X)[..., 0]) ** 2).mean(axis=1)
    assert (abs(power.mean(axis=0) - 1) < 4 * power.std(axis=0) / np.sqrt(2000)).all()


@pytest.mark.parametrize(("prior_mean", "fraction"), [(0, 0.7), (3, 0.3), (100, 0.15)])
def test_soft_symbols_lower_the_error_of_the_estimate(prior_mean, fraction):
    rng, channel, power = np.random.default_rng(0), Mimo(coherence=43, **ARRAY), 4.0
    H = (np.sqrt(power) * gaussian(rng, 100, 1, 3, 2)).astype(np.complex64)
    bits = rng.integers(0, 2, (100, 160), np.uint8)
    Y = receive(H, channel.constellation.map(bits).reshape(100, 40, 2), rng)
    seen = observe_pilots(H, Y, 3, 40, channel.fading.prior(power), channel.constellation, rng)
    prior = rng.normal(prior_mean * (1 - 2.0 * bits), np.sqrt(2 * prior_mean)).astype(np.float32)
    from_pilots, from_data = (
        np.mean(abs(problem.H * (Y / problem.Y)[..., None] - H) ** 2)  # Without the scaling.
        for problem in (seen.from_pilots(), seen.from_soft_symbols(prior))
    )
    assert from_pilots == pytest.approx(power / (1 + 3 * power), rel=4 / np.sqrt(H.size))
    assert from_data < fraction * from_pilots
