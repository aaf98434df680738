import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from sapit_fec.analysis.exit.ensemble import LdpcEnsemble
from sapit_fec.analysis.scalar.information import j_function, j_inverse, mutual_information
from sapit_fec.base.errors import SapitError


@pytest.mark.parametrize("sigma", [0.05, 0.7, 2.0, 4.3, 8.0])
def test_j_equals_its_integral(sigma):
    def integrand(llr):
        return norm.pdf(llr, sigma**2 / 2, sigma) * np.logaddexp(0, -llr) / np.log(2)

    doubt, _ = quad(integrand, sigma**2 / 2 - 12 * sigma, sigma**2 / 2 + 12 * sigma)
    assert 1 - j_function(sigma) == pytest.approx(doubt, rel=1e-5)
    assert j_inverse(1 - doubt) == pytest.approx(sigma, rel=1e-5)


def test_j_at_its_ends():
    np.testing.assert_allclose(j_function([0, np.inf]), [0, 1], atol=1e-13)
    assert j_inverse(0) == 0
    assert np.isfinite(j_inverse(1))


def test_estimators_agree_on_true_llrs_and_only_the_histogram_ignores_scale():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, 200_000)
    llr = (1 - 2 * bits) * (2 + 2 * rng.standard_normal(bits.size))
    truth = pytest.approx(j_function(2), abs=0.006)
    assert mutual_information(llr, bits) == truth
    assert mutual_information(llr, bits, method="histogram") == truth
    assert mutual_information(4 * llr, bits, method="histogram") == truth
    assert mutual_information(4 * llr, bits) < j_function(2) - 0.2


@pytest.mark.parametrize("method", ["averaging", "histogram"])
@pytest.mark.parametrize("known", [0, 4, 500, 1000])
def test_estimators_on_erasures(method, known):
    bits = np.arange(1000) % 2
    llr = np.where(np.arange(1000) < known, np.where(bits, -np.inf, np.inf), 0)
    assert mutual_information(llr, bits, method=method) == pytest.approx(known / 1000, abs=1e-6)


# Exact thresholds by density evolution, as sigma: Richardson and Urbanke, "The capacity of
# low-density parity-check codes under message-passing decoding", 2001.
@pytest.mark.parametrize(("variable", "check", "sigma"), [(3, 6, 0.8809), (4, 8, 0.8376)])
def test_thresholds_of_regular_ensembles(variable, check, sigma):
    threshold = LdpcEnsemble(variable, check).threshold_db()
    assert threshold == pytest.approx(-20 * np.log10(sigma), abs=0.02)


def test_limits_and_fading():
    ensemble = LdpcEnsemble({2: 0.3, 3: 0.3, 8: 0.4}, {6: 0.2, 7: 0.8})
    assert ensemble.rate == pytest.approx(1 - (0.2 / 6 + 0.8 / 7) / 0.3)
    assert LdpcEnsemble(3, 6).limit_db() == pytest.approx(0.187, abs=0.002)
    thresholds = [ensemble.threshold_db(branches=branches) for branches in (1, 2, 1000, None)]
    assert thresholds[0] > thresholds[1] > thresholds[2] == pytest.approx(thresholds[3], abs=0.01)
    assert 0 < thresholds[0] - ensemble.limit_db(branches=1) < 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: j_function(-1), "sigma must be from 0"),
        (lambda: j_inverse([0.5, np.nan]), "from 0 to 1"),
        (lambda: mutual_information([1.0, 2.0], [0]), "one shape"),
        (lambda: mutual_information([1.0], [0], method="histogram"), "both values"),
        (lambda: LdpcEnsemble(6, 3), "rate -1"),
        (lambda: LdpcEnsemble({2: 0.5, 3: 0.3}, 6), "sum to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(SapitError, match=message):
        call()
