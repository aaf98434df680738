import numpy as np
import pytest
from support.enumeration import all_messages, exact_llrs
from support.gf2 import messages, noisy_llrs, rank
from support.lists import list_output

import sapit_fec as sf
from sapit_fec.fec.algebraic.bch import BchCode
from sapit_fec.fec.algebraic.golay import GolayCode
from sapit_fec.fec.linear.code import LinearCode
from sapit_fec.fec.linear.structure import is_linear, systematic_positions


def random_code(k, n, systematic=False):
    rng = np.random.default_rng(n)
    while rank(G := rng.integers(0, 2, (k, n))) < k or not G.any(axis=0).all():
        pass
    return LinearCode(np.c_[G[:, k:], np.eye(k, dtype=int)] if systematic else G)


CODES = [
    GolayCode(20, 8),
    BchCode(15, 11),
    random_code(6, 37),
    random_code(10, 13),
    random_code(1, 1),
    LinearCode(sf.load_code("conv:7,5 k=7 tail-biting")),
]


@pytest.mark.parametrize("options", [{"rule": "map"}, {"rule": "osd", "order": 11}], ids=str)
@pytest.mark.parametrize("code", CODES, ids=repr)
def test_map_and_a_full_list_equal_enumeration(code, options):
    llr = noisy_llrs(code.encode(messages(code, 19)), 1.5)
    llr[1, ::3], llr[2] = 0, 0
    info, extrinsic = exact_llrs(code, llr)
    out = code.decode(llr, **options)
    np.testing.assert_allclose(out.extrinsic, extrinsic, atol=2e-3)
    np.testing.assert_allclose(out.info_llr, info, atol=2e-3)


@pytest.mark.parametrize(
    ("options", "error"), [({"rule": "map"}, 0.02), ({"rule": "osd", "order": 8}, 0.7)], ids=str
)
def test_huge_and_contradictory_inputs_do_not_saturate(options, error):
    code = GolayCode(20, 8)
    llr = np.random.default_rng(0).normal(0, 300, (8, code.n))
    llr[0, :3] = 1e4
    expected = np.clip(exact_llrs(code, llr)[1], -1e4, 1e4)
    np.testing.assert_allclose(code.decode(llr, **options).extrinsic, expected, atol=error)


def basis_of(code, llr):
    basis = []
    for column in np.argsort(-abs(llr)):
        if rank(code.G[:, [*basis, column]]) > len(basis):
            basis.append(column)
    return basis


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_a_low_order_is_completed_by_the_words_beyond_it(order):
    code = random_code(6, 12, systematic=True)
    llr = noisy_llrs(code.encode(messages(code, 10)), 1.0)
    out = code.decode(llr, rule="osd", order=order)
    for frame, values in enumerate(llr):
        free = np.setdiff1d(np.arange(code.n), basis_of(code, values))
        extrinsic, best = list_output(code, values, free, order)
        np.testing.assert_allclose(out.extrinsic[frame], extrinsic, atol=2e-3)
        assert np.array_equal(code.encode(out.bits[frame]), best)


def test_the_pruned_search_finds_the_best_word_of_a_long_code():
    code = random_code(40, 75)
    llr = noisy_llrs(code.encode(messages(code, 6)), 1.0)
    found = code.encode(code.decoder(rule="osd", order=2).decide(llr))
    eye = np.eye(41, 40, dtype=np.uint8)
    patterns = (eye[:, None] ^ eye).reshape(-1, 40)
    for word, values in zip(found, llr, strict=True):
        basis, G = basis_of(code, values), code.G.copy()
        for row, column in enumerate(basis):
            pivot = row + G[row:, column].argmax()
            G[[row, pivot]] = G[[pivot, row]]
            G[(G[:, column] == 1) & (np.arange(40) != row)] ^= G[row]
        candidates = (patterns ^ (values[basis] < 0)) @ G % 2
        assert np.array_equal(word, candidates[(candidates @ values).argmin()])


def test_map_by_the_checks_equals_the_closed_form_of_a_parity_check():
    code = LinearCode(np.c_[np.eye(99), np.ones(99)])
    llr = noisy_llrs(code.encode(messages(code, 3)), 12.0)
    soft = np.tanh(llr.astype(float) / 2)
    expected = 2 * np.arctanh(soft.prod(axis=1, keepdims=True) / soft)
    np.testing.assert_allclose(code.decode(llr).extrinsic, expected, atol=1e-3)


@pytest.mark.parametrize("rule", ["map", "osd"])
def test_a_bit_that_never_varies_is_certain(rule):
    out = LinearCode([[1, 0, 1]]).decode([1.0, -3.0, 2.0], rule=rule)
    np.testing.assert_allclose(out.extrinsic, [2, 1e4, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("code", "options"),
    [
        (BchCode(128, 64, extended=True), {"rule": "osd", "order": 2}),
        (BchCode(128, 64, extended=True), {"rule": "osd", "order": 1}),
        (BchCode(15, 11), {"rule": "map"}),
    ],
    ids=str,
)
def test_the_contract_is_kept_with_calibration(code, options):
    assert {result.status for result in sf.check_code(code, **options)} == {"pass"}


def test_encoding_tells_the_systematic_positions():
    assert systematic_positions(sf.load_code("rsc:7,5 k=5")).tolist() == [0, 2, 4, 6, 8]
    assert systematic_positions(LinearCode([[1, 0, 1], [1, 0, 0]])).tolist() == [2, -1]


class Majority:
    k, n = 3, 4

    def encode(self, bits):
        return np.c_[bits, bits.sum(axis=1) > 1]

    def decode(self, llr):
        return llr[:, :3] < 0


def test_a_generator_reproduces_its_code():
    code = sf.load_code("conv:7,5 k=6")
    assert np.array_equal(LinearCode(code).encode(all_messages(6)), code.encode(all_messages(6)))
    assert is_linear(code) and not is_linear(sf.load_code(Majority))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: BchCode(127, 64).decoder(rule="osd", order=9), "limit for this code is order=5"),
        (lambda: BchCode(127, 64).decoder(rule="map"), r"n \* 2\^min.* up to 4,194,304"),
        (lambda: BchCode(2047, 2036).decoder(rule="osd"), "n up to 1,024"),
        (lambda: BchCode(15, 7).decoder(order=3), "order belongs to the rule osd"),
        (lambda: BchCode(15, 7).decoder(rule="map", order=3), "order belongs to the rule osd"),
        (lambda: BchCode(15, 7).decoder(rule="osd", positions=3), "belongs to the rule chase"),
        (lambda: BchCode(15, 7).decoder(rule="osd", ordr=3), "Did you mean 'order'"),
        (lambda: LinearCode([[1, 1, 0], [1, 1, 0]]), "rank 1"),
        (lambda: LinearCode(np.eye(5, 3)), "transposed"),
        (lambda: LinearCode([1, 1, 0]), "one row for each"),
        (lambda: LinearCode(sf.load_code("conv:7,5")), "n up to 1,024"),
        (lambda: LinearCode(sf.load_code(Majority)), "not linear"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_limit(build, message):
    with pytest.raises(sf.SapitError, match=message):
        build()
