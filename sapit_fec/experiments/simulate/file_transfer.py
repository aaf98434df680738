"""Sending the user's files to a worker, which may have another operating system.

Paths are sent as text. In the settings each file is replaced by a numbered placeholder, and the
worker replaces that by the path that the file has on its machine.

docs/glossary.md defines setting and plug-in; docs/development.md defines setup and job.
"""

import hashlib
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sapit_fec.base.errors import SapitError
from sapit_fec.base.watching import file_digest
from sapit_fec.experiments.describe.identity import replace_paths, setting_files
from sapit_fec.experiments.describe.setups import Setup

_LARGEST_DEPENDENCY = 64 << 20


@dataclass(frozen=True)
class Bundle:
    """A file that a setting names. If it is a plug-in, its dependencies in that folder come too.

    Attributes:
        folder: The file's folder on the sending machine.
        name: The file's name.
        contents: The bytes of the file and of those dependencies, by their path within the folder.
    """

    folder: str
    name: str
    contents: dict[str, bytes]


@dataclass(frozen=True)
class PackedFiles:
    """The files of a job, as they are sent.

    Attributes:
        bundles: The files whose content is sent.
        settings: For each setting that names files, its `Setting.kind` and its value with
            placeholders.
        checks: The digests of other files that a plug-in uses. A worker that has such a file
            checks it against the digest.
    """

    bundles: list[Bundle]
    settings: dict[str, tuple[str, str]]
    checks: dict[str, str]


def pack_files(
    setup: Setup, files: Mapping[Path, bytes], inputs: Mapping[Path, str]
) -> PackedFiles:
    """Pack the `files` that settings name. `inputs` has the digests of a plug-in's dependencies."""
    bundles, placeholders, sent_modules = [], {}, set()
    for number, (path, data) in enumerate(files.items()):
        # The paths in `inputs` have their symbolic links resolved, so a plug-in's path must too.
        source = path.resolve() if path.suffix == ".py" else path.absolute()
        dependencies = [
            p for p in inputs if path.suffix == ".py" and p.is_relative_to(source.parent)
        ]
        contents = {
            other.relative_to(source.parent).as_posix(): content
            for other in dependencies
            if (content := _read_unchanged(other, inputs[other])) is not None
        }
        sent_modules |= {other for other in dependencies if other.suffix == ".py"}
        bundles.append(Bundle(str(source.parent), source.name, contents | {source.name: data}))
        placeholders[path] = _placeholder(number, source.name)
    settings = {
        key: (kind, replace_paths(kind, value, placeholders))
        for key, (kind, value) in setup.file_or_object_settings().items()
        if setting_files(kind, value)
    }
    checks = {str(path): digest for path, digest in inputs.items() if path not in sent_modules}
    return PackedFiles(bundles, settings, checks)


class WorkerFiles:
    """A worker's copies of files, in a temporary folder that is deleted when the worker ends."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._copies: dict[str, Path] = {}

    def unpack(self, packed: PackedFiles) -> dict[str, str]:
        """The settings that name files, with the paths that the files have on this machine."""
        for path, digest in packed.checks.items():
            if file_digest(Path(path)) not in ("", digest):  # "" if this machine lacks the file.
                raise _changed(path)
        paths = {
            _placeholder(i, b.name): self._local_folder(b) / b.name
            for i, b in enumerate(packed.bundles)
        }
        return {key: replace_paths(*setting, paths) for key, setting in packed.settings.items()}

    def _local_folder(self, bundle: Bundle) -> Path:
        """The bundle's original folder if that has the same content here, or else a copy."""
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in bundle.contents.items()}
        if all(file_digest(Path(bundle.folder, name)) == d for name, d in digests.items()):
            return Path(bundle.folder)
        if repr(digests) not in self._copies:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="sapit-fec-")
            copy = Path(tempfile.mkdtemp(dir=self._folder.name))
            for name, data in bundle.contents.items():
                (copy / name).parent.mkdir(parents=True, exist_ok=True)
                (copy / name).write_bytes(data)
            self._copies[repr(digests)] = copy
        return self._copies[repr(digests)]


def _placeholder(number: int, name: str) -> Path:
    return Path(f"file-{number}{Path(name).suffix or '.data'}")


def _read_unchanged(path: Path, digest: str) -> bytes | None:
    """The file's content, unless it is too large to send."""
    try:
        content = path.read_bytes() if path.stat().st_size <= _LARGEST_DEPENDENCY else None
    except OSError:
        raise _changed(path) from None
    if content is not None and hashlib.sha256(content).hexdigest() != digest:
        raise _changed(path)
    return content


def _changed(path: object) -> SapitError:
    return SapitError(
        f"{path}, which a plug-in uses, is not as it was when the run began, or differs on a "
        "worker. Run again once it is the same everywhere."
    )
