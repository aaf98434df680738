"""Experiment files: TOML whose keys are the keywords of `Experiment`.

A variant is a labelled set of changes to the settings, whose curves are compared with those of the
other variants. docs/experiments.md describes the file.
"""

from __future__ import annotations

import contextlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError, check_int, suggestion
from sapit_fec.base.reading.disk import looking_in
from sapit_fec.experiments.describe.experiment import Experiment, overlaid
from sapit_fec.experiments.describe.identity import replace_paths, setting_files
from sapit_fec.experiments.describe.setups import built_in_settings
from sapit_fec.experiments.describe.sweeps import WHOLE_EXPERIMENT
from sapit_fec.experiments.store.cells import decode_file
from sapit_fec.experiments.store.reading import FilePath, file_bytes
from sapit_fec.link.channels.registry import CHANNELS

VERSION = 1

_FLAGS_OF_RUN = ("out", "plot", "workers", "scheduler", "json")


def load_experiment(path: FilePath, **overrides: Any) -> Experiment:
    """Read an experiment from a TOML file. `overrides` replace its settings, in every variant.

    Files that it names are looked for beside it first.

    Args:
        path: The file.
        **overrides: Any keywords of `Experiment`.

    >>> _ = Path("study.toml").write_text('channel = "awgn"\\nebn0 = "0:1:2"')
    >>> load_experiment("study.toml", seed=3).seed
    3
    """
    check_arguments(load_experiment, locals())
    text = decode_file(file_bytes(path), str(path))
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SapitError(
            f'{path} is not valid TOML: {error}. Ranges and text need quotes, like "5:1:8". '
            "Put a Windows path in single quotes."
        ) from None
    try:
        return _experiment(table, Path(path).resolve().parent, overrides)
    except SapitError as error:
        raise SapitError(f"{path}: {error}") from None


def _experiment(table: dict[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Experiment:
    if (version := check_int("version", table.pop("version", VERSION), 1)) > VERSION:
        raise SapitError(
            f"it has version {version}; this release reads {VERSION}. Upgrade sapit-fec."
        )
    if "variant" in table and "variants" in table:
        raise SapitError("it has both [[variant]] and [[variants]]. Use one spelling for all.")
    variants = _variants(table.pop("variant", None) or table.pop("variants", []))
    settings = _settings(table, folder)
    if "channel" not in settings:
        typos = [key for key in settings if suggestion(key, ["channel"]) and key != "channel_file"]
        raise SapitError(
            f'it needs a line such as channel = "sapit" (one of {", ".join(CHANNELS)}).'
            + (f" Did you mean 'channel' for {typos[0]!r}?" if typos else "")
        )
    # The overrides go into each variant too, except those that a variant may not set, such as seed.
    forced = {key: value for key, value in overrides.items() if key not in WHOLE_EXPERIMENT}
    changes = {name: overlaid(_settings(keys, folder), forced) for name, keys in variants.items()}
    return Experiment(variants=changes, **overlaid(settings, overrides))


def _variants(tables: Any) -> dict[str, dict[str, Any]]:
    """Variants by label, from [[variant]] tables or [variant.LABEL] tables."""
    if isinstance(tables, dict) and all(isinstance(table, dict) for table in tables.values()):
        return tables
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise SapitError("start each variant with [[variant]], in double brackets.")
    labels = [
        str(table.pop("label", f"variant {number}")) for number, table in enumerate(tables, 1)
    ]
    if len(set(labels)) < len(labels):
        raise SapitError("two variants have the same label; rename one.")
    return dict(zip(labels, tables, strict=True))


def _settings(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    settings = {}
    for spelling, value in table.items():
        key = spelling.replace("-", "_")
        if key in _FLAGS_OF_RUN:
            raise SapitError(f"{key} is not part of an experiment; give it as the flag --{key}.")
        if key in settings:
            raise SapitError(f"{key} is given twice.")
        if isinstance(value, dict) and key not in ("options", "decoder_options"):
            raise SapitError(
                f"there is no table [{spelling}]. Settings stand at the top of the file, or under "
                "[[variant]]." + suggestion(key, ["variant", "options", "decoder_options"])
            )
        settings[key] = _with_full_paths(folder, key, value)
    return settings


def _with_full_paths(folder: Path, key: str, value: Any) -> Any:
    """The setting, with the files that are in `folder` given by their full path."""
    if isinstance(value, list):
        return [_with_full_paths(folder, key, entry) for entry in value]
    # A setting of the kind "part" may name a plug-in's file. See `Kind` in base/settings.py.
    kind = "part" if key == "channel" else getattr(built_in_settings().get(key), "kind", "any")
    with contextlib.suppress(SapitError), looking_in(folder):
        paths = setting_files(kind, value)
        full_paths = {path: folder / path for path in paths if (folder / path).is_file()}
        return replace_paths(kind, value, full_paths) if full_paths else value
    return value
