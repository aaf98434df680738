"""The spec of a single code: a family, a catalogue name, a file or a plug-in, with options.

A matrix file holds H, G or a protograph. A code file is the package's own TOML format, which may
also hold a spec; each entry of the catalogue is one. Either is read into a `CodeFile`.
`naming(path)` puts the path before any error message.

docs/glossary.md defines spec, head, family, catalogue and plug-in.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError, check_int, suggestion
from sapit_fec.base.plugins import file_and_class, is_installed
from sapit_fec.base.reading.disk import is_file, naming
from sapit_fec.base.reading.skipped import report_skipped, warn_about_file
from sapit_fec.base.stages import stage
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.loading import catalogue, plugins
from sapit_fec.fec.loading.files.building import build_code, punctured_protograph
from sapit_fec.fec.loading.files.codefile import CodeFile
from sapit_fec.fec.loading.files.options import OPTION_NAMES, FileOptions
from sapit_fec.fec.loading.files.read import read_file
from sapit_fec.fec.loading.listing import named_codes
from sapit_fec.fec.loading.request import Request, families, family_name
from sapit_fec.fec.loading.spec_text import Spec, is_random_interleaver, parse_spec

_COMMON_OPTIONS = ("k", "n", "seed")
_FILE_OPTIONS = ("k", "puncture", "seed", *OPTION_NAMES)


class SingleSpec:
    """The text or the path that names one code. `Compound` has the same methods."""

    def __init__(self, text: Any) -> None:
        self._text = text
        self._spec = parse_spec(text) if isinstance(text, str) else Spec(os.fspath(text))

    def load(self, given: Mapping[str, Any], seed: int, stream_bits: int | None = None) -> Code:
        """Build the code. `given` has the keywords of `load_code`.

        A code without a size is made as long as possible within `stream_bits`, if that is given.
        """
        spec, sized = self._spec, self._spec.with_options(given)
        if "k" in given and "k" not in spec.options and _is_named_matrix(spec):
            # A k from outside the spec, such as --k, may be meant for other codes of the same run.
            # It must not shorten a standard's code, so it is only checked.
            others = {key: value for key, value in given.items() if key != "k"}
            return check_size(_load(spec.with_options(others), seed, stream_bits), sized)
        return _load(sized, seed, stream_bits)

    def needs_size(self) -> bool:
        spec = self._spec
        if path := _file(spec):
            parsed = _read(path, spec)
            if parsed.protograph is not None:
                return parsed.lifting is None and not _has_size(spec)
            spec = _inner_spec(parsed, spec, path) or spec
        return _is_family(spec) and not _has_size(spec)

    def protograph(self) -> Protograph | None:
        """The protograph, if the spec names a file that holds one."""
        if not (path := _file(self._spec)):
            return None
        parsed = _read(path, self._spec)
        if parsed.protograph is None:
            return None
        self._spec.allow(_FILE_OPTIONS)
        warn_about_file(path.name, parsed.warnings)
        report_skipped(path.name, parsed.skipped)
        with naming(path):
            return punctured_protograph(parsed, self._spec)

    def has_plugin(self) -> bool:
        """Whether the code or its decoder is a user's."""
        return "decoder" in self._spec.options or not (_is_family(self._spec) or _file(self._spec))

    def with_option(self, name: str, word: str) -> str | None:
        """The text with `word`, such as seed=1, added if this built-in code has option `name`."""
        spec = self._spec
        known: tuple[str, ...] = ()
        if path := _file(spec):
            spec, known = _inner_spec(_read(path, spec), spec, path) or spec, _FILE_OPTIONS
        if _is_family(spec):
            known = (*_COMMON_OPTIONS, *families()[family_name(spec.head)].options)
        return f"{self._text} {word}" if name in known else None

    def files(self) -> list[Path]:
        paths = _users_file(self._spec), *_option_files(self._spec).values()
        return [path for path in paths if path]

    def relocated(self, moves: Mapping[Path, Path]) -> Any:
        moved = spec = self._spec
        if (path := _users_file(spec)) and path in moves:
            suffix = f":{spec.plugin_file[1]}" if spec.plugin_file else ""
            moved = replace(moved, head=f"{moves[path]}{suffix}")
        for option, path in _option_files(spec).items():
            if path in moves:
                named = file_and_class(str(spec.options[option]))
                value = f"{moves[path]}:{named[1]}" if named else str(moves[path])
                moved = replace(moved, options={**moved.options, option: value})
        return self._text if moved == spec else str(moved)


def _is_family(spec: Spec) -> bool:
    return family_name(spec.head) in families()


def _is_named_matrix(spec: Spec) -> bool:
    """Whether the head is a catalogue entry that stores a matrix, and not a spec."""
    path = None if _is_family(spec) else catalogue.entries().get(spec.head.lower())
    return path is not None and read_file(path).spec is None


def _has_size(spec: Spec) -> bool:
    interleaver = spec.options.get("interleaver", "random")
    has_sized_interleaver = "interleaver" in _option_files(spec) or not isinstance(interleaver, str)
    return has_sized_interleaver or "k" in spec.options or "n" in spec.options


def _option_files(spec: Spec) -> dict[str, Path]:
    """The user's files that options name, by option.

    A head that is no family may name a code file with a spec of any family, so all are asked.
    """
    known = [families()[family_name(spec.head)]] if _is_family(spec) else families().values()
    files = {option: path for family in known for option, path in family.files(spec).items()}
    if named := file_and_class(str(spec.options.get("decoder"))):
        files["decoder"] = Path(named[0]).expanduser()
    return files


def _file(spec: Spec) -> Path | None:
    """The matrix or code file that the head names. Families and the catalogue come first."""
    if _is_family(spec):
        return None
    on_disk = Path(spec.head).expanduser() if is_file(spec.head) else None
    return catalogue.entries().get(spec.head.lower(), on_disk)


def _users_file(spec: Spec) -> Path | None:
    """The user's file that the head names, whether or not it is there."""
    if spec.plugin_file:
        return Path(spec.plugin_file[0]).expanduser()
    if _is_family(spec) or spec.head.lower() in catalogue.entries():
        return None
    if is_file(spec.head) or (_looks_like_path(spec.head) and not _is_installed(spec)):
        return Path(spec.head).expanduser()
    return None


def _is_installed(spec: Spec) -> bool:
    return is_installed(spec.head, plugins.ENTRY_POINT_GROUP)


def _looks_like_path(head: str) -> bool:
    return any(character in head for character in "./\\")


@stage("building the code")
def _load(spec: Spec, seed: int, stream_bits: int | None) -> Code:
    is_plugin = spec.plugin_file or ("decoder" in spec.options and _is_installed(spec))
    if "decoder" in spec.options and not is_plugin:
        others = {key: value for key, value in spec.options.items() if key != "decoder"}
        code = _load(Spec(spec.head, others), seed, stream_bits)
        return plugins.with_decoder(code, spec.options["decoder"])
    if _is_family(spec):
        return _from_family(spec, str(spec), seed, stream_bits)
    if spec.head.endswith(".py"):
        raise SapitError(f"Name the class too, as in {spec.head}:MyCode.")
    if path := _file(spec):
        parsed = _read(path, spec)
        label = parsed.name or (path.name if _users_file(spec) else path.stem)
        name = " ".join([label, *spec.option_words()])
        if inner := _inner_spec(parsed, spec, path):
            return _from_family(inner, name, seed, stream_bits)
        return _from_matrix(path, parsed, spec, name, seed, stream_bits)
    if spec.plugin_file or _is_installed(spec):
        return check_size(plugins.from_spec(spec), spec)
    raise _unknown(spec.head)


def _from_family(spec: Spec, name: str, seed: int, stream_bits: int | None) -> Code:
    family = families()[family_name(spec.head)]
    spec.allow((*_COMMON_OPTIONS, *family.options))
    seed = _seed(spec, seed)
    request = Request(spec, name, seed, family.example, None if _has_size(spec) else stream_bits)
    code = family.build(request)
    interleaver = "interleaver" in family.options and spec.options.get("interleaver", "random")
    if not family.is_random and not is_random_interleaver(interleaver):
        spec.warn_if_given("seed", "nothing in this code is random")
    # `qm` is the bits per symbol that the code is made for.
    if qm := spec.integer("qm"):
        code.qm = qm
    # A family with `own_size` has checked k and n itself.
    return code if family.own_size else check_size(code, spec)


def _seed(spec: Spec, given: int) -> int:
    written = spec.integer("seed", 0, None)
    return check_int("seed", given) if written is None else written


@stage("reading the code's file")
def _read(path: Path, spec: Spec) -> CodeFile:
    return read_file(path, FileOptions.of(spec))


def _inner_spec(parsed: CodeFile, outer: Spec, path: Path) -> Spec | None:
    """The spec in a code file, with the user's options added. It may not name any other file."""
    if parsed.spec is None:
        return None
    with naming(path):
        inner = parse_spec(parsed.spec)
        if not _is_family(inner) or _option_files(inner) or "decoder" in inner.options:
            raise SapitError(
                f"the spec in a code file must name no other file and must start with one of "
                f"{', '.join(families())}; got {parsed.spec!r}."
            )
    return Spec(inner.head, {**inner.options, **outer.options})


def _from_matrix(
    path: Path, parsed: CodeFile, spec: Spec, name: str, seed: int, stream_bits: int | None
) -> Code:
    spec.allow(key for key in _FILE_OPTIONS if key != "seed" or parsed.protograph is not None)
    with naming(path):
        code, messages = build_code(parsed, path.name, spec, name, _seed(spec, seed), stream_bits)
    warn_about_file(path.name, messages)
    if not _users_file(spec):
        code.read_as = ""  # How a file was read is reported only for the user's own files.
    if FileOptions.of(spec).format == "dvb":  # Its n is before puncturing and shortening.
        spec = replace(spec, options={**spec.options, "n": None})
    return check_size(code, spec)


def check_size(code: Code, spec: Spec) -> Code:
    """Return the code, if it has the k and the n that the spec asks for."""
    for key, actual in (("k", code.k), ("n", code.n)):
        if (wanted := spec.integer(key)) not in (None, actual):
            raise SapitError(
                f"{code.name} cannot have {key}={wanted}: it comes to k={code.k}, n={code.n}. "
                f"Ask for {key}={actual}, or leave {key} out."
            )
    return code


def _unknown(head: str) -> SapitError:
    # A colon suggests family:argument or module:Class, unless it follows a drive letter, as in C:.
    if _looks_like_path(head) and ":" not in head[2:]:
        return SapitError(f"There is no file {head}; check the path.")
    return SapitError(
        f"{head!r} is not a code spec, a catalogue name or a file. `sapit-fec codes list` "
        "shows the choices." + suggestion(head, [row["name"] for row in named_codes()])
    )
