"""Hashes of setups, under which their counts are stored.

A hash covers the settings and the content of the codes, files and objects that they name. It does
not depend on where those files are. docs/result-files.md lists what it cannot see.

A setting's `kind` is its declared type (`Kind` in base/settings.py). Five kinds can name a file or
hold an object: "code", "constellation", "file", "table", and "part", which is a receiver or a
channel.

docs/glossary.md defines hash, setting, spec and plug-in; docs/development.md defines setup.
"""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sapit_fec.base.reading.disk import is_file, naming, read_bytes
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.experiments.describe.user_code import describe_object, variables_of
from sapit_fec.experiments.describe.users.state import is_plugin
from sapit_fec.fec.concatenated.composite import CompositeCode
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.plugins import PluginCode
from sapit_fec.fec.loading.spec_text import parse_spec
from sapit_fec.fec.loading.specs import code_files, load_code, relocate
from sapit_fec.link.constellation import Constellation, load_constellation
from sapit_fec.link.draws import Draws


def setting_files(kind: str, value: Any) -> list[Path]:
    """The user's files that a setting of this kind reads."""
    if not isinstance(value, str):
        return []
    if kind == "code":
        return list(code_files(value))
    if kind == "part":
        named = parse_spec(value).plugin_file
        return [Path(named[0]).expanduser()] if named else []
    names_file = kind == "file" or (kind in ("constellation", "table") and is_file(value))
    return [Path(value).expanduser()] if names_file else []


def replace_paths(kind: str, value: Any, new_paths: Mapping[Path, Path]) -> Any:
    """The setting with each of its files replaced by that file's entry in `new_paths`."""
    if not isinstance(value, str):
        return value
    if kind in ("code", "part"):
        return relocate(value, dict(new_paths))
    return str(new_paths.get(Path(value).expanduser(), value))


class DigestCache:
    """The digests of the files and objects in the settings of one run.

    Each is computed once, so the run sees one version of a file, and an object as it was before its
    first use.
    """

    def __init__(self) -> None:
        self._files: dict[Path, bytes] = {}
        self._digests: dict[Hashable, tuple[object, Any]] = {}

    def files(self, setup: Setup) -> dict[Path, bytes]:
        """The content of every file that a setup reads."""
        settings = setup.file_or_object_settings().values()
        return {path: self._read(path) for setting in settings for path in setting_files(*setting)}

    def contents(self, setup: Setup) -> dict[str, str]:
        """A digest of the content of each setting that is a file or an object."""
        digests = {
            name: self._once(kind, value, partial(self._content_digest, kind))
            for name, (kind, value) in setup.file_or_object_settings().items()
        }
        return {key: value for key, value in digests.items() if value}

    def variables(self, setup: Setup) -> dict[str, list[Any]]:
        """Describe the attributes, globals and functions that the user's objects in a setup use.

        The descriptions come from `variables_of`, and are kept from the first call. They let a
        warning name the variable or function that has changed since an earlier run.
        """
        settings = setup.file_or_object_settings().values()
        values = (value for kind, value in settings if kind in ("code", "part"))
        objects = (v.plugin if isinstance(v, PluginCode) and not v.spec else v for v in values)
        named = [(getattr(value, "__name__", type(value).__name__), value) for value in objects]
        found: dict[str, list[Any]] = {}
        for name, value in [*named, *setup.options.items()]:
            if not isinstance(value, str | int | float | None):
                variables = self._once(("variables", name), value, partial(variables_of, name=name))
                for key, description in variables.items():
                    found.setdefault(key, []).append(description)
        return found

    def object_digest(self, value: Code | Constellation) -> str:
        """As the function `object_digest`, but computed only once for a plug-in, before its use."""
        if not isinstance(value, Code) or not is_plugin(value):
            return object_digest(value)
        plugin = value.plugin if isinstance(value, PluginCode) and value.spec is None else value
        # "built" keeps this digest of the constructed code apart from others in the cache.
        return self._once("built", plugin, lambda _: object_digest(value))

    def _once(self, purpose: Hashable, value: Any, compute: Callable[[Any], Any]) -> Any:
        """`compute(value)`, which is called once for each purpose and each string or object."""
        key = purpose, value if isinstance(value, str) else id(value)
        if key not in self._digests:
            self._digests[key] = value, compute(value)  # Holding the value keeps its id from reuse.
        return self._digests[key][1]

    def _content_digest(self, kind: str, value: Any) -> str:
        if value is None:
            return ""
        if isinstance(value, Draws):
            return digest(value.fingerprint())
        if isinstance(value, str):
            paths = setting_files(kind, value)
            # Each path in the text is replaced by the file's hash, so its location does not matter.
            names = {p: Path(hashlib.sha256(self._read(p)).hexdigest() + p.suffix) for p in paths}
            return digest(replace_paths(kind, value, names)) if paths else ""
        if kind in ("code", "constellation"):
            return object_digest(load_code(value) if kind == "code" else load_constellation(value))
        return digest(describe_object(value))

    def _read(self, path: Path) -> bytes:
        if path not in self._files:
            with naming(path):  # Puts the path before the message of any error.
                # This refuses a file that is missing or too large. Its result is of no use here,
                # because it unpacks a gzipped file.
                read_bytes(path.expanduser())
                self._files[path] = path.expanduser().read_bytes()
        return self._files[path]


def with_plugin_specs(setup: Setup) -> Setup:
    """Replace each plug-in code that was loaded from a spec by that spec.

    Workers then get the plug-in's file. A code is not replaced if it has `object_options`: options
    that were given as Python objects, which the text of a spec cannot hold.
    """
    specs = {
        key: str(value.spec)
        for key, value in setup.given.items()
        if isinstance(value, PluginCode) and value.spec is not None and not value.object_options
    }
    return setup.changed(specs) if specs else setup


def setup_hash(setup: Setup, digests: Mapping[str, Any]) -> str:
    """The hash of a setup, given the digests of its codes, decoders, constellations and files.

    Settings at their default are left out, so a release that adds a setting keeps every hash.
    """
    shown = setup.settings()
    changed = {
        name: shown[name]
        for name, declaration in setup.declarations.items()
        if name in shown and not declaration.is_default(shown[name])
        # The digests of the codes and the constellations cover these.
        if name not in ("k", "n") and declaration.kind not in ("code", "constellation")
    }
    return digest({"channel": setup.type.name} | changed | dict(digests))


def object_digest(value: Code | Constellation) -> str:
    """A digest of the content of a code or a constellation, which ignores its name.

    `PluginCode` wraps a user's object, its `plugin`. Its own `fingerprint` covers the plug-in's
    source and options. The base class's, `Code.fingerprint`, covers a few codewords.
    """
    # A plug-in that was given as an object.
    if isinstance(value, PluginCode) and value.spec is None:
        return digest([Code.fingerprint(value), describe_object(value.plugin)])
    # A plug-in from a spec, with Python objects among its options.
    if isinstance(value, PluginCode) and value.object_options:
        return digest([Code.fingerprint(value), describe_object(value)])
    # A user's subclass of `Code`, which has no wrapper.
    if isinstance(value, Code) and not isinstance(value, PluginCode) and is_plugin(value):
        return digest([value.fingerprint(), describe_object(value)])
    # A concatenation or a product: how its component codes are joined, and each of them.
    if isinstance(value, CompositeCode):
        return digest([value.arrangement(), *map(object_digest, value.parts.values())])
    if isinstance(value, Code):
        return digest(value.fingerprint())
    # The real and imaginary parts are hashed to four decimals, so rounding noise is ignored.
    points = np.asarray(value.points, np.complex128).view(np.float64)
    return digest(np.rint(points * 1e4).tolist())


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as JSON values. An object is given by its name."""
    return json.loads(json.dumps(settings, default=_name))


def digest(value: Any) -> str:
    """A short hash. It starts with a letter, so no spreadsheet takes it for a number."""
    text = json.dumps(_canonical(value), sort_keys=True, default=_object)
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    """The value as JSON data, in which 1.0 is 1, and tuples and arrays are lists."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _canonical(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _object(value: Any) -> Any:
    """An option or a setting that is not plain data, such as a function."""
    if isinstance(value, complex | bytes | range):
        return repr(value)
    return _canonical(describe_object(value))


def _name(value: Any) -> Any:
    if hasattr(value, "__name__"):
        return value.__name__
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, complex):
        return str(value)
    return str(getattr(value, "name", type(value).__name__))
