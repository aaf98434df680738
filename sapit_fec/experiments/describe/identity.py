"""Hashes that keep different setups apart and let equal ones meet, wherever their files are."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.reading.disk import is_file, naming, read_bytes
from sapit_fec.experiments.describe.setups import (
    CODE_KEYS,
    DECODER_KEYS,
    MOD_KEYS,
    Setup,
    default_settings,
)
from sapit_fec.experiments.describe.user_code import essence, is_users
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.plugins import PluginCode
from sapit_fec.fec.loading.specs import code_files, load_code, relocate
from sapit_fec.link.constellation import Constellation, load_constellation


def setting_files(key: str, value: Any) -> list[Path]:
    """The user's files that a setting reads."""
    if not isinstance(value, str):
        return []
    if key in CODE_KEYS:
        return list(code_files(value))
    names_file = key == "channel_file" or (key in MOD_KEYS and is_file(value))
    return [Path(value)] if names_file else []


def move_files(key: str, value: Any, places: Mapping[Path, Path]) -> Any:
    """The setting with its files read from other places."""
    if not isinstance(value, str):
        return value
    if key in CODE_KEYS:
        return relocate(value, dict(places))
    return str(places.get(Path(value), value)) if key in (*MOD_KEYS, "channel_file") else value


class Identities:
    """Digests of settings. Each file is read once, so one run sees one version of it."""

    def __init__(self) -> None:
        self._files: dict[Path, bytes] = {}
        self._digests: dict[tuple[str, object], tuple[object, str]] = {}

    def files(self, setup: Setup) -> dict[Path, bytes]:
        """The content of every file that a setup reads."""
        settings = setup.settings().items()
        return {path: self._read(path) for item in settings for path in setting_files(*item)}

    def contents(self, setup: Setup) -> dict[str, str]:
        """A digest for each setting whose text does not say it all: a file or an object."""
        keys = (*CODE_KEYS, *MOD_KEYS, "channel_file")
        settings = setup.settings()
        digests = {key: self._content(key, settings[key]) for key in keys if key in settings}
        return {key: value for key, value in digests.items() if value}

    def _content(self, key: str, value: Any) -> str:
        # The value is kept beside its digest so that no other object can take over its id.
        slot = (key, value if isinstance(value, str) else id(value))
        if slot not in self._digests:
            self._digests[slot] = (value, self._new_digest(key, value))
        return self._digests[slot][1]

    def _new_digest(self, key: str, value: Any) -> str:
        if value is not None and not isinstance(value, str):
            return part_digest(load_code(value) if key in CODE_KEYS else load_constellation(value))
        paths = setting_files(key, value)
        names = {p: Path(hashlib.sha256(self._read(p)).hexdigest() + p.suffix) for p in paths}
        return digest(move_files(key, value, names)) if paths else ""

    def _read(self, path: Path) -> bytes:
        if path not in self._files:
            with naming(path):
                read_bytes(path)  # Refuses what is missing or too large.
                self._files[path] = path.read_bytes()
        return self._files[path]


def with_plugin_specs(setup: Setup) -> Setup:
    """The setup with each plug-in that was loaded from a file as its spec, so the file travels."""
    settings = setup.settings()
    for key, value in settings.items():
        if isinstance(value, PluginCode) and value.spec is not None:
            settings[key] = str(value.spec)
    return Setup.from_settings(setup.channel, settings)


def outcome_hash(setup: Setup, digests: Mapping[str, Any]) -> str:
    """The hash of a setup, given what stands for its codes, decoders, constellations and files.

    Settings at their default are left out, so a release that adds a setting keeps every hash.
    """
    defaults = default_settings(setup.channel)
    told_by_digests = ("k", "n", *CODE_KEYS, *MOD_KEYS, *DECODER_KEYS, "decoder_options")
    changed = {
        key: value
        for key, value in setup.settings().items()
        if key not in told_by_digests and value != defaults.get(key)
    }
    return digest({"channel": setup.channel} | changed | dict(digests))


def part_digest(part: Code | Constellation) -> str:
    """A digest of what a code or a constellation is, whatever it is called."""
    if isinstance(part, PluginCode) and part.spec is None:
        return digest([Code.fingerprint(part), essence(part.plugin)])
    if isinstance(part, Code):
        return digest(
            [part.fingerprint(), essence(part)] if is_users(type(part)) else part.fingerprint()
        )
    points = np.asarray(part.points, np.complex128).view(np.float64)
    return digest(np.rint(points * 1e4).tolist())


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as JSON values. An object is given by its name."""
    return json.loads(json.dumps(settings, default=_name))


def digest(value: Any) -> str:
    """A short hash. It starts with a letter, so no spreadsheet takes it for a number."""
    text = json.dumps(_canonical(value), sort_keys=True, default=repr)
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _canonical(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _name(value: Any) -> Any:
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(
        value if isinstance(value, complex) else getattr(value, "name", type(value).__name__)
    )
