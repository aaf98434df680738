"""Channel files: names, stacks of draws, sizes, hashes, and what travels to workers."""

import gzip
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from support.arrays import matlab73, octave

import sapit_fec as sf
from sapit_fec import Link, SapitError, SapitWarning
from sapit_fec.experiments.run.points import plan_points
from sapit_fec.experiments.simulate.jobs import Workbench, pack
from sapit_fec.experiments.simulate.simulators import Task
from sapit_fec.link.channel import draw_channel

pytestmark = pytest.mark.filterwarnings("error::sapit_fec.base.errors.SapitWarning")

PLAIN = {"pilots": 1, "power_dbm": -90, "subblocks": 20, "tx_code": "none", "ris_code": "none"}


def stacks(count=3, rx=5, elements=4, tx=2):
    rng = np.random.default_rng(0)
    shapes = (rx, elements), (elements, tx), (rx, tx)
    return [rng.standard_normal((count, *shape, 2)) @ [1, 1j] for shape in shapes]


G, F, H = (stack[0] for stack in stacks())


@pytest.fixture
def saved(tmp_path):
    def saved(name="channel.mat", **arrays):
        (np.savez if name.endswith("npz") else lambda f, **a: savemat(f, a))(
            tmp_path / name, **arrays
        )
        return tmp_path / name

    return saved


def assert_channel(source, G, F, H, block=0, **settings):
    link = Link(channel_file=source, **PLAIN, **settings)
    channel, phases = draw_channel(link, None, block), np.exp(1j * np.arange(len(F)))
    np.testing.assert_allclose(channel.G * phases @ channel.F, G * phases @ F, atol=1e-5)
    np.testing.assert_allclose(channel.H, H, atol=1e-6)


def point(source, **settings):
    experiment = sf.Experiment(
        "sapit", channel_file=source, **PLAIN | {"power_dbm": -70} | settings
    )
    return plan_points(experiment, Workbench())[0]


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("format", ["mat", "npz", "7.3", "octave", "gzip", "tuple", "mapping"])
def test_draws_are_used_in_turn(saved, format, last):
    given = stacks()
    arrays = {n: np.moveaxis(a, 0, -1) if last else a for n, a in zip("GFH", given, strict=True)}
    source = saved("channel.npz" if format == "npz" else "channel.mat", **arrays)
    if format in ("7.3", "octave", "gzip"):
        write = {"7.3": matlab73, "octave": octave}.get(format)
        source.write_bytes(write(**arrays) if write else gzip.compress(source.read_bytes()))
    source = {"tuple": tuple(arrays.values()), "mapping": arrays}.get(format, source)
    for block in range(5):
        assert_channel(source, *(stack[block % 3] for stack in given), block)


def test_a_part_without_draws_is_fixed_and_may_be_sparse(saved):
    varying = stacks()[0]
    path = saved(G=varying, F=sparse.csc_array(F), H=sparse.csc_array(H.real))
    assert_channel(path, varying[2], F, H.real, 2)


def test_vectors_serve_for_one_antenna(saved):
    assert_channel(saved("a.npz", G=G, F=F[:, 0], H=H[:, 0]), G, F[:, :1], H[:, :1])
    assert_channel(saved("b.npz", G=G[0], F=F, H=H[0]), G[:1], F, H[:1])
    assert_channel(saved("c.npz", G=G[0], F=F[:, 0], H=H[0, 0]), G[:1], F[:, :1], H[:1, :1])


@pytest.mark.parametrize(
    ("arrays", "said"),
    [
        ({"G": G, "F": F, "Hd": H}, "Hd as the direct link"),
        ({"G": G, "F": F, "h": H, "d": 35.0}, r"H=h\."),
        ({"G": G, "F": F, "H_direct": H, "fc": 28.0}, "H=H_direct"),
        ({"G": G, "H": F, "D": H}, "H from the Tx to the RIS, D as the direct link"),
        ({"link": {"G": G, "F": F, "H": H}}, "G=link.G,F=link.F,H=link.H"),
    ],
)
def test_usual_names_are_recognised_and_said(saved, arrays, said):
    with pytest.warns(SapitWarning, match=said):
        assert_channel(saved(**arrays), G, F, H)


@pytest.mark.parametrize("names", ["G=Hr^H,F=G,H=Hd", {"G": "Hr^H", "F": "G", "H": "Hd"}])
def test_any_names_can_be_given(saved, names):
    assert_channel(saved(Hr=G.conj().T, G=F, Hd=H), G, F, H, channel_names=names)


@pytest.mark.parametrize(
    ("extra", "remedy"),
    [
        ({"A": H}, "H=A"),
        ({"Hd": H.T}, r"H=Hd\^T"),
        ({"Hd": H, "D": 2 * H}, "H=Hd"),
        ({"Hd": H[1:]}, ""),
    ],
)
def test_no_possible_direct_link_is_dropped_in_silence(saved, extra, remedy):
    path = saved(G=G, F=F, **extra)
    with pytest.warns(SapitWarning, match=f"direct link.*{remedy}.*H=none"):
        assert_channel(path, G, F, 0 * H)
    assert_channel(path, G, F, 0 * H, channel_names="H=none")
    assert_channel(path, G, F, 0 * H, direct=False)
    if remedy:
        assert_channel(path, G, F, H, channel_names=remedy.replace("\\", ""))


@pytest.mark.parametrize(
    ("arrays", "names", "cause"),
    [
        ({"Hr": G, "Ht": F, "Hd": H}, None, "could be G=Hr,F=Ht,H=Hd"),
        ({"H": G, "G": F, "Hd": H}, None, "could be G=H,F=G,H=Hd"),
        ({"G": G[:4], "H": G[1:], "D": G[:4]}, None, "G=G,F=H,H=D if it is G.* G=H,F=G,H=D"),
        ({"G": np.ones((4, 4, 4)), "F": np.ones((4, 4, 4))}, None, "draws=first or draws=last"),
        ({"G": stacks(3)[0], "F": stacks(2)[1]}, None, "first or the last axis; got"),
        ({"G": G, "F": F}, "H=Hd", "no variable 'Hd'"),
        ({"G": G, "F": F}, "D=H", "as in G=Hr"),
    ],
)
def test_an_ambiguous_file_is_refused_with_names_that_fit(saved, arrays, names, cause):
    with pytest.raises(SapitError, match=cause):
        Link(channel_file=saved(**arrays), channel_names=names)


def test_the_axis_of_the_draws_can_be_given():
    cubes = stacks(4, 4, 4, 4)
    assert_channel(cubes, *(cube[1] for cube in cubes), 1, channel_names="draws=first")
    assert_channel(cubes, *(cube[..., 1] for cube in cubes), 1, channel_names="draws=last")


def test_sizes_and_the_mean_snr_come_from_all_draws():
    link = Link(channel_file=stacks(200), **PLAIN)
    assert (link.tx_antennas, link.rx_antennas, link.ris_elements) == (2, 5, 4)
    streams = sf.link_streams(link)
    power = np.mean([abs(sf.send_block(link, *streams, i).Y) ** 2 for i in range(200)]) - 1
    assert link.snr_db == pytest.approx(10 * np.log10(power), abs=0.2)


def test_a_rewritten_file_is_read_again(saved):
    for scale in (1, 2):
        assert_channel(saved(G=G, F=F, H=scale * H), G, F, scale * H)


def test_the_hash_follows_what_is_simulated(saved):
    path = saved(G=G, F=F, Hd=H)
    with pytest.warns(SapitWarning, match="taking"):
        taken = point(path).job.hash
    dropped = point(path, channel_names="H=none").job.hash
    assert taken == point(path, channel_names="H=Hd").job.hash != dropped
    arrays = [point((G, F, scale * H)).job.hash for scale in (1, 1, 2)]
    assert arrays[0] == arrays[1] != arrays[2]


def test_a_worker_gets_only_the_draws_of_its_task(saved):
    path = saved(**dict(zip("GFH", stacks(3000), strict=True)))
    planned = point(path, receiver="ep", power_dbm=-85)
    size, task = path.stat().st_size, Task(0, 2998, 3002)
    packed, sent = pack(planned.job), pickle.dumps(planned.with_channel_draws(task))
    assert len(packed) + len(sent) < size / 100
    whole = planned.job.setup.changed({"channel_file": path})
    expected = Workbench().simulator("", whole).run(whole, task).counts["tx"]["bit_errors"]
    path.unlink()
    found = Workbench().run_packed("", packed, pickle.loads(sent)).counts["tx"]["bit_errors"]
    assert found.tolist() == expected.tolist() and found.any()
