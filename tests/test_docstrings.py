"""Every public name explains its arguments, has an example that runs, and shows itself briefly."""

import doctest
import inspect
import re
import sys

import pytest

import sapit_fec as sf


def callables(value):
    """A function, or a class and its public methods."""
    members = vars(value).items() if inspect.isclass(value) else ()
    return [value, *(m for name, m in members if name[0] != "_" and inspect.isfunction(m))]


@pytest.mark.parametrize("name", sf.__all__)
def test_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = getattr(sf, name)
    assert ">>>" in value.__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(value, globs=vars(sys.modules[value.__module__])):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("name", sorted(set(sf.__all__) - {"SapitError", "SapitWarning"}))
def test_help_is_readable(name):
    value = getattr(sf, name)
    for function in callables(value):
        assert inspect.getdoc(function), function
        assert not re.search(r"numpy\.|sapit_fec\.", str(inspect.signature(function))), function
    listed = inspect.signature(value).parameters.values() if name != "Result" else ()
    named = [one.name for one in listed if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    assert [word for word in named if not re.search(rf"\b{word}\b", value.__doc__)] == []


def test_reprs_are_short_and_tell_sizes():
    link = sf.Link(subblocks=10, power_dbm=10)
    tx, ris = sf.link_streams(link)
    block = sf.send_block(link, tx, ris, 0)
    arrays = block.Y, block.estimate.G, block.estimate.F, block.estimate.H
    out = sf.receive(*arrays, tx=tx, ris=ris, pilots=block.pilots)
    telling = [
        (tx, "1,280 qpsk symbols"),
        (tx.decoder, "conv:171,133: rule=map"),
        (tx.decoder(out.tx.llr), "extrinsic=array(2560,)"),
        (block, "Y=array(10, 2, 512)"),
        (out, "status='converged'"),
        (out.ris, "mean=array(10, 472)"),
        (sf.Experiment("awgn"), "5 points"),
        (sf.achievable_rates(link), "Rates"),
    ]
    for value, fact in telling:
        assert fact in repr(value)
        assert len(repr(value)) < 240
