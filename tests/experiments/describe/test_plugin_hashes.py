"""What else decides a plug-in's counts: files, variables and edits, for each kind of plug-in."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.holders import HEADER
from support.plugin_files import run_code
from support.runs import SMALL_LINK

import sapit_fec as sf
from sapit_fec.cli.app import main
from sapit_fec.experiments.describe import numpy_draws
from sapit_fec.fec.loading import catalogue


def plug(trust, top=""):
    return f"{HEADER}\n{top}\nclass Plug(Base):\n    def trust(self):\n        return {trust}\n"


PLAIN = """
import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy import tanh
from scipy.special import expit

import sapit_fec as sf

LIMIT = 20


def squash(x):
    return LIMIT * tanh(x / LIMIT) + 0 * expit(x)


class Plain:
    k, n = 4, 8

    def __init__(self):
        self.weights = np.array([1, 0.5])
        self.order = np.arange(8)
        self.options = {"trust": 0.5, "floor": None}
        self.outer = sf.load_code("repetition:2", k=4)

    @property
    def trust(self):
        return self.options["trust"] * math.sqrt(reduce(lambda a, b: a * b, [1, 1]))

    @staticmethod
    def encode(bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = llr[:, :4], self.trust * squash(llr[:, 4:])
        return first + second, np.concatenate([second, first], axis=-1)
"""


def test_hashes_that_were_sound_are_those_of_release_0_1_0(project):
    project.write(plain=PLAIN, plainlib=PLAIN)
    codes = project.load("plain").Plain(), "plain.py:Plain", "plainlib:Plain"
    assert [run_code(code).hash for code in codes] == [
        "h4b4b862e74809cee",
        "h9581cdc8777536ff",
        "h9581cdc8777536ff",
    ]


@pytest.mark.parametrize(
    ("trust", "top"),
    [
        ("WEIGHT", "WEIGHT = np.load(pathlib.Path(__file__).parent / f'w{1}.npy')"),
        ("np.load(f'w{self.k // 8}.npy')", ""),
        ("weight()", "weight = functools.cache(lambda: np.load('w%d.npy' % 1))"),
    ],
    ids=["on import", "on use", "cached"],
)
@pytest.mark.parametrize("as_spec", [True, False])
def test_a_data_file_counts_by_its_content(project, trust, top, as_spec):
    results = []
    for weight in (0.05, 1, 0.05):
        np.save("w1.npy", weight)
        project.write(mine=plug(trust, top))
        results.append(run_code("mine.py:Plug" if as_spec else project.load("mine").Plug()))
    assert results[1].hash != results[0].hash == results[2].hash
    if as_spec:
        assert run_code("mine.py:Plug").hash == results[0].hash


def test_a_log_that_the_plugin_writes_does_not_count(project):
    project.write(mine=plug("pathlib.Path('calls.log').write_text(str(os.urandom(4))) and 1"))
    assert run_code("mine.py:Plug").hash == run_code("mine.py:Plug").hash


def test_an_environment_variable_counts(project, monkeypatch):
    project.write(mine=plug("float(os.environ.get('MY_TRUST', 1))"))
    codes = "mine.py:Plug", project.load("mine").Plug()
    before = {run_code(code).hash for code in codes}
    monkeypatch.setenv("MY_TRUST", "0.1")
    assert not before & {run_code(code).hash for code in codes}


def test_an_edited_helper_is_run_and_announced_without_a_restart(project):
    project.write(mine=plug("helper.TRUST", "import helper"), helper="TRUST = 0.1")
    before = run_code("mine.py:Plug", "r.csv")
    Path("helper.py").write_text("TRUST = 1.0")
    with pytest.warns(sf.SapitWarning, match="r.csv holds.*the module helper.*starts a new curve"):
        after = run_code("mine.py:Plug", "r.csv")
    assert after.bit_errors < before.bit_errors
    project.restart()
    assert run_code("mine.py:Plug").hash == after.hash


def test_a_module_that_was_edited_after_its_import_is_not_taken_for_the_edit(project):
    project.write(mine=plug(0.1), mylib=plug(0.1))
    stale = project.load("mine").Plug(), "mylib:Plug"
    project.load("mylib")
    for path in (project.own / "mine.py", project.installed / "mylib.py"):
        path.write_text(plug(0.9))
    old = [run_code(code) for code in stale]
    project.restart()
    new = [run_code(code) for code in (project.load("mine").Plug(), "mylib:Plug")]
    assert old[0].bit_errors > new[0].bit_errors
    assert not {r.hash for r in old} & {r.hash for r in new}


def test_two_folders_each_use_their_own_helper(project):
    for folder, trust in (("a", 0.05), ("b", 1)):
        Path(folder).mkdir()
        Path(folder, "mine.py").write_text(plug("helper.TRUST", "import helper"))
        Path(folder, "helper.py").write_text(f"TRUST = {trust}")
    experiment = sf.Experiment("awgn", code=["a/mine.py:Plug", "b/mine.py:Plug"], ebn0=0)
    weak, strong = sf.run_experiment(experiment, workers=1)
    assert weak.ber > 1.3 * strong.ber
    shutil.copytree("a", "moved")
    assert run_code("moved/mine.py:Plug").hash == weak.hash != strong.hash


def test_two_factories_of_one_installed_class_differ(project):
    makers = "class Made(Base):\n    pass\ndef made(x):\n    c = Made()\n    c.trust = lambda: x\n"
    project.write(
        mylib=f"{HEADER}{makers}    return c\na, b = (lambda: made(0.1)), (lambda: made(1))"
    )
    assert run_code("mylib:a").hash != run_code("mylib:b").hash


def test_objects_as_options_count(project):
    source = "    def __init__(self, table=None):\n        self.table = table\n"
    project.write(mine=plug("self.table[1000]") + source)
    tables = np.ones((2, 2001))
    tables[0, 1000] = 0.05
    weak, strong = (run_code(sf.load_code("mine.py:Plug", table=table)) for table in tables)
    assert weak.hash != strong.hash
    assert weak.bit_errors > strong.bit_errors


def test_decoders_that_keep_options_in_their_code_each_get_their_own(project):
    source = (
        "    def decoder(self, weight):\n        self.weight = weight\n        return self.decode\n"
    )
    project.write(mine=plug("self.weight") + source)
    code, options = project.load("mine").Plug(), {"weight": [0.05, 1]}
    experiment = sf.Experiment("awgn", code=code, ebn0=0, options=options)
    weak, strong = sf.run_experiment(experiment, workers=1)
    assert weak.ber > 1.3 * strong.ber


@pytest.mark.parametrize(
    ("top", "cause"),
    [("HELD = (x for x in [1])", "HELD holds a generator"), ("HELD = lambda: eval('1')", "eval")],
)
def test_what_cannot_be_known_is_never_resumed(project, top, cause):
    project.write(mine=plug("HELD and 1", top))
    code = project.load("mine").Plug()
    with pytest.warns(sf.SapitWarning, match=f"never be pooled or resumed.*{cause}|new curve"):
        assert run_code(code, "r.csv").hash != run_code(code, "r.csv").hash
    assert run_code("mine.py:Plug").hash == run_code("mine.py:Plug").hash


PARTS = """
import numpy as np
import helper

def Decoder(code):
    return lambda llr: (llr[:, ::2] + helper.GAIN * llr[:, 1::2] < 0).astype(int)

class Channel:
    def __init__(self, spread=1.0):
        self.spread = spread
    def send(self, codewords, rng):
        return helper.GAIN * (1 - 2 * codewords) + rng.normal(0, self.spread, codewords.shape)

class Receiver:
    def __init__(self, problem):
        self.problem = problem
    def iterate(self, tx, ris):
        Y, H = self.problem.Y, self.problem.H
        tx.update(helper.GAIN * Y @ H.conj(), np.sum(abs(H) ** 2, axis=0))
"""


def run_part(kind, part):
    if kind == "Decoder":
        return run_code(
            f"repetition:2 k=8 decoder={part}"
            if isinstance(part, str)
            else sf.load_code("repetition:2 k=8", decoder=part)
        )
    if kind == "Channel":
        return run_code("none k=8", channel=part)
    experiment = sf.Experiment("sapit", **SMALL_LINK, receiver=part, power_dbm=30, max_blocks=1)
    return sf.run_experiment(experiment, workers=1)[0]


@pytest.mark.parametrize("kind", ["Decoder", "Channel", "Receiver"])
@pytest.mark.parametrize("form", ["parts.py:", "partslib:", "object"])
def test_every_kind_of_plugin_follows_its_helpers(project, kind, form):
    hashes = []
    for gain in (0.5, 1, 0.5):
        project.write(parts=PARTS, partslib=PARTS, helper=f"GAIN = {gain}")
        part = getattr(project.load("parts"), kind) if form == "object" else form + kind
        hashes.append(run_part(kind, part).hash)
    assert hashes[1] != hashes[0] == hashes[2]


def test_a_plugin_inside_a_concatenation_follows_its_helpers(project):
    hashes = []
    for trust in (0.1, 1, 0.1):
        project.write(mine=plug("helper.TRUST", "import helper"), helper=f"TRUST = {trust}")
        hashes.append(run_code("repetition:2 k=4 + mine.py:Plug").hash)
    assert hashes[1] != hashes[0] == hashes[2]


def test_an_edited_catalogue_file_starts_a_new_curve(project, monkeypatch):
    monkeypatch.setattr(catalogue, "folder", lambda: project.own)
    Path("named.toml").write_text(
        'format = "sapit-fec code"\nversion = 1\nspec = "repetition:2 k=8"\n'
    )
    before = run_code("named", "r.csv")
    Path("named.toml").write_text(
        'format = "sapit-fec code"\nversion = 1\nspec = "repetition:3 k=8"\n'
    )
    with pytest.warns(sf.SapitWarning, match="new curve"):
        assert run_code("named", "r.csv").hash != before.hash


def test_a_revised_decoder_is_a_curve_of_its_own(project, monkeypatch):
    run_code("none k=8", "r.csv")
    monkeypatch.setattr(type(sf.load_code("none").decoder()), "revision", 1)
    with pytest.warns(sf.SapitWarning, match="what a decoder.*computes"):
        run_code("none k=8", "r.csv")
    run_code("none k=8", "r.csv", ebn0=1)
    old, new, newer = sf.read_results("r.csv")
    assert old.contents != new.contents == newer.contents


def test_numpy_still_draws_the_pinned_numbers():
    assert not numpy_draws.unexpected_rng_digest()


def test_other_draws_are_never_pooled(project, monkeypatch):
    before = run_code("none k=8")
    monkeypatch.setattr(numpy_draws, "_generator", lambda: np.random.default_rng(1))
    with pytest.warns(sf.SapitWarning, match="draws other random numbers"):
        assert run_code("none k=8").hash != before.hash


def test_the_command_says_which_counts_come_from_the_file(project, capsys):
    command = "ber awgn --code none --ebn0 1 --workers 1 --out r.csv --max-frames"
    main([*command.split(), "1200"])
    assert "from the file" not in capsys.readouterr().err
    main([*command.split(), "1500"])
    assert "1,500 frames (1,200 from the file)" in capsys.readouterr().err


def test_a_home_folder_is_understood(project, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(project.root))
    shutil.copy(Path(__file__).parents[2] / "release/inputs/channel.npz", project.root)
    sizes = SMALL_LINK | {"ris_elements": 16, "power_dbm": -12, "max_blocks": 1}
    hashes = [
        sf.run_experiment(sf.Experiment("sapit", channel_file=file, **sizes), out=out, workers=1)[
            0
        ].hash
        for file, out in (("~/channel.npz", "~/r.csv"), ("../channel.npz", None))
    ]
    assert hashes == [sf.read_results(project.root / "r.csv")[0].hash] * 2
