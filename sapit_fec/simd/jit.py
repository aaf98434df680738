"""Decorators that compile kernels and their helpers with the package's settings."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

import sapit_fec.simd.ops  # noqa: F401  (gives vectors their operators)

# Kernels allocate nothing, so they can do without reference counting on every array they pass.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba's cache notices edits to a kernel's own file only; this tag covers the layer beneath it.
_LAYER_TAG = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def kernel(function: Callable[..., Any], variant: object = "") -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and cache it on disk.

    Closures over different constants need a `variant` each, so that processes which compile at
    the same time do not write to one cache entry.
    """
    function.__qualname__ = f"{function.__name__}{variant}_{_LAYER_TAG}"
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return njit(nogil=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and inline it into them."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
