import numpy as np
import pytest
from scipy.io import savemat
from scipy.special import logsumexp, softmax

from sapit_fec import SapitError, load_constellation

GRAY = ["bpsk", "qpsk", "8psk", "16psk", "8qam", "16qam", "64qam", "256qam", "1024qam"]
CROSS = ["32qam", "128qam", "512qam"]
OWN = [1, 2j, -0.5, 3 - 1j]


def neighbours_differ_by(constellation):
    distance = abs(constellation.points[:, None] - constellation.points)
    a, b = np.nonzero((distance > 0) & (distance < 1.001 * distance[distance > 0].min()))
    return np.bitwise_count(a ^ b)


@pytest.mark.parametrize("name", GRAY)
def test_neighbours_differ_in_one_bit(name):
    constellation = load_constellation(name)
    assert np.mean(abs(constellation.points) ** 2) == pytest.approx(1, abs=1e-6)
    assert set(neighbours_differ_by(constellation)) == {1}


@pytest.mark.parametrize(("name", "side"), list(zip(CROSS, [6, 12, 24], strict=True)))
def test_crosses_are_squares_without_corners_and_nearly_gray(name, side):
    constellation = load_constellation(name)
    grid = constellation.points / abs(constellation.points.real).min()
    x, y = abs(grid.real).round(), abs(grid.imag).round()
    assert x.max() == y.max() == side - 1
    assert np.minimum(x, y).max() == 2 * side // 3 - 1
    assert neighbours_differ_by(constellation).mean() < 1.17


def test_bit_zero_maps_to_plus_one():
    assert list(load_constellation("bpsk").map([0, 1])) == [1, -1]
    np.testing.assert_allclose(load_constellation("QPSK").map([0, 1]), [(1 - 1j) / np.sqrt(2)])


@pytest.mark.parametrize("source", [*GRAY, *CROSS, OWN], ids=str)
def test_soft_values_equal_sums_over_the_points(source):
    constellation, rng = load_constellation(source), np.random.default_rng(0)
    width, points = constellation.bits_per_symbol, constellation.points.astype(complex)
    y = rng.standard_normal((2, 19, 2)) @ [1, 1j]
    noise_var, prior = rng.uniform(0.02, 2, (2, 19)), 4 * rng.standard_normal((2, 19, width))
    bits = np.arange(len(points))[:, None] >> np.arange(width)[::-1] & 1
    metric = -(abs(y[..., None] - points) ** 2) / noise_var[..., None] - prior @ bits.T
    sides = [[logsumexp(metric[..., column == b], axis=-1) for b in (0, 1)] for column in bits.T]
    expected = np.stack([zero - one for zero, one in sides], axis=-1) - prior
    flat = prior.reshape(2, -1)
    found = constellation.demap(y, noise_var, flat)
    np.testing.assert_allclose(found, expected.reshape(2, -1), atol=2e-4)
    for weights, (mean, variance) in (
        (softmax(metric, axis=-1), constellation.posterior(y, noise_var, flat)),
        (softmax(-prior @ bits.T, axis=-1), constellation.soft_map(flat)),
    ):
        np.testing.assert_allclose(mean, weights @ points, atol=1e-4)
        np.testing.assert_allclose(variance, weights @ abs(points) ** 2 - abs(mean) ** 2, atol=2e-4)


@pytest.mark.parametrize("width", range(1, 13))
def test_labels_choose_their_points_high_bit_first(width):
    constellation = load_constellation(f"{2**width}psk")
    bits = np.random.default_rng(width).integers(0, 2, (3, 37, width))
    labels = bits @ 2 ** np.arange(width)[::-1]
    np.testing.assert_array_equal(
        constellation.map(bits.reshape(3, -1)), constellation.points[labels]
    )


@pytest.mark.parametrize("name", ["8psk", "16qam", "64qam", "128qam", "256qam"])
def test_demapping_stays_exact_where_weights_underflow(name):
    constellation, rng = load_constellation(name), np.random.default_rng(2)
    y, noise_var = rng.uniform(-1, 1, (200, 2)) @ [1, 1j], 10 ** rng.uniform(-3, 0, 200)
    width = constellation.bits_per_symbol
    metric = -(abs(y[:, None] - constellation.points) ** 2) / noise_var[:, None]
    bits = np.arange(2**width) >> np.arange(width)[::-1, None] & 1
    expected = [logsumexp(metric[:, b == 0], 1) - logsumexp(metric[:, b == 1], 1) for b in bits]
    found = constellation.demap(y, noise_var).reshape(-1, width)
    assert abs(found).max() > 500
    np.testing.assert_allclose(found.T, expected, rtol=1e-5, atol=1e-3)
    alone = [constellation.demap(y[[i]], noise_var[i]) for i in range(20)]
    np.testing.assert_array_equal(alone, found[:20])


@pytest.mark.parametrize("name", ["bpsk", "16qam", "32qam"])
@pytest.mark.parametrize("noise_var", [0, 1e-44, np.inf])
def test_extremes_stay_finite(name, noise_var):
    constellation = load_constellation(name)
    bits = np.random.default_rng(1).integers(0, 2, 20 * constellation.bits_per_symbol)
    sent, certain = constellation.map(bits), np.where(bits, -np.inf, np.inf)
    np.testing.assert_allclose(constellation.soft_map(certain)[0], sent, atol=1e-6)
    llr = constellation.demap(sent, noise_var, -certain)
    assert np.isfinite(llr).all() and np.isfinite(constellation.posterior(sent, noise_var)).all()
    np.testing.assert_array_equal(llr < 0, bits if noise_var < 1 else 0)


@pytest.mark.parametrize(
    "text",
    [
        "1\n2i\n-0.5\n3 - 1i\n",
        "re,im\n1,0\n0,2\n-0.5,0\n3,-1",
        "Q,I\n0,1\n2,0\n0,-0.5\n-1,3",
        "# points\r\n1;0\r\n0;2\r\n\r\n-0,5;0\r\n3;-1\r\n",
        "(1+0j)\n(0+2j)\n(-5e-01+0j)\n(3-1j)\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_files_of_points(tmp_path, text, encoding):
    (tmp_path / "points.csv").write_bytes(text.encode(encoding))
    found = load_constellation(tmp_path / "points.csv")
    np.testing.assert_array_equal(found.points, load_constellation(OWN).points)


@pytest.mark.parametrize("row", ["nan,0", "(0.5),0", "1,0,note"])
def test_a_row_that_is_no_point_is_named(tmp_path, row):
    (tmp_path / "points.csv").write_text(f"re,im\n{row}\n0,2\n1,1\n")
    with pytest.raises(SapitError, match=r"points\.csv, line 2"):
        load_constellation(tmp_path / "points.csv")


def test_binary_files_of_points(tmp_path):
    np.save(tmp_path / "points.npy", OWN)
    savemat(tmp_path / "points.mat", {"c": np.array(OWN), "order": 4})
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(
            load_constellation(path).points, load_constellation(OWN).points
        )


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("16qma", "Did you mean '16qam'"),
        ("12qam", "neither"),
        ([1, 2, 3], "2, 4, 8"),
        ([1, 1], "share"),
        ([1, np.nan], "NaN"),
    ],
)
def test_bad_constellations_name_the_cause(source, cause):
    with pytest.raises(SapitError, match=cause):
        load_constellation(source)
