"""Programs and command lines written against a release keep working."""

import dataclasses
import json
from pathlib import Path

import pytest
from support import release

import sapit_fec as sf

PROMISED = json.loads((Path(__file__).parent / "data/0.1.0/interface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def assert_takes_every_old_call(old, new):
    places = [[name for name, kind, _ in listed if kind in POSITIONAL] for listed in (old, new)]
    assert places[1][: len(places[0])] == places[0]
    now = {name: default for name, _, default in new}
    for name, kind, default in old:
        if kind.startswith("VAR"):
            assert kind in [kind for _, kind, _ in new]
        else:
            assert name in now
            assert default in (None, now[name]), name
    known = [name for name, _, _ in old]
    added = [entry for entry in new if entry[0] not in known and not entry[1].startswith("VAR")]
    assert all(default is not None for _, _, default in added)


@pytest.mark.parametrize("name", PROMISED["parameters"])
def test_public_names_take_their_released_arguments(name):
    assert name in sf.__all__
    value = getattr(sf, name)
    new = release.parameters(value)
    if dataclasses.is_dataclass(value) and all(default for _, _, default in new):
        # What counts is the value that a setting gets when it is left out.
        new = [[key, kind, repr(getattr(value(), key))] for key, kind, _ in new]
    assert_takes_every_old_call(PROMISED["parameters"][name], new)


@pytest.mark.parametrize("name", PROMISED["members"])
def test_public_classes_keep_their_members(name):
    new = release.members(getattr(sf, name))
    for member, old in PROMISED["members"][name].items():
        assert member in new
        if old is not None:
            assert_takes_every_old_call(old, new[member])


def test_commands_keep_their_flags():
    new = release.command_flags()
    for command, flags in PROMISED["flags"].items():
        assert flags.items() <= new[command].items(), command


@pytest.mark.parametrize("name", PROMISED["json"])
def test_commands_keep_their_json_keys(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    release.copy_inputs(tmp_path)
    assert set(PROMISED["json"][name]) <= set(release.json_rows(release.JSON_COMMANDS[name])[0])
