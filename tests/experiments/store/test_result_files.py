import csv
import json
import runpy
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support.runs import PLUGIN_SOURCE, SMALL_LINK, Twice, counts, run, uncoded

from sapit_fec import __version__
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import setting
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.describe.experiment_file import load_experiment
from sapit_fec.experiments.store.appending import merge_results
from sapit_fec.experiments.store.reading import read_results
from sapit_fec.experiments.store.results import group_curves
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.link.channels import gaussian

pd = pytest.importorskip("pandas")
DATA = Path(__file__).parent / "data"


def hash_of(channel="awgn", **settings):
    sizes = SMALL_LINK if channel == "sapit" else {"ebn0": 3, "code": "none"}
    return run(Experiment(channel, **sizes | settings, max_frames=1))[0].hash


def test_version_1_files_still_open_and_resume(tmp_path):
    """Never regenerate these samples: they stand for the files that users keep."""
    out = shutil.copy(DATA / "version-1.csv", tmp_path)
    stored = read_results(out)
    resumed = run(load_experiment(DATA / "version-1.toml"), out=out)
    assert Path(out).read_bytes() == (DATA / "version-1.csv").read_bytes()
    assert counts(resumed) == counts(stored)
    for old, new in zip(stored, resumed, strict=True):
        # The hash leaves defaults out, so a changed default would mix old and new counts.
        was, now = (pd.json_normalize(dict(r.settings)).to_dict() for r in (old, new))
        assert was.items() <= now.items()


def test_pandas_finds_settings_seed_and_version(tmp_path):
    run(uncoded(seed=7, max_frames=10), out=tmp_path / "r.csv")
    row = pd.read_csv(tmp_path / "r.csv").iloc[0]
    assert (row.format, row.seed, row.version, row.point, row.bits) == (2, 7, __version__, 4, 640)
    assert json.loads(row.settings)["mod"] == "bpsk"


def test_the_hash_follows_the_outcome_and_nothing_else():
    same = [{}, {"label": "x"}, {"seed": 9}, {"ebn0": 3.0}, {"code": load_code("none", k=1024)}]
    assert len({hash_of(**settings) for settings in same}) == 1
    different = [{}, {"ebn0": 3.01}, {"k": 8}, {"mod": "qpsk"}, {"channel": "rayleigh"}]
    different += [{"code": Twice(1.0)}, {"code": Twice(0.5)}]
    different += [{"channel": "sapit"} | s for s in ({}, {"direct": False}, {"tolerance": 0.1})]
    assert len({hash_of(**settings) for settings in different}) == len(different)


def test_a_new_setting_at_its_default_keeps_the_hash(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Awgn(gaussian.Awgn):
        novelty: int = setting(3)

    Awgn.__module__, before = gaussian.__name__, hash_of()
    monkeypatch.setattr(gaussian, "Awgn", Awgn)
    assert hash_of() == hash_of(novelty=3) == before != hash_of(novelty=4)


def test_an_objects_hash_covers_the_code_it_uses_and_not_the_rest_of_its_script(tmp_path):
    source = PLUGIN_SOURCE.replace("first + second", "add(first, second)")
    source += "WEIGHT = 1\ndef add(a, b): return a + WEIGHT * b\nFRAMES = 100\n"
    edits = [("", ""), ("= 100", "= 999"), ("WEIGHT = 1", "WEIGHT = 2"), ("a + ", "2 * a + ")]
    hashes = []
    for index, edit in enumerate(edits):
        script = tmp_path / f"script{index}.py"
        script.write_text(source.replace(*edit))
        hashes.append(hash_of(code=runpy.run_path(str(script))["Twice"]()))
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3


def test_spelling_out_a_default_keeps_the_hash():
    given = [{}, {"rule": "spa", "schedule": "layered"}, {"iterations": 3}]
    plain, spelled, other = (hash_of(code="wifi-648-r12", **options) for options in given)
    assert plain == spelled != other


def write_code(path, variant):
    path.write_text(PLUGIN_SOURCE.replace("first + second", f"first + {variant} * second"))
    return {"code": f"{path}:Twice"}


def write_points(path, variant):
    np.save(path, np.array([1, -1, variant * 1j, -variant * 1j]))
    return {"mod": path}


def write_channel(path, variant):
    rng = np.random.default_rng(variant)
    shapes = {"G": (32, 32), "F": (32, 4), "H": (32, 4)}
    np.savez(path, **{name: 1e-3 * rng.normal(size=shape) for name, shape in shapes.items()})
    return {"channel": "sapit", "channel_file": path}


@pytest.mark.filterwarnings("ignore:The receiver diverged")
@pytest.mark.parametrize(
    ("write", "suffix"), [(write_code, "py"), (write_points, "npy"), (write_channel, "npz")]
)
def test_the_hash_covers_a_files_content_and_not_its_name(tmp_path, write, suffix):
    first = hash_of(**write(tmp_path / f"a.{suffix}", 1))
    assert hash_of(**write(tmp_path / f"b.{suffix}", 1)) == first
    assert hash_of(**write(tmp_path / f"a.{suffix}", 2)) != first


def test_different_settings_share_a_file_but_never_a_curve(tmp_path):
    out = tmp_path / "r.csv"
    separate = [run(uncoded(mod=mod, max_frames=50), out=out) for mod in ("bpsk", "8psk")]
    curves = group_curves(read_results(out))
    assert [curve.name for curve in curves] == ["bpsk", "8psk"]
    assert [counts(curve.results) for curve in curves] == [counts(one) for one in separate]


def test_merging_adds_seeds_and_counts_no_block_twice(tmp_path):
    a, b, c, merged = (tmp_path / f"{name}.csv" for name in "abcm")
    for path, frames in ((a, 300), (a, 700), (b, 500), (b, 900)):
        (longest,) = run(uncoded(ebn0=4, max_frames=frames), out=path)
    (other,) = run(uncoded(ebn0=4, max_frames=100, seed=1), out=c)
    (pooled,) = read_results(a, b, c, a)
    assert (pooled.frames, pooled.seeds) == (1000, (0, 1))
    assert pooled.bit_errors == longest.bit_errors + other.bit_errors

    assert [merge_results([a, b, c], merged) for _ in range(2)] == [3, 0]
    assert pd.read_csv(merged).frames.sum() == 1000
    merged.write_bytes(a.read_bytes() + b.read_bytes() + c.read_bytes())
    assert counts(read_results(merged)) == counts([pooled])


@pytest.mark.parametrize("label", ["=1+1", "+x", "-3 dB", "@a", "'=b", 'a;=c,"d"', "\t=e\nf"])
def test_labels_never_become_formulas(tmp_path, label):
    run(uncoded(max_frames=1, label=label), out=tmp_path / "r.csv")
    lines = (tmp_path / "r.csv").read_text().splitlines()
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert read_results(tmp_path / "r.csv")[0].label == " ".join(label.split())


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize(
    "saved",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL, "index": True},
    ],
)
def test_a_spreadsheets_copy_reads_the_same_and_merge_makes_it_resume(tmp_path, saved):
    out, experiment = tmp_path / "r.csv", uncoded(ebn0=[-1.5, 4], max_frames=2000, label="é")
    results = run(experiment, out=out)
    table = pd.read_csv(out).iloc[::-1, ::-1]
    table["bits"] = table.bits.map("{:,}".format)
    table["blocks"] = table.blocks.map("{:.5E}".format)
    table.to_csv(out, **{"index": False} | saved)
    assert sorted(counts(read_results(out))) == counts(results)
    assert read_results(out)[0].label == "é"

    with pytest.raises(SapitError, match="sapit-fec merge"):
        run(experiment, out=out)
    merge_results([out], tmp_path / "new.csv")
    assert counts(run(uncoded(ebn0=[-1.5, 4], max_frames=1), out=tmp_path / "new.csv")) == counts(
        results
    )


def test_a_newer_format_is_refused(tmp_path):
    newer = (DATA / "version-1.csv").read_text().replace("\n1,", "\n3,")
    for text in (newer, newer.replace("bit_errors_sq", "renamed")):
        (tmp_path / "r.csv").write_text(text)
        with pytest.raises(SapitError, match=r"format 3.*Upgrade"):
            read_results(tmp_path / "r.csv")
