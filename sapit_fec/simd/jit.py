"""Decorators that compile kernels and their helpers with the package's settings."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.extending import overload

import sapit_fec.simd.ops  # noqa: F401  (gives vectors their operators)

# Kernels allocate nothing, so they can do without reference counting on every array they pass.
_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINED: Any = _OPTIONS | {"forceinline": True}


@cache
def _source_tag(folder: Path) -> str:
    """A hash of the sources that a kernel in `folder` can inline.

    numba's cache notices changes to the kernel's own file only.
    """
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def kernel(function: Callable[..., Any], variant: object = "") -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and cache it on disk.

    Closures over different constants need a `variant` each, so that processes which compile at
    the same time do not write to one cache entry.
    """
    tag = _source_tag(Path(function.__code__.co_filename).parent)
    function.__qualname__ = f"{function.__name__}{variant}_{tag}"
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return njit(nogil=True, **_OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernel`, for scalar loops that allocate."""
    try:
        return njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function)
    except RuntimeError:
        return njit(nogil=True, no_cfunc_wrapper=True)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and inline it into them."""
    return njit(**_INLINED | {"no_cpython_wrapper": True})(function)


def by_type(choose: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is whichever helper `choose` returns for the numba types of its arguments."""
    overload(choose, jit_options=_INLINED, strict=False)(lambda *types: choose(*types).py_func)
    return choose
