import numpy as np
import pytest
from support.runs import Twice

from sapit_fec import Link, SapitError, Stream, link_streams


def test_a_code_without_a_size_fills_the_stream():
    tx, ris = link_streams(Link())
    assert (tx.frames, tx.code.n, ris.frames, ris.code.n) == (1, 256_000, 1, 472_000)


def test_leftover_positions_are_known_and_count_against_the_rate():
    stream = Stream("wifi-648-r12", "16qam", 500, seed=3)
    assert (stream.frames, stream.rate) == (3, 3 * 324 / 2000)
    bits = np.random.default_rng(0).integers(0, 2, (3, 324))
    llr = stream.constellation.demap(stream.modulate(bits), 0.1)
    out, extrinsic = stream.decode(llr)
    np.testing.assert_array_equal(out.bits, bits)
    np.testing.assert_array_equal(np.sign(extrinsic), np.sign(llr))
    assert np.count_nonzero(abs(stream.decode(0 * llr)[1]) > 1) == 2000 - 3 * 648


def test_the_seed_chooses_the_interleaver():
    bits = np.random.default_rng(1).integers(0, 2, (1, 98))
    first, again, other = (
        Stream("conv:7,5", "bpsk", 200, seed=s).modulate(bits) for s in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


def test_each_stream_gets_the_decoder_options_it_takes():
    link = Link(subblocks=10, ris_code="wifi-648-r12")
    _, ris = link_streams(link, decoder_options={"rule": "nms", "iterations": 7})
    assert (ris.decoder.options.rule, ris.decoder.options.iterations) == ("nms", 7)
    with pytest.raises(SapitError, match="no option 'iterations'"):
        link_streams(Link(subblocks=10), decoder_options={"iterations": 7})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"subblocks": 1, "tx_code": "wifi-648-r12"}, "longer than its stream"),
        ({"ris_mod": "16qam"}, "phases"),
    ],
)
def test_impossible_streams_name_the_cause(settings, cause):
    with pytest.raises(SapitError, match=cause):
        link_streams(Link(**settings))


def test_a_stream_takes_a_plug_in_a_path_and_bare_points(tmp_path):
    assert Stream(Twice(), [1, -1], 32).info_bits == 16
    (tmp_path / "h.txt").write_text("1 1 0 1\n0 1 1 1\n")
    assert Stream(tmp_path / "h.txt", np.array([1, 1j, -1, -1j]), 8).info_bits == 8
