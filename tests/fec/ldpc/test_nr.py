import numpy as np
import pytest
from support.gf2 import messages, noisy_llrs, syndromes

from sapit_fec import SapitError, load_code
from sapit_fec.fec.ldpc.nr import LIFTING_SIZES


@pytest.mark.parametrize(("graph", "info", "blocks"), [(1, 22, 66), (2, 10, 50)])
def test_every_lifting_size_encodes_to_a_word_of_the_whole_graph(graph, info, blocks):
    assert len(LIFTING_SIZES) == 51
    for z in LIFTING_SIZES:
        code = load_code(f"nr-ldpc-bg{graph} lifting={z} k={info * z} n={blocks * z}")
        bits = messages(code, 2)
        assert code.H.nnz == z * {1: 316, 2: 197}[graph]
        assert not syndromes(code.H, np.hstack([bits[:, : 2 * z], code.encode(bits)])).any()


@pytest.mark.parametrize(("rv", "start"), [(0, 0), (1, 13), (2, 25), (3, 43)])
def test_rate_matching_reads_the_circular_buffer(rv, start):
    """TS 38.212, 5.4.2.1, for k = 100: Z = 18, and bits 100 to 179 are filler."""
    whole = load_code("nr-ldpc-bg2 k=180 n=900 lifting=18")
    code = load_code(f"nr-ldpc k=100 n=2000 rv={rv}")
    bits = messages(code, 1)[0]
    buffer = whole.encode(np.r_[bits, np.zeros(80)])
    places = ((start * 18 + step) % 900 for step in range(3000))
    expected = [buffer[place] for place in places if not 100 <= place + 36 < 180]
    assert code.encode(bits).tolist() == expected[:2000]


@pytest.mark.parametrize(("k", "n"), [(1, 20), (40, 1000), (292, 400), (4000, 20000), (8448, 9600)])
def test_any_size_decodes(k, n):
    code = load_code("nr-ldpc", k=k, n=n)
    bits = messages(code, 4)
    assert np.array_equal(code.decoder()(noisy_llrs(code.encode(bits), 20 * k / n)).bits, bits)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("k=8449", "at most k=8448"),
        ("k=100 n=90", "from 100"),
        ("lifting=17", "lifting sizes"),
        ("k=100 n=201 qm=2", "multiple"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(SapitError, match=cause):
        load_code(f"nr-ldpc {options}")


@pytest.mark.parametrize(
    ("k", "n", "graph", "z"),
    [(308, 340, 2, 40), (309, 340, 1, 15), (3840, 7680, 2, 384), (3841, 7680, 1, 176)],
)
def test_the_base_graph_is_chosen_by_the_payload_without_its_crc(k, n, graph, z):
    chosen, named = (load_code(s, k=k, n=n) for s in ("nr-ldpc", f"nr-ldpc-bg{graph} lifting={z}"))
    assert chosen.fingerprint() == named.fingerprint()
