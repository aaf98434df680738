import numpy as np
import pytest

from sapit_fec import SapitError
from sapit_fec.fec.interleavers import Interleaver


def test_random_interleaver_is_seeded_and_undone_on_the_last_axis():
    interleaver, values = Interleaver.random(50, 1), np.arange(300).reshape(2, 3, 50)
    assert np.array_equal(interleaver.interleave(values), values[..., interleaver.permutation])
    assert np.array_equal(interleaver.deinterleave(interleaver.interleave(values)), values)
    assert np.array_equal(interleaver.permutation, Interleaver.random(50, 1).permutation)
    assert not np.array_equal(interleaver.permutation, Interleaver.random(50, 2).permutation)


def test_block_interleaver_reads_by_columns():
    assert "".join(Interleaver.block(2, 3).interleave(list("abcdef"))) == "adbecf"


def test_quadratic_interleaver_follows_its_polynomial():
    expected = [(3 * i + 10 * i * i) % 40 for i in range(40)]
    assert Interleaver.quadratic(40, 3, 10).permutation.tolist() == expected


@pytest.mark.parametrize(
    ("length", "asked", "spread"),
    [(40, None, 3), (1024, None, 19), (1024, 22, 22), (20000, None, 85)],
)
def test_s_random_interleaver_has_its_spread(length, asked, spread):
    order = Interleaver.s_random(length, 5, spread=asked).permutation
    assert all(abs(order[d:] - order[:-d]).min() > spread for d in range(1, spread + 1))


def test_s_random_default_succeeds_at_every_short_length():
    assert all(len(Interleaver.s_random(length)) == length for length in range(1, 200))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Interleaver([1, 2, 3]), "subtract 1"),
        (lambda: Interleaver([0, 0, 2]), "repeats 0 and lacks 1"),
        (lambda: Interleaver([0, 5, 1]), "found 5"),
        (lambda: Interleaver([0, 1.5, np.nan]), "found 1.5"),
        (lambda: Interleaver([[0, 1], [2]]), "flat"),
        (lambda: Interleaver.s_random(100, spread=30), "spread of 6 or less"),
        (lambda: Interleaver.quadratic(40, 2, 10), "repeats"),
        (lambda: Interleaver.random(4).interleave([1, 2]), r"\(\.\.\., 4\)"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises(SapitError, match=cause):
        build()


@pytest.mark.parametrize("shape", [(5000, 7), (2100, 16), (3, 13, 1001), (15, 3000), (32, 1024)])
def test_many_llrs_are_permuted_as_numpy_does(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    interleaver = Interleaver.random(shape[-1])
    assert np.array_equal(interleaver.interleave(values), values[..., interleaver.permutation])
