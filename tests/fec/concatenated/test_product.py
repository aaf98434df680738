import pickle
from pathlib import Path

import numpy as np
import pytest
from support.gf2 import messages, noisy_llrs

import sapit_fec as sf
from sapit_fec.fec.concatenated.product import ProductCode
from sapit_fec.fec.loading.specs import fit_code

PLUGIN = Path(__file__).resolve().parents[3] / "scripts" / "product_code.py"


def generator(code):
    return code.encode(np.eye(code.k, dtype=np.uint8))


def test_the_generator_is_the_kronecker_product():
    code = sf.load_code("product:hamming:7,4 x conv:7,5 k=3")
    assert (code.n, code.k) == (70, 12)
    assert np.array_equal(generator(code), np.kron(generator(code.column), generator(code.row)))


def test_a_square_of_parity_checks_decodes_as_plain_numpy_does():
    code, plain = sf.load_code("product:spc:6"), sf.load_code(f"{PLUGIN}:ProductCode side=6")
    bits = messages(code, 20)
    assert np.array_equal(code.encode(bits), plain.encode(bits))
    llr = noisy_llrs(code.encode(bits), 3.0)
    ours, theirs = code.decode(llr, iterations=4, scale=1, early_stop=False), plain.decode(llr)
    np.testing.assert_allclose(ours.extrinsic, theirs.extrinsic, atol=5e-3)
    np.testing.assert_allclose(ours.info_llr, theirs.info_llr, atol=5e-3)


def test_the_published_frame_error_rate_is_reached():
    """AFF3CT's Chase-Pyndiah decoder has FER 7.0e-2 at 2.75 dB and 0.5 at 2.5 dB."""
    code = sf.load_code("product:ebch:64,57")
    bits = messages(code, 100)
    out = code.decode(noisy_llrs(code.encode(bits), 4 * code.rate * 10**0.275))
    wrong = (out.bits != bits).any(axis=1)
    assert wrong.sum() <= 7
    assert not (wrong & out.converged).any() and 2 < out.iterations.mean() < 7


@pytest.mark.parametrize(
    ("spec", "options", "mean"),
    [
        ("product:conv:7,5 k=10", {}, 2.5),
        ("product:rs:15,11 x ebch:16,11", {"positions": 3}, 6),
        ("product:golay x spc:5", {"row_rule": "osd", "order": 1}, 5),
        ("product:spc:5 x spc:4 x hamming:8,4", {}, 5),
        (f"product:{PLUGIN}:ProductCode side=3 x hamming:15,11", {"row_iterations": 2}, 5),
        ("product:bch:63,51", {"rule": "algebraic"}, 8),
        ("product:linear:conv:7,5 k=6 x bch:15,7", {"column_rule": "algebraic"}, 7),
    ],
)
def test_any_two_codes_correct_errors(spec, options, mean):
    code = sf.load_code(spec)
    bits, decoder = messages(code, 20), code.decoder(**options)
    llr = noisy_llrs(code.encode(bits), mean)
    out = decoder(llr)
    assert ((llr < 0) != code.encode(bits)).mean() > 0.02
    assert np.array_equal(out.bits, bits) and out.converged.all()
    assert out.soft == decoder.soft == ("algebraic" not in options.values())
    assert decoder(llr[:0]).bits.shape == (0, code.k)


def test_a_product_keeps_the_contract():
    assert {result.status for result in sf.check_code("product:ebch:16,11")} == {"pass"}


def test_a_code_without_a_size_takes_its_share():
    assert sf.load_code("product:rsc:7,5").k == 1024
    assert sf.load_code("product:rsc:7,5", k=100).n == 24**2
    assert fit_code("product:rsc:7,5 x spc:10", 1005).row.n == 100
    assert fit_code("product:ebch:16,11", 5000).n == 256


def test_options_reach_the_parts():
    code = sf.load_code("product:ebch:16,11 x ldpc:3,6 n=96")
    assert code.rules[0] == "chase"
    decoder = code.decoder(positions=2, iterations=3, column_iterations=7, rule="nms")
    rows, columns = decoder._rows.options, decoder._columns.options
    assert (rows.rule, rows.positions, columns.rule, columns.iterations) == ("chase", 2, "nms", 7)
    assert pickle.loads(pickle.dumps(decoder.options)).iterations == 3


class Inverted:
    k, n = 1, 2

    def encode(self, bits):
        return np.c_[bits, 1 - bits]

    def decode(self, llr):
        return llr[:, :1] < 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ProductCode(sf.load_code(Inverted)), "not linear"),
        (lambda: ProductCode("spc:4"), "must be a code"),
        (lambda: sf.load_code("product"), "like product:ebch:64,57"),
        (lambda: sf.load_code("product:spc:4 x"), "a code is missing"),
        (lambda: sf.load_code("product:ebch:64,58"), "ebch:64,57"),
        (lambda: sf.load_code("product:spc:4", k=10), "Ask for k=9"),
        (lambda: sf.load_code("product:bch:8191,8178"), "16,777,216"),
        (lambda: sf.load_code("product:golay").decoder(order=1), "belongs to the rule osd"),
        (lambda: sf.load_code("product:golay").decoder(rule="algebraic", scale=0.5), "hard"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(sf.SapitError, match=message):
        build()
