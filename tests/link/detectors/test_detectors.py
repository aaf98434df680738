import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import dense_detectors as dense
from support.dense_detectors import enumerated_llrs, isi_problem, lmmse_llrs, mimo_problem
from support.runs import run

import sapit_fec as sf
from sapit_fec.baselines import sionna
from sapit_fec.link.detectors import trellis
from sapit_fec.link.detectors.exhaustive import ExactMap
from sapit_fec.link.detectors.k_best import KBest
from sapit_fec.link.detectors.linear import (
    ExpectationPropagation,
    LmmseEqualizer,
    MmsePic,
    ZeroForcing,
)
from sapit_fec.link.detectors.normal_equations import NormalEquations

# The modulation, and the transmit and receive antennas.
ARRAYS = [("bpsk", 1, 1), ("bpsk", 5, 3), ("qpsk", 4, 4), ("8psk", 3, 2), ("16qam", 2, 3)]
PROAKIS_B = (0.407, 0.815, 0.407)
# The modulation, the taps and the symbols of a frame. Each small trellis compiles its own kernel,
# so these have only two: BPSK with 2 and with 4 states.
FRAMES = [
    ("bpsk", PROAKIS_B, 10),
    ("bpsk", PROAKIS_B, 1),
    ("bpsk", (1, 0.5j, -0.3 + 0.2j), 9),
    ("bpsk", (1j,), 5),
    ("bpsk", (3, -1, 0, 2, 1, -2, 1), 4),
    ("qpsk", (0.6, 1j, 0.4 - 0.3j), 5),
    ("8psk", (1, 0.7j), 3),
    ("16qam", (1, -0.5), 3),
    ("16qam", (0.6 + 0.8j,), 2),
]


def assert_close(llr, expected, tolerance=2e-3):
    assert_allclose(llr, expected, rtol=tolerance, atol=tolerance)


def distance(llr, exact):
    """The mean difference between the soft bits."""
    return abs(np.tanh(llr / 2) - np.tanh(exact / 2)).mean()


@pytest.mark.parametrize("fades", [1, 3])
@pytest.mark.parametrize("array", ARRAYS, ids=str)
def test_ml_and_an_unpruned_kbest_equal_enumeration(array, fades):
    problem, _, prior = mimo_problem(*array, fades=fades)
    exact, given = enumerated_llrs(problem, prior), prior.copy()
    assert_close(ExactMap(problem)(prior), exact)
    paths = problem.constellation.order ** (array[1] - 1)
    assert_close(KBest(problem, survivors=paths)(prior), exact)
    assert (prior == given).all()


@pytest.mark.parametrize("segment_vectors", [1, trellis._SEGMENT_VECTORS])
@pytest.mark.parametrize("frame", FRAMES, ids=str)
def test_bcjr_equals_enumeration_with_and_without_checkpoints(frame, segment_vectors, monkeypatch):
    monkeypatch.setattr(trellis, "_SEGMENT_VECTORS", segment_vectors)
    problem, _, prior = isi_problem(*frame)
    equalizer = trellis.BcjrEqualizer(problem)
    for given in (prior, -prior):  # The second call must not see the first.
        assert_close(equalizer(given), enumerated_llrs(problem, given))


@pytest.mark.parametrize(("snr_db", "size"), [(4, 1e4), (30, 0), (30, 1e4)])
@pytest.mark.parametrize(
    ("detector", "draw", "shape"),
    [
        (ExactMap, mimo_problem, ARRAYS[2]),
        (trellis.BcjrEqualizer, isi_problem, FRAMES[0]),
        (trellis.BcjrEqualizer, isi_problem, FRAMES[5]),
    ],
)
def test_they_stay_exact_with_huge_priors_and_at_high_snr(detector, draw, shape, snr_db, size):
    problem, bits, prior = draw(*shape, snr_db=snr_db)
    prior[:, ::3] += size * (1 - 2.0 * bits[:, ::3])
    assert_close(detector(problem)(prior), enumerated_llrs(problem, prior), 0.01)


@pytest.mark.parametrize("fades", [1, 3])
@pytest.mark.parametrize("array", [*ARRAYS, ("64qam", 9, 12)], ids=str)
def test_mmse_pic_equals_the_dense_filter(array, fades):
    problem, _, prior = mimo_problem(*array, fades=fades)
    expected = lmmse_llrs(problem, prior)
    assert_close(MmsePic(problem)(prior), expected)
    assert_close(ExpectationPropagation(problem, inner_iterations=0)(prior), expected)
    assert_close(MmsePic(problem).without_priors(), lmmse_llrs(problem, 0 * prior))
    assert_close(MmsePic(problem)(1e4 * prior), lmmse_llrs(problem, 1e4 * prior), 0.01)


@pytest.mark.parametrize("frame", [*FRAMES, ("qpsk", PROAKIS_B, 40)], ids=str)
def test_the_lmmse_equalizer_equals_the_dense_filter(frame):
    problem, _, prior = isi_problem(*frame)
    is_real = frame[0] == "bpsk" and np.isrealobj(frame[1])
    assert_close(LmmseEqualizer(problem)(prior), lmmse_llrs(problem, prior, is_real))


@pytest.mark.parametrize("array", [("bpsk", 1, 1), ("qpsk", 4, 4), ("16qam", 2, 3)], ids=str)
def test_zero_forcing_equals_the_pseudoinverse(array):
    problem, _, prior = mimo_problem(*array)
    y, H = dense.systems(problem)
    W = np.linalg.pinv(H)
    sinr = 1 / (abs(W) ** 2).sum(axis=2)
    expected = dense.demapped(problem.constellation, W @ y[..., None], sinr, prior)
    assert_close(ZeroForcing(problem)(prior), expected)


@pytest.mark.parametrize("array", ARRAYS, ids=str)
def test_correlations_are_those_of_the_posterior_covariance(array):
    problem, *_ = mimo_problem(*array)
    _, H = dense.systems(problem)
    variance = np.random.default_rng(1).uniform(0.01, 1, (len(H), array[1])).astype(np.float32)
    covariance = np.linalg.inv(H.conj().mT @ H + np.eye(array[1]) / variance[:, None])
    std = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    found = NormalEquations.of_mimo(problem).correlations(variance)
    assert_close(found, covariance / (std[:, :, None] * std[:, None]), 1e-4)


def test_ep_and_a_pruned_kbest_are_nearer_to_ml_than_mmse_pic():
    problem, _, prior = mimo_problem("16qam", 3, 3, snr_db=14, frames=100)
    exact = ExactMap(problem)(prior)
    detectors = MmsePic(problem), ExpectationPropagation(problem), KBest(problem, 4), KBest(problem)
    pic, ep, narrow, wide = (distance(detector(prior), exact) for detector in detectors)
    assert ep < 0.8 * pic
    assert wide < narrow < pic
    assert wide < 0.01


@pytest.mark.parametrize("array", [("qpsk", 4, 4), ("16qam", 2, 3)], ids=str)
@pytest.mark.parametrize("detector", [MmsePic, ExactMap, sionna.sionna_mimo_detector])
def test_the_llrs_equal_those_of_sionna(detector, array):
    pytest.importorskip("sionna")
    pytest.importorskip(sionna.backend())
    phy, (problem, _, prior) = sionna.require_sionna(), mimo_problem(*array)
    (y, H), width = dense.systems(problem), problem.constellation.bits_per_symbol
    points = problem.constellation.points.astype(complex)
    constellation = phy.mapping.Constellation("custom", width, points=points, precision="double")
    common = {"demapping_method": "app", "constellation": constellation, "precision": "double"}
    if detector is ExactMap:
        block = phy.mimo.MaximumLikelihoodDetector("bit", num_streams=array[1], **common)
    else:
        block = phy.mimo.MMSEPICDetector("bit", **common)
    noise = np.tile(np.eye(array[2], dtype=complex), (len(y), 1, 1))
    # Sionna's LLRs have the other sign, and its ML detector returns the posterior.
    theirs = -sionna.on_arrays(block)(y, H, noise, -prior.reshape(len(y), -1, width).astype(float))
    expected = theirs.reshape(prior.shape) - (prior if detector is ExactMap else 0)
    assert_close(detector(problem)(prior), expected)


@pytest.mark.parametrize(
    ("channel", "settings", "message"),
    [
        ("mimo", {"receiver": "ml", "tx_antennas": 8, "mod": "64qam"}, r"2\^48.*2\^20.*kbest"),
        ("ofdm", {"receiver": "kbest survivors=1024", "mod": "256qam"}, "allows 256 survivors"),
        ("isi", {"taps": "proakis-c", "mod": "16qam"}, r"2\^20.*2\^16.*lmmse"),
        ("mimo", {"receiver": "zf", "tx_antennas": 3}, "cannot separate 3"),
    ],
)
def test_a_refusal_names_the_limit_and_comes_before_the_run(channel, settings, message, tmp_path):
    with pytest.raises(sf.SapitError, match=message):
        run(sf.Experiment(channel, code="none", max_frames=1, **settings), out=tmp_path / "r.csv")
    assert not list(tmp_path.iterdir())
