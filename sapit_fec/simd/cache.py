"""The disk cache of compiled kernels. If it fails in any way, the kernel is compiled afresh.

numba's own cache notices changes only in the kernel's own source file, and raises an error on a
damaged or unwritable file. It also numbers its entries through an index, so two machines that share
a folder can be handed each other's machine code. Here an entry is one file with a checksum, named
by a hash of all that went into it, the processor included.

numba has no public interface for a cache, so this one uses its private members. They are imported
and used only inside `using_private_numba`, since a newer numba may lack any of them.

docs/glossary.md defines kernel.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from sapit_fec.base.errors import warn_user
from sapit_fec.simd.digest import inlined_digest, type_text

_COMPILER_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@contextmanager
def using_private_numba() -> Iterator[None]:
    """If the `with` block fails, skip the rest of it, switch the cache off and warn once."""
    try:
        yield
    except Warning:  # The user has turned warnings into errors.
        raise
    except Exception as error:
        if KernelCache.enabled:
            KernelCache.enabled = False
            warn_user(
                f"The kernel cache does not work with numba {numba.__version__} "
                f"({type(error).__name__}: {error}). Results are the same, but each run compiles "
                "its kernels again. Upgrade sapit-fec, or install an older numba."
            )


class KernelCache:
    """The cache of one numba dispatcher. It touches no file until the kernel is first called.

    It wraps the dispatcher's default cache, which stores nothing. Every call that this class cannot
    answer is passed on to the default cache, so numba always gets the type that it expects.
    """

    enabled = True
    warned = False

    def __init__(self, dispatcher: Any, name: str) -> None:
        self._default = dispatcher._cache
        self._default_load = self._default.load_overload
        self._default_save = self._default.save_overload
        self._dispatcher = dispatcher
        self._name = re.sub(r"\W+", "_", name)[:60]
        self._digest = ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._default, name)

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        """numba calls this before it compiles the kernel for a signature."""
        with using_private_numba():
            if self.enabled and (loaded := self._load(*args, **kwargs)) is not None:
                return loaded
        return self._default_load(*args, **kwargs)

    def save_overload(self, *args: Any, **kwargs: Any) -> Any:
        """numba calls this after it has compiled the kernel."""
        with using_private_numba():
            if self.enabled:
                self._save(*args, **kwargs)
        return self._default_save(*args, **kwargs)

    def _load(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()
        # The digest is a hash of the kernel and of all that is inlined into it.
        self._digest = self._digest or inlined_digest(self._dispatcher)
        name = self._file_name(sig, target_context.codegen())
        # numba names machine code after the function and a counter, which is unique only within one
        # process. Stored code comes from many processes, so the name must include the digest.
        self._dispatcher.py_func.__qualname__ = f"{self._name}_{self._digest[:8]}"
        for folder in self._folders():
            if (parts := _read(folder / name)) is not None:
                return CompileResult._rebuild(target_context, *parts)
        return None

    def _save(self, sig: Any, cres: Any) -> None:
        from numba.core.serialize import dumps

        if not self._digest:
            raise RuntimeError("load_overload was not called before save_overload")
        if cres.library.has_dynamic_globals:  # Such addresses are valid only in this process.
            return
        name, payload, problem = self._file_name(sig, cres.codegen), dumps(cres._reduce()), None
        for folder in self._folders():
            try:
                return _write(folder / name, _checksum(name, payload) + payload)
            except OSError as error:
                problem = problem or f"{folder}: {error.strerror or error}"
        if not KernelCache.warned:
            KernelCache.warned = True
            warn_user(
                f"Compiled kernels cannot be saved ({problem}), so each run compiles them again. "
                "Set NUMBA_CACHE_DIR to a writable folder with free space."
            )

    def _file_name(self, sig: Any, codegen: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _COMPILER_SETTINGS]
        key = self._digest, type_text(sig), codegen.magic_tuple(), versions, np.__version__
        return f"{self._name}-{hashlib.sha256(repr((key, settings)).encode()).hexdigest()[:24]}.nbk"

    def _folders(self) -> list[Path]:
        """Where entries are looked for. The first that can be written takes the new ones."""
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            return [Path(chosen) / "sapit-fec"]
        from numba.misc.appdirs import user_cache_dir

        beside = Path(self._dispatcher.py_func.__code__.co_filename).parent / "__pycache__"
        return [beside, Path(user_cache_dir("sapit-fec", appauthor=False))]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _read(path: Path) -> Any:
    """The content of an entry, or None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == _checksum(path.name, payload) else None
    except Exception:
        return None


def _write(path: Path, content: bytes) -> None:
    """Write atomically, so that other processes never read a partial entry."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
