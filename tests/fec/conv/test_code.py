import numpy as np
import pytest

from sapit_fec import SapitError, SapitWarning
from sapit_fec.fec.conv.code import ConvolutionalCode

RATE_3_4 = [[1, 1, 0], [1, 0, 1]]


def test_impulse_response_spells_the_generators():
    coded = ConvolutionalCode(["171", "133"], 1).encode([1]).reshape(-1, 2)
    assert ["".join(map(str, column)) for column in coded.T] == [f"{0o171:b}", f"{0o133:b}"]


def test_recursive_parity_is_the_ratio_of_the_polynomials():
    bits = np.random.default_rng(0).integers(0, 2, 50)
    systematic, parity = (
        ConvolutionalCode(["23", "33"], 50, recursive=True).encode(bits).reshape(-1, 2).T
    )
    np.testing.assert_array_equal(systematic[:50], bits)
    left = np.convolve(parity, [1, 0, 0, 1, 1]) % 2
    np.testing.assert_array_equal(left, np.convolve(systematic, [1, 1, 0, 1, 1]) % 2)


@pytest.mark.parametrize("recursive", [False, True])
def test_tail_biting_codes_are_cyclic(recursive):
    code = ConvolutionalCode(["13", "15"], 20, recursive=recursive, termination="tail-biting")
    bits = np.random.default_rng(1).integers(0, 2, (9, 20))
    shifted = code.encode(np.roll(bits, 3, axis=1))
    np.testing.assert_array_equal(shifted, np.roll(code.encode(bits), 6, axis=1))


@pytest.mark.parametrize(
    ("generators", "puncture", "distance"),
    [
        ("7,5", None, 5),
        ("171,133", None, 10),
        ("133,171,165", None, 15),
        ("753,561", None, 12),
        ("133,171", [[1, 1], [1, 0]], 6),
        ("133,171", RATE_3_4, 5),
    ],
)
def test_free_distances_are_the_textbook_ones(generators, puncture, distance):
    facts = ConvolutionalCode(generators, 99, puncture=puncture).describe()
    assert (facts["free_distance"], facts["catastrophic"]) == (distance, False)


@pytest.mark.parametrize(("generators", "puncture"), [("6,5", None), ("7,5", [[0], [1]])])
def test_catastrophic_codes_warn(generators, puncture):
    with pytest.warns(SapitWarning, match="catastrophic"):
        ConvolutionalCode(generators, 20, puncture=puncture)


@pytest.mark.parametrize("n", range(100, 105))
def test_fitting_takes_the_largest_k(n):
    code = ConvolutionalCode.fitting("133,171", n, puncture=RATE_3_4)
    assert code.n <= n < ConvolutionalCode("133,171", code.k + 1, puncture=RATE_3_4).n


@pytest.mark.parametrize(
    ("generators", "options", "cause"),
    [
        ("171,138", {}, "octal"),
        ([171, 133], {}, "octal text"),
        ("7,0", {}, "taps no bit"),
        ("7777,5", {}, "memory 11"),
        ("3,15", {"recursive": True}, "feedback"),
        ("7,5", {"puncture": [[1, 0], [0, 0]]}, "rate above 1"),
        ("7,5", {"puncture": [[1, 1]]}, "one row for each"),
        ("7,5", {"termination": "tailbiting"}, "Did you mean 'tail-biting'"),
        ("13,15", {"recursive": True, "termination": "tail-biting"}, "another k"),
    ],
)
def test_impossible_codes_name_the_cause(generators, options, cause):
    with pytest.raises(SapitError, match=cause):
        ConvolutionalCode(generators, 14, **options)


@pytest.mark.parametrize(
    ("bits", "cause"),
    [
        ([0, 1, 2], "only 0 and 1"),
        ([0, 1, np.nan], "only 0 and 1"),
        ([0, 1], "shape"),
        ("011", "numbers"),
    ],
)
def test_bad_messages_name_the_cause(bits, cause):
    with pytest.raises(SapitError, match=cause):
        ConvolutionalCode("7,5", 3).encode(bits)
