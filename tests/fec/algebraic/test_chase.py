import numpy as np
import pytest
from support.enumeration import exact_llrs
from support.gf2 import messages, noisy_llrs
from support.lists import list_output

import sapit_fec as sf
from sapit_fec.fec.algebraic.bch import BchCode
from sapit_fec.fec.algebraic.golay import GolayCode
from sapit_fec.fec.algebraic.reed_solomon import ReedSolomonCode


@pytest.mark.parametrize(
    ("code", "positions"),
    [
        (BchCode(15, 7), 13),
        (BchCode(16, 11, extended=True), 14),
        (BchCode(7, 4), 15),
        (ReedSolomonCode(5, 2), 15),
    ],
    ids=repr,
)
def test_a_full_list_equals_enumeration(code, positions):
    llr = noisy_llrs(code.encode(messages(code, 5)), 3.0)
    info, extrinsic = exact_llrs(code, llr)
    out = code.decode(llr, rule="chase", positions=positions)
    np.testing.assert_allclose(out.extrinsic, extrinsic, atol=2e-3)
    np.testing.assert_allclose(out.info_llr, info, atol=2e-3)


@pytest.mark.parametrize("positions", [0, 3])
@pytest.mark.parametrize(
    "code",
    [BchCode(12, 8), BchCode(12, 3, extended=True), ReedSolomonCode(4, 2), ReedSolomonCode(4, 3)],
    ids=repr,
)
def test_a_short_list_is_completed_by_the_words_beyond_it(code, positions):
    llr = noisy_llrs(code.encode(messages(code, 18)), 1.5)
    llr[0] *= 20
    out = code.decode(llr, rule="chase", positions=positions)
    assert np.array_equal(out.bits, code.decoder(rule="chase", positions=positions).decide(llr))
    for frame, values in enumerate(llr):
        weakest = np.argsort(abs(values[: code.n - code.extended]))[:positions]
        free = [*weakest, *[code.n - 1] * code.extended]
        extrinsic, best = list_output(code, values, free, code.t, code.symbol_bits)
        np.testing.assert_allclose(out.extrinsic[frame], extrinsic, atol=2e-3, rtol=0.01)
        assert out.converged[frame] == (best is not None)
        assert np.array_equal(out.bits[frame], (values < 0 if best is None else best)[: code.k])


def test_chase_corrects_weak_errors_beyond_t_in_a_long_code():
    code = BchCode(255, 215)
    bits = messages(code, 20)
    llr = 5 * (1 - 2.0 * code.encode(bits))
    llr[:, 7 : 7 + 20 * code.t : 20] *= -1
    llr[:, [0, 100, 200, 254]] *= -0.1
    assert (code.decoder().decide(llr) != bits).any(axis=1).all()
    assert np.array_equal(code.decoder(rule="chase", positions=4).decide(llr), bits)


@pytest.mark.parametrize(
    "code", [BchCode(64, 57, extended=True), GolayCode(24, 12), ReedSolomonCode(15, 11)], ids=repr
)
def test_chase_keeps_the_contract(code):
    assert {result.status for result in sf.check_code(code, rule="chase")} == {"pass"}
