"""5G transport blocks and their sizes against Sionna's."""

from importlib.util import find_spec

import numpy as np
import pytest
from support import three_gpp
from support.three_gpp import payload

from sapit_fec import load_code, nr_tb_size
from sapit_fec.baselines.sionna import require_sionna

pytestmark = pytest.mark.skipif(find_spec("sionna") is None, reason="needs the sionna extra")

# k, n, bits a symbol and layers. Sionna pads any k that TS 38.214 cannot give, so these are such
# sizes, on either side of each limit.
SIZES = [
    *[(24, 96, 2, 1), (32, 240, 4, 1), (56, 120, 6, 2), (104, 208, 8, 1), (176, 400, 2, 4)],
    *[(184, 400, 1, 1), (272, 360, 2, 1), (304, 360, 4, 1), (320, 400, 2, 2), (528, 1200, 6, 1)],
    *[(552, 1200, 10, 1), (608, 1400, 4, 1), (640, 1400, 2, 1), (672, 1200, 8, 3)],
    *[(1032, 1566, 2, 1), (1032, 1540, 2, 1), (1544, 7200, 2, 1), (2408, 2808, 6, 4)],
    *[(3624, 5460, 2, 1), (3752, 7200, 4, 1), (3752, 4800, 8, 2), (3824, 4608, 6, 1)],
    *[(3840, 7680, 2, 1), (3840, 11592, 2, 3), (3968, 4800, 4, 2), (5248, 14112, 4, 1)],
    *[(7560, 32000, 2, 1), (7680, 32004, 2, 1), (7944, 36000, 2, 2), (8192, 9600, 8, 1)],
    *[(8064, 24000, 2, 1), (8456, 16914, 6, 1), (8712, 9612, 4, 3), (11528, 50004, 2, 1)],
    *[(16392, 32004, 4, 1), (16896, 20016, 6, 2), (17424, 40000, 2, 4), (21000, 32448, 4, 1)],
    *[(25104, 30008, 8, 1), (25608, 51220, 10, 1), (32776, 40008, 6, 1), (33816, 150000, 2, 2)],
    *[(42016, 60004, 4, 1), (43032, 50016, 8, 2), (50184, 100004, 2, 1), (59432, 70008, 6, 4)],
    *[(67584, 80004, 6, 1), (75792, 160008, 4, 3), (83976, 96040, 10, 2), (98376, 120008, 8, 1)],
]
# Sionna applies the limits of clause 7.2.2 to a code block with its CRC, and to its effective rate.
OTHER_GRAPH = [(288, 360, 2, 1), (1032, 1542, 2, 1), (3824, 7200, 4, 1)]


@pytest.fixture(scope="module")
def nr():
    return require_sionna("sionna.phy.nr")


def sionna_codeword(nr, k, n, qm, layers):
    encoder = nr.TBEncoder(k, n, k / n, qm, layers, use_scrambler=False)
    assert encoder.k_padding == 0
    return encoder(np.array([payload(k)], np.float32)).numpy().ravel().astype(int).tolist()


@pytest.mark.parametrize(("k", "n", "qm", "layers"), SIZES)
def test_codewords(nr, k, n, qm, layers):
    ours = load_code("nr-tb", k=k, n=n, qm=qm, layers=layers).encode(payload(k))
    assert ours.tolist() == sionna_codeword(nr, k, n, qm, layers)


@pytest.mark.parametrize(("k", "n", "qm", "layers"), OTHER_GRAPH)
def test_where_they_differ_sionna_has_taken_the_other_base_graph(nr, k, n, qm, layers):
    def transcribed(graph):
        return three_gpp.nr_transport_block(payload(k), n, graph, qm, layers)

    assert three_gpp.nr_base_graph(k, k / n) == 2
    ours = load_code("nr-tb", k=k, n=n, qm=qm, layers=layers).encode(payload(k))
    assert ours.tolist() == transcribed(2)
    assert sionna_codeword(nr, k, n, qm, layers) == transcribed(1)


@pytest.mark.parametrize(
    ("table", "count", "pi2_bpsk"),
    [
        *[(1, 29, False), (2, 28, False), (3, 29, False), (4, 27, False)],
        *[("precoded-1", 28, False), ("precoded-2", 28, False), ("precoded-2", 28, True)],
    ],
)
def test_sizes(nr, table, count, pi2_bpsk):
    mcs, prbs = (grid.ravel() for grid in np.meshgrid(range(count), range(1, 276, 6)))
    ours = [
        nr_tb_size(*pair, table=table, symbols=12, pi2_bpsk=pi2_bpsk)
        for pair in zip(mcs, prbs, strict=True)
    ]
    precoded = isinstance(table, str)
    qm, rate = nr.utils.decode_mcs_index(
        mcs, int(str(table)[-1]), transform_precoding=precoded, pi2bpsk=pi2_bpsk
    )
    assert [(size.qm, size.rate) for size in ours] == [
        *zip(qm.numpy(), rate.numpy().tolist(), strict=True)
    ]
    theirs = nr.utils.calculate_tb_size(
        qm, rate, num_coded_bits=[size.n for size in ours], precision="double"
    )[0].numpy()
    for size, k in zip(ours, theirs, strict=True):
        # Step 4 of clause 5.1.3.2 rounds ties up, and Sionna to even.
        bits = size.n * size.rate - 24
        is_tie = bits > 3800 and bits / 2 ** (int(bits).bit_length() - 6) % 2 == 0.5
        assert size.k == k or (is_tie and size.k > k)
