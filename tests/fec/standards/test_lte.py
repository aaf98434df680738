import numpy as np
import pytest
from support import three_gpp
from support.gf2 import messages, noisy_llrs
from support.three_gpp import payload

from sapit_fec import SapitError, load_code


@pytest.mark.parametrize(
    ("k", "n", "qm", "layers", "buffer"),
    [
        (1, 200, 1, 1, None),
        (16, 60, 2, 1, None),
        (489, 700, 2, 2, 1100),
        (6120, 7002, 6, 1, None),
        (6121, 9004, 4, 1, None),
        (12345, 16016, 4, 2, 25001),
    ],
)
def test_each_redundancy_version_follows_the_standard(k, n, qm, layers, buffer):
    code = load_code("lte-tb rv=0,2,3,1", k=k, n=n, qm=qm, layers=layers, buffer=buffer)
    for rv, sent in zip((0, 2, 3, 1), code.encode(payload(k)).reshape(4, n), strict=True):
        assert sent.tolist() == three_gpp.lte_transport_block(payload(k), n, qm, layers, rv, buffer)


def test_the_largest_block_of_one_layer_has_13_code_blocks_and_no_filler():
    facts = load_code("lte-tb k=75376 n=86400 qm=6").describe()
    assert (facts["code_blocks"], facts["block_bits"], facts["filler_bits"]) == (13, [5824], 0)


@pytest.mark.parametrize(("k", "n"), [(40, 1920), (43, 72), (64, 193), (33, 288)])
def test_the_convolutional_code_is_rate_matched_to_any_length(k, n):
    code = load_code("lte-tbcc", k=k, n=n)
    assert code.encode(payload(k)).tolist() == three_gpp.lte_control_channel(payload(k), n)
    bits = messages(code, 8)
    assert np.array_equal(code.decoder().decide(noisy_llrs(code.encode(bits), 20 * k / n)), bits)


def test_at_rate_one_third_the_encoders_order_stays_unless_matching_is_asked_for():
    plain = load_code("conv:133,171,165 tail-biting k=40")
    for options in ("k=40", "n=120", "k=40 n=120"):
        assert load_code(f"lte-tbcc {options}").fingerprint() == plain.fingerprint()
    matched = load_code("lte-tbcc k=40 rate_matching").encode(payload(40))
    assert matched.tolist() == three_gpp.lte_control_channel(payload(40), 120)
    with pytest.raises(SapitError, match="neither puncture"):
        load_code("lte-tbcc k=40 rate_matching terminated")
    with pytest.raises(SapitError, match="cannot have n=200"):
        load_code("lte-tbcc k=40 n=200 terminated")


def test_rate_matched_soft_output_is_exact():
    """Against the sum over all 256 codewords, where some bits are sent twice."""
    code = load_code("lte-tbcc k=8 n=31")
    words = code.encode(np.arange(256)[:, None] >> np.arange(8) & 1)
    llr = noisy_llrs(words[77], 0.7)
    weights = np.exp(-(words @ llr.astype(float)))
    posterior = np.log(weights @ (1 - words) / (weights @ words))
    assert code.decode(llr).extrinsic == pytest.approx(posterior - llr, abs=2e-3)
