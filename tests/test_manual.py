"""Every example of the README, the manual and the help pages runs.

A page runs from top to bottom in a folder of its own, which holds only a copy of scripts/. Python
blocks share one module, as the cells of a notebook do. Of a shell block, the calls of sapit-fec
run. A TOML block is loaded, and is kept for later examples if its first line names its file.

To be quick, the examples are shrunk. They run on one worker, each point of an experiment ends after
one block or 32 frames, and searches for a threshold stop at 1 dB. `reproduce` has the tiny scale of
its own tests and two powers, `design` makes a short search, and the commands in SMALLER get other
flags. A `design` or `reproduce` that several pages share runs once. Figures are drawn and saved,
but without the search for their layout and their legend's place. So this shows that examples work,
and not that they give the numbers printed beside them.

Examples for a cluster get a Dask cluster on loopback in place of the manual's hosts and of SLURM.
"""

import importlib.util
import re
import shlex
import shutil
import socket
import sys
import tomllib
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest
from matplotlib.layout_engine import ConstrainedLayoutEngine
from support.manual import PAGES, ROOT, commands, examples, page_name
from support.paper import TINY

import sapit_fec as sf
from sapit_fec.analysis.design import annealing, curve_fitting, degrees, local_search, pair, single
from sapit_fec.analysis.evolution import measured, state
from sapit_fec.analysis.exit import channel_chart, detector, loop_simulator
from sapit_fec.analysis.scalar import sampling
from sapit_fec.analysis.scalar.search import lowest_gain, lowest_passing
from sapit_fec.cli import reproduce
from sapit_fec.cli.app import main
from sapit_fec.cli.help import EXAMPLES
from sapit_fec.experiments.describe.stopping import StopRule
from sapit_fec.experiments.run import resources
from sapit_fec.paper import ber, mse
from sapit_fec.plots import legend

LOOPBACK = "127.0.0.1"
NOT_RUN = {"text", "latex"}
EXTRAS = {"sionna-": "sionna", "scheduler": "distributed"}
"""The module that an example needs if it has this word."""
SMALLER = {
    r"^ber sapit (?!.*sapit-ldpc)|^design --|^exit link": "--subblocks 16",
    r"^ber sapit": "--turbo-iterations 2",
    r"sapit-ldpc": "--turbo-iterations 1 --power-dbm 5",
    r"^se .*--draws": "--draws 1 --turbo-iterations 3",
    r"^(ber sapit|rate) .*(--scheme|oracle)": "--tx-antennas 16 --rx-antennas 64 --ris-elements 64",
    r"^exit (--code|decoder|demapper)": "--bits 2000 --i-a 0,0.5,1",
    r"^exit (turbo|bicm)": "--bits 10000 --target-ber 0.01 --ebn0 5",
    r"^exit (mimo|isi|\S+\.py:)": "--code conv:7,5 --bits 2000 --target-ber 0.05 --simulate 0",
    r"^design \w": "--n 1000",
    r"^ber \S+\.py:Dicode": "--turbo-iterations 2 --ebn0 4",
    r"^se ": "--bits 20000 --subblocks 16",
    r"^reproduce --out": "--figures mse",
}
"""Flags for the commands that match, in place of their own."""

pytestmark = pytest.mark.filterwarnings("ignore::sapit_fec.SapitWarning")


@pytest.fixture
def _shrunk(monkeypatch):
    as_given = StopRule.from_settings

    def short(channel, settings):
        limit = {"max_blocks": 1} if channel == "sapit" else {"max_frames": 32}
        return replace(as_given(channel, settings), max_time=None, **limit)

    def coarse(passes, start, *, goal, **_):
        return lowest_passing(passes, start, step=1, resolution=1, goal=goal)

    def coarse_gain(passes, start, *_, **__):
        return lowest_gain(passes, start, resolution=1)

    monkeypatch.setattr(StopRule, "from_settings", short)
    monkeypatch.setattr(resources, "available_cores", lambda: 1)
    for scale in ("QUICK", "FULL"):
        monkeypatch.setattr(reproduce, scale, TINY)
    monkeypatch.setattr(ber, "has_sionna", lambda: False)
    monkeypatch.setattr(mse, "state_evolution", partial(sf.state_evolution, bits=2000))
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
    monkeypatch.setattr(legend, "place_legend", lambda axes: 0)
    for powers in ("_POWERS", "_BEAMFORMING_POWERS"):
        monkeypatch.setattr(ber, powers, {"uncoded": [8, 12], "coded": [3, 6]})
    for module in (curve_fitting, measured, state):
        monkeypatch.setattr(module, "lowest_passing", coarse)
    for module in (detector, loop_simulator, single):
        monkeypatch.setattr(module, "lowest_gain", coarse_gain)
    for module, limit, value in (
        (curve_fitting, "_PATH_BISECTIONS", 1),
        (degrees, "_ROUNDS", 1),
        (degrees, "_LINEARISATIONS", 1),
        (local_search, "_MOST_TRIALS", 20),
        (annealing, "_TRIALS", 300),
        (pair, "_THRESHOLD_BLOCKS", 1),
        (single, "_BITS", 10_000),
        (single, "_MOST_SEARCHES", 1),
        (channel_chart, "LONG_FRAME", 1000),
        (sampling, "REPETITIONS", 2),
    ):
        monkeypatch.setattr(module, limit, value)


@pytest.fixture(scope="module")
def finished():
    """The folder in which each of the longest commands has run."""
    return {}


@pytest.fixture
def reader(_shrunk, finished, tmp_path, monkeypatch, capsys):
    look_up = socket.getaddrinfo

    def only_loopback(host, *others, **options):
        if host not in (LOOPBACK, None):
            pytest.fail(f"An example tried to reach {host}.")
        return look_up(host, *others, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "scripts", "scripts")
    with ExitStack() as stack:
        yield Reader(monkeypatch, capsys, stack, finished)


def with_flags(words, flags):
    """A command with these values, since repeating a flag would sweep it."""
    words = list(words)
    for flag, value in re.findall(r"(\S+) (\S+)", flags):
        place = words.index(flag) if flag in words else len(words)
        words[place : place + 2] = flag, value
    return words


class Reader:
    """Someone who types in the examples of a page."""

    def __init__(self, monkeypatch, capsys, stack, finished):
        self._monkeypatch, self._capsys, self._stack = monkeypatch, capsys, stack
        self._module, self._finished, self.missing = ModuleType("__main__"), finished, set()
        monkeypatch.setitem(sys.modules, "__main__", self._module)

    def python(self, text, line):
        if self._lacks_extra(text):
            return
        if "dask_jobqueue" in text:
            cluster = SimpleNamespace(scheduler_address=self._scheduler, scale=lambda jobs: None)
            slurm = SimpleNamespace(SLURMCluster=lambda **_: nullcontext(cluster))
            self._monkeypatch.setitem(sys.modules, "dask_jobqueue", slurm)
        # In a file, so that hashes and tracebacks find the source.
        cell = Path(f"line_{line}.py").resolve()
        cell.write_text(text, encoding="utf-8")
        exec(compile(text, str(cell), "exec"), vars(self._module))

    def sh(self, text, line):
        for words in commands(text.replace("$SLURM_ARRAY_TASK_ID", "1")):
            command = shlex.join(words)
            if self._lacks_extra(command):
                continue
            if command in self._finished:
                for folder in filter(Path.is_dir, self._finished[command].iterdir()):
                    shutil.copytree(folder, folder.name, dirs_exist_ok=True)
                continue
            if "--scheduler" in words:
                words = with_flags(words, f"--scheduler {self._scheduler}")
            for pattern, flags in SMALLER.items():
                words = with_flags(words, flags) if re.search(pattern, command) else words
            status, printed = main(words), self._capsys.readouterr()
            assert status == 0, f"line {line}: sapit-fec {command}\n{printed.out}{printed.err}"
            if words[0] in ("design", "reproduce"):
                self._finished[command] = Path.cwd()

    def toml(self, text, line):
        keys, named = tomllib.loads(text), re.match(r"# (\S+\.toml)\n", text)
        path = Path(named[1] if named else f"line_{line}.toml")
        path.write_text(text, encoding="utf-8")
        if "format" in keys:
            sf.load_code(path)
        elif "project" not in keys:
            sf.load_experiment(path)

    def _lacks_extra(self, text):
        needs = [module for word, module in EXTRAS.items() if word in text]
        lacking = {module for module in needs if not importlib.util.find_spec(module)}
        self.missing |= lacking
        return bool(lacking)

    @cached_property
    def _scheduler(self):
        from distributed import LocalCluster

        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host=LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            local_directory=".",
        )
        return self._stack.enter_context(cluster).scheduler_address


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=page_name)
def test_the_examples_of_a_page_run(page, reader):
    for language, text, line in examples(page):
        assert language in {"python", "sh", "toml", *NOT_RUN}, f"line {line}: name its language"
        if language not in NOT_RUN:
            getattr(reader, language)(text, line)
    if reader.missing:
        pytest.skip(f"ran all but the examples that need {' and '.join(sorted(reader.missing))}")


def test_the_examples_of_the_help_pages_run(reader):
    study = next(one for one in examples(ROOT / "docs/cluster.md") if one.language == "toml")
    reader.toml(study.text, study.line)
    for command in dict.fromkeys(EXAMPLES.values()):
        reader.sh(f"sapit-fec {command}", "of EXAMPLES")


@pytest.mark.parametrize(
    ("page", "script"),
    [
        ("own-code.md", "product_code.py"),
        ("own-receiver.md", "lmmse_receiver.py"),
        ("own-equalizer.md", "dicode_equalizer.py"),
        ("own-channel.md", "impulsive_channel.py"),
        ("plugins.md", "bit_flipping.py"),
    ],
)
def test_a_listing_equals_its_script(page, script):
    code = (ROOT / "scripts" / script).read_text(encoding="utf-8").split('"""\n\n', 1)[1]
    assert code.lstrip() in [example.text for example in examples(ROOT / "docs" / page)]


def test_a_failing_example_is_noticed(reader):
    with pytest.raises(AssertionError, match="no-such-code"):
        reader.sh("cd . && .venv/bin/sapit-fec codes info \\\n  no-such-code  # a remark", 1)
    with pytest.raises(sf.SapitError):
        reader.toml('channel = "awgn"\nno_such_key = 1\n', 1)
