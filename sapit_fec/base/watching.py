"""Recording the files that users' code reads, such as a table of weights, for a plug-in's hash.

Python reports each `open` to an audit hook (PEP 578). A hook cannot be removed, so it is added only
when a plug-in is first used, and it acts only inside `watching_files`.

docs/glossary.md defines plug-in, hash and catalogue.
"""

import hashlib
import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from sapit_fec.base.origins import file_origin, installed_top

Reads = dict[str, dict[Path, str]]
"""For each source file, the files that its code read, with the digest that each then had."""

_SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys")
_CODE_READERS = ("importlib", "_frozen_importlib", "linecache", "numba")

_local = threading.local()
_read_on_import: Reads = {}
_read_on_call: Reads = {}
_written: set[Path] = set()


@contextmanager
def watching_files(reads: Reads | None = None) -> Iterator[Reads]:
    """Collect what users' code reads on this thread, when it is called from inside the block."""
    # Frame 1 is contextlib's `__enter__`, and frame 2 runs the `with` statement.
    watch = getattr(_local, "watch", None) or (sys._getframe(2), {} if reads is None else reads)
    with _using_watch(watch):
        yield watch[1]


def files_read(sources: Iterable[str], watched: Reads | None = None) -> dict[Path, str]:
    """The files that the code in these source files has read, with their digests.

    Reads during import always count. So do those in `watched`, which `watching_files` collected. A
    source with no reads in `watched` may have cached a file, so its earlier reads count instead.
    """
    found: dict[Path, str] = {}
    for source in sources:
        found |= _read_on_import.get(source, {})
        if watched is not None:
            found |= watched.get(source) or _read_on_call.get(source, {})
    return {path: digest for path, digest in found.items() if not is_output(path)}


def forget_reads(source: str) -> None:
    """Forget what a source file has read, because it is about to be run again."""
    _read_on_import.pop(source, None)
    _read_on_call.pop(source, None)


def is_output(path: Path) -> bool:
    """Whether users' code wrote the file, as it would a log or a scratch file."""
    return path in _written


def file_digest(path: Path) -> str:
    """The hash of a file's content, or "" if it cannot be read."""
    try:
        with _using_watch(None), path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


@cache
def start_watching() -> None:
    """Add the hook, before any code of the user's runs."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("open", "ctypes.dlopen") and (watch := getattr(_local, "watch", None)):
            # An error can come from a file descriptor in place of a path, for example.
            with _using_watch(None), suppress(OSError, TypeError, ValueError):
                flags = arguments[2] if event == "open" else 0
                _record(Path(os.fsdecode(arguments[0])).resolve(), flags, *watch)

    sys.addaudithook(hook)


@contextmanager
def _using_watch(watch: tuple[FrameType, Reads] | None) -> Iterator[None]:
    """Set this thread's watch: the outermost stack frame to inspect, and where to record reads.

    None stops the recording while we open files ourselves, since those are not the user's reads.
    """
    previous, _local.watch = getattr(_local, "watch", None), watch
    try:
        yield
    finally:
        _local.watch = previous


def _record(path: Path, flags: int, outermost: FrameType, watched: Reads) -> None:
    """Note an opened file for each of the user's source files on the stack."""
    readers, is_import = _readers(outermost)
    # "trusted" files are those of sapit-fec, its dependencies and the standard library.
    if not readers or file_origin(str(path)) == "trusted" or _is_internal(path):
        return
    if flags & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL):
        _written.add(path)
    elif path.is_file():
        digest, package = file_digest(path), installed_top(path)
        for reader in readers:
            # A file inside an installed package counts only for the code of that same package.
            if package in (None, installed_top(Path(reader))):
                for reads in (_read_on_import,) if is_import else (_read_on_call, watched):
                    reads.setdefault(reader, {})[path] = digest


def _readers(outermost: FrameType) -> tuple[list[str], bool]:
    """The user's files on the stack below `outermost`, and whether one is being imported."""
    readers: list[str] = []
    frame: FrameType | None = sys._getframe()
    while frame and frame is not outermost:
        file, is_import = frame.f_code.co_filename, frame.f_code.co_name == "<module>"
        if file_origin(file) != "trusted":
            readers.append(file)
            if is_import:
                return readers, True
        elif not readers and (is_import or _reads_code(frame)):
            return [], False
        frame = frame.f_back
    return readers, False


def _reads_code(frame: FrameType) -> bool:
    """Whether the frame belongs to a library that opens source code or caches, and not data."""
    name = str(frame.f_globals.get("__name__"))
    is_resource = name.startswith("importlib.resources")
    return name.startswith(_CODE_READERS) and not is_resource


def _is_internal(path: Path) -> bool:
    """Whether a file belongs to the catalogue of codes, the kernel cache or the operating system.

    The entries of the kernel cache, simd/cache.py, have the suffix .nbk.
    """
    folders = (Path(__file__).resolve().parents[2] / "codes", *map(Path, _SYSTEM_FOLDERS))
    return path.suffix == ".nbk" or any(path.is_relative_to(folder) for folder in folders)
