"""Programs and command lines written against a release keep working."""

import dataclasses
import json

import pytest
from support import release

import sapit_fec as sf

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(release.RECORDS.glob("*/interface.json"))
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each_promise(section):
    """Run a test on every entry of every release, but once on those that have stayed the same."""
    entries = {
        json.dumps(entry): pytest.param(*entry, id=f"{version} {entry[0]}")
        for version, interface in reversed(RELEASES.items())
        for entry in interface[section].items()
    }
    return pytest.mark.parametrize(("name", "promised"), entries.values())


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


@each_promise("parameters")
def test_public_names_take_their_released_arguments(name, promised):
    assert name in sf.__all__
    value = getattr(sf, name)
    new = release.parameters(value)
    if new != promised and dataclasses.is_dataclass(value) and all(entry[2] for entry in new):
        # What counts is the value that a setting gets when it is left out.
        new = [[key, kind, repr(getattr(value(), key))] for key, kind, _ in new]
    assert_takes_every_old_call(promised, new)


@each_promise("members")
def test_public_classes_keep_their_members(name, promised):
    new = release.members(getattr(sf, name))
    for member, old in promised.items():
        assert member in new
        if old is not None:
            assert_takes_every_old_call(old, new[member])


def test_commands_keep_their_flags():
    new = release.command_flags()
    for interface in RELEASES.values():
        for command, flags in interface["flags"].items():
            assert flags.items() <= new[command].items(), command


@each_promise("json")
def test_commands_keep_their_json_keys(name, promised, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    release.copy_inputs(tmp_path)
    assert set(promised) <= set(release.json_rows(release.JSON_COMMANDS[name])[0])
