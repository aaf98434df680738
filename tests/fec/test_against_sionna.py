"""Codewords and soft outputs against Sionna's, whose LLRs have the opposite sign."""

from importlib.util import find_spec

import numpy as np
import pytest
from scipy import sparse
from support.gf2 import messages, noisy_llrs

from sapit_fec import SapitError, load_code
from sapit_fec.baselines.sionna import SionnaLdpc, require_sionna
from sapit_fec.fec.check import check_code

pytestmark = pytest.mark.skipif(find_spec("sionna") is None, reason="needs the sionna extra")


@pytest.fixture(scope="module")
def fec():
    return require_sionna("sionna.phy.fec")


def assert_same_codewords(code, encoder):
    bits = messages(code, 4)
    assert np.array_equal(code.encode(bits), encoder(bits.astype(np.float32)).numpy())


def conv_encoder(fec, head, termination):
    family, generators = head.split(":")
    taps = tuple(f"{int(generator, 8):b}" for generator in generators.split(","))
    return fec.conv.ConvEncoder(
        gen_poly=taps, rsc=family == "rsc", terminate=termination == "terminated"
    )


@pytest.mark.parametrize("termination", ["terminated", "truncated"])
@pytest.mark.parametrize(
    ("head", "k"),
    [("conv:5,7", 1), ("conv:171,133", 300), ("conv:133,171,165", 41), ("rsc:23,33", 100)],
)
def test_convolutional_codewords(fec, head, k, termination):
    code = load_code(head, k=k, termination=termination)
    assert_same_codewords(code, conv_encoder(fec, head, termination))


@pytest.mark.parametrize(("k", "pattern"), [(40, None), (104, "11,10,01"), (256, None)])
def test_lte_turbo_codewords(fec, k, pattern):
    encoder = fec.turbo.TurboEncoder(
        constraint_length=4, rate=1 / 2 if pattern else 1 / 3, terminate=True
    )
    assert_same_codewords(load_code("lte-turbo", k=k, puncture=pattern), encoder)


@pytest.mark.parametrize("k", [528, 1056, 2048, 4160, 6144])
def test_long_lte_interleavers(fec, k):
    theirs = fec.interleaving.Turbo3GPPInterleaver()(np.arange(k, dtype=np.float32)[None])
    assert np.array_equal(load_code("lte-turbo", k=k).interleaver.permutation, theirs[0])


NR_SIZES = [
    *[(12, 24), (20, 100), (64, 128), (100, 150), (192, 400), (193, 965), (292, 320), (309, 340)],
    *[(560, 1200), (561, 1200), (640, 1000), (641, 1923), (1000, 1100), (1100, 1500), (2000, 6000)],
    *[(3824, 5800), (3841, 7000), (3840, 19200), (5000, 6000), (7000, 14001), (8448, 25344)],
]


@pytest.mark.parametrize(("k", "n"), NR_SIZES)
def test_5g_codewords(fec, k, n):
    assert_same_codewords(load_code("nr-ldpc", k=k, n=n), fec.ldpc.LDPC5GEncoder(k, n))


@pytest.mark.parametrize(
    ("graph", "k"),
    [(g, 22 * z) for g in (1,) for z in (2, 3, 5, 7, 9, 11, 13, 15)]
    + [(2, 6 * z) for z in (2, 3, 5, 7, 9, 11, 13, 15)],
)
def test_5g_codewords_for_each_set_of_shifts_with_bit_interleaving(fec, graph, k):
    n = k * {1: 3, 2: 5}[graph]
    encoder = fec.ldpc.LDPC5GEncoder(k, n, num_bits_per_symbol=6, bg=f"bg{graph}")
    assert_same_codewords(load_code(f"nr-ldpc-bg{graph} qm=6", k=k, n=n), encoder)


@pytest.mark.parametrize(
    ("head", "termination", "rule"),
    [
        ("conv:171,133", "terminated", "map"),
        ("rsc:13,15", "truncated", "map"),
        ("rsc:23,33", "terminated", "max-log"),
    ],
)
def test_bcjr_posteriors(fec, head, termination, rule):
    code, encoder = (
        load_code(head, k=40, termination=termination),
        conv_encoder(fec, head, termination),
    )
    llr = noisy_llrs(code.encode(messages(code, 8)), 2.0)
    algorithm = {"map": "log", "max-log": "maxlog"}[rule]
    theirs = -fec.conv.BCJRDecoder(encoder, hard_out=False, algorithm=algorithm)(-llr).numpy()
    assert code.decoder(rule=rule)(llr).info_llr == pytest.approx(theirs, abs=2e-3)


@pytest.mark.parametrize(
    ("options", "update"),
    [({}, "boxplus"), ({"rule": "nms", "scale": 1}, "minsum"), ({"rule": "oms"}, "offset-minsum")],
)
def test_flooding_posteriors(fec, options, update):
    code = load_code("wifi-648-r12")
    llr = noisy_llrs(code.encode(messages(code, 8)), 2.0)
    matrix = sparse.csr_matrix(code.H)
    theirs = fec.ldpc.LDPCBPDecoder(matrix, update, hard_out=False, num_iter=5, llr_max=1000.0)
    ours = code.decoder(schedule="flooding", iterations=5, early_stop=False, **options)(llr)
    assert ours.extrinsic + llr == pytest.approx(-theirs(-llr).numpy(), abs=5e-3)


def test_adapter_agrees_with_sionnas_5g_decoder_and_with_ours(fec):
    adapter, code = load_code(SionnaLdpc, k=100, n=250), load_code("nr-ldpc k=100 n=250")
    llr = noisy_llrs(adapter.encode(messages(code, 8)), 1.5)
    wrapped = adapter.decoder(iterations=4)(llr)
    theirs = fec.ldpc.LDPC5GDecoder(fec.ldpc.LDPC5GEncoder(100, 250), hard_out=False, num_iter=4)
    ours = code.decoder(schedule="flooding", iterations=4, early_stop=False)(llr)
    assert wrapped.info_llr == pytest.approx(-theirs(-llr).numpy(), abs=0.02)
    assert wrapped.info_llr == pytest.approx(ours.info_llr, abs=0.02)
    assert wrapped.extrinsic == pytest.approx(ours.extrinsic, abs=0.02)


def test_adapter_keeps_the_contract():
    results = check_code("sapit_fec.baselines.sionna:SionnaLdpc k=40", iterations=3)
    assert [result.detail for result in results if not result.passed] == []
    with pytest.raises(SapitError, match="Sionna has no LDPC code"):
        SionnaLdpc(100, 1000)
