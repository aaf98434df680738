"""Compiled kernels on disk. Whatever is wrong with the cache, the kernel is compiled and runs.

numba's own cache notices changes to a kernel's file alone, stops at a damaged or unwritable file,
and numbers its entries through an index, so that two machines which share a folder can be handed
each other's machine code. Here an entry is one file with a checksum, named by a hash of all that
went into it, the processor included.
"""

import hashlib
import pickle
import re
import sys
import uuid
import warnings
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from sapit_fec.base.errors import SapitWarning
from sapit_fec.simd.inlined import inlined_digest, type_text

_COMPILER_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The cache of one numba dispatcher. It touches no file until the kernel is first called."""

    warned = False

    def __init__(self, dispatcher: Any, name: str) -> None:
        self._dispatcher = dispatcher
        self._name = re.sub(r"\W+", "_", name)[:60]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        # numba names machine code after the function, and two closures must not share a symbol.
        self._dispatcher.py_func.__qualname__ = f"{self._name}_{self._digest[:8]}"
        for folder in self._folders():
            with suppress(Exception):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, payload):
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses that hold in this process alone.
            return
        name, problem = self._file_name(sig, cres.codegen), None
        for folder in self._folders():
            try:
                payload = dumps(cres._reduce())
                return _write(folder / name, _checksum(name, payload) + payload)
            except Exception as error:
                problem = problem or f"{folder}: {getattr(error, 'strerror', None) or error}"
        if not KernelCache.warned:
            KernelCache.warned = True
            warnings.warn(
                f"Compiled kernels cannot be saved ({problem}), so each run compiles them again. "
                "Set NUMBA_CACHE_DIR to a writable folder with free space.",
                SapitWarning,
                stacklevel=1,
            )

    @cached_property
    def _digest(self) -> str:
        return inlined_digest(self._dispatcher)

    def _file_name(self, sig: Any, codegen: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _COMPILER_SETTINGS]
        key = self._digest, type_text(sig), codegen.magic_tuple(), versions, np.__version__
        return f"{self._name}-{hashlib.sha256(repr((key, settings)).encode()).hexdigest()[:24]}.nbk"

    def _folders(self) -> list[Path]:
        """Where entries are looked for. The first that can be written takes the new ones."""
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            return [Path(chosen) / "sapit-fec"]
        beside = Path(self._dispatcher.py_func.__code__.co_filename).parent / "__pycache__"
        return [beside, Path(user_cache_dir("sapit-fec", appauthor=False))]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _write(path: Path, content: bytes) -> None:
    """Readers see the whole file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
