"""Pairs of plug-ins that differ in one piece of state or code, however it is held."""

import warnings

import numpy as np
import pytest
from support.holders import HEADER, OBJECTS, holding
from support.plugin_files import run_code

import sapit_fec as sf

PLACES = ("own", "installed", "spec", "installed spec", "helper", "installed helper", "lazy helper")
BORROWER = """
from {helper} import Base
{top}

class Plug(Base):
    def trust(self):
        {inside}
        return {helper}.make().trust()

make = Plug
"""


def build(project, place, source, as_spec):
    """The plug-in whose number is in `source`, which is its own module or one that it imports."""
    if "helper" not in place:
        name = "mylib" if "installed" in place else "mine"
        project.write(**{name: source})
        spec = {"spec": "mine.py:make", "installed spec": "mylib:make"}.get(place)
        return spec or project.load(name).make()
    helper = "helperlib" if "installed" in place else "helper"
    statement, is_lazy = f"import {helper}", "lazy" in place
    text = BORROWER.format(helper=helper, top=statement * (not is_lazy), inside=statement * is_lazy)
    project.write(mine=text.replace(f"from {helper}", "from base"), base=HEADER, **{helper: source})
    return "mine.py:Plug" if as_spec else project.load("mine").make()


@pytest.mark.parametrize("seed", range(42))
def test_no_pair_is_pooled_and_each_resumes_itself(project, seed):
    rng = np.random.default_rng(seed)
    place, (put, get) = PLACES[seed % len(PLACES)], holding(rng)
    template = HEADER + OBJECTS[rng.choice(list(OBJECTS))].replace("PUT", put).replace("GET", get)
    weak, strong = int(rng.integers(1, 6)) / 64, int(rng.integers(50, 64)) / 64
    as_spec, results = rng.random() < 0.5, []
    for number in (weak, strong, weak):
        code = build(project, place, template.replace("NUMBER", str(number)), as_spec)
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            results.append(run_code(code, "all.csv"))
        assert ["new curve" in str(warning.message) for warning in seen] == [True] * (number > 0.5)
    first, second, again = results
    assert second.hash != first.hash == again.hash, (place, put)
    assert second.bit_errors < 0.8 * first.bit_errors == 0.8 * again.bit_errors
    assert [result.frames for result in sf.read_results("all.csv")] == [200, 200]


PAIRS = {
    "functions in C": ("np.tanh", "np.sinh", "held(1.0)"),
    "built-in functions": ("min", "max", "held(0.1, 1)"),
    "NumPy's functions": ("np.min", "np.max", "held([0.1, 1])"),
    "one line of lambdas": ("[lambda: 0.1, lambda: 1][0]", "[lambda: 0.1, lambda: 1][1]", "held()"),
    "types of the same bytes": ("np.int8([-1])", "np.uint8([255])", "abs(float(held[0]))"),
    "a view": ("np.float32([1])", "np.float32([1]).view('i4')", "min(held[0], 3)"),
    "a mask": (
        "np.ma.array([1, 2], mask=[0, 1])",
        "np.ma.array([1, 2], mask=[1, 0])",
        "held.sum()",
    ),
    "the order of keys": ("{0.1: 0, 1: 0}", "{1: 0, 0.1: 0}", "next(iter(held))"),
    "a sparse shape": ("scipy.sparse.eye(1, 1)", "scipy.sparse.eye(1, 2)", "held.shape[1]"),
    "generators": (
        "np.random.PCG64(1)",
        "np.random.PCG64(2)",
        "held.state['state']['inc'] % 7 + 1",
    ),
    "members": ("enum.Enum('E', 'A B').A", "enum.Enum('E', 'A B').B", "held.value"),
    "built-in decoders": (
        "sf.load_code('turbo:7,5 k=8').decoder(iterations=1)",
        "sf.load_code('turbo:7,5 k=8').decoder(iterations=2)",
        "held.options.iterations",
    ),
    "plug-ins in plug-ins": ("sf.load_code(Plug(0.1))", "sf.load_code(Plug(1))", "held.k / 8"),
}


@pytest.mark.parametrize("name", PAIRS)
def test_lookalikes_in_one_experiment_are_two_curves(project, name):
    first, second, get = PAIRS[name]
    source = OBJECTS["attribute"].replace("PUT", "None").replace("GET", get)
    project.write(mine=f"{HEADER}{source}codes = lambda: [Plug({first}), Plug({second})]\n")
    experiments = (
        sf.Experiment("awgn", code=project.load("mine").codes(), ebn0=0, max_frames=9)
        for _ in range(2)
    )
    hashes = [[r.hash for r in sf.run_experiment(one, workers=1)] for one in experiments]
    assert len(set(hashes[0])) == 2
    assert hashes[0] == hashes[1]
