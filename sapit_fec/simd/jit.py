"""The decorators that compile kernels and helpers. No other module calls numba's decorators.

A kernel is an inner loop that numba compiles to machine code, and that Python calls. A helper is a
compiled function that only kernels and other helpers call, and that is inlined into them.

Code that relies on undocumented parts of numba runs under `using_private_numba` of cache.py.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import overload

import sapit_fec.simd.ops  # noqa: F401  (gives vectors their operators)
from sapit_fec.base.stages import stage
from sapit_fec.simd.cache import KernelCache, using_private_numba


class _CompileStage(event.Listener):
    """Announces each compilation as a `stage`, for the command line's progress notes.

    Compilations can nest, and numba's lock keeps them to one thread.
    """

    def __init__(self) -> None:
        self._open: list[ExitStack] = []

    def on_start(self, _event: Any) -> None:
        self._open.append(ExitStack())
        self._open[-1].enter_context(stage("compiling a kernel, which happens once"))

    def on_end(self, _event: Any) -> None:
        self._open.pop().close()


event.register("numba:compile", _CompileStage())


def _if_supported(option: str, value: bool) -> dict[str, Any]:
    """An undocumented option of numba that only saves time, or nothing if this numba lacks it."""
    with using_private_numba():
        from numba.core.cpu import CPUTargetOptions

        getattr(CPUTargetOptions, option)
        return {option: value}
    return {}  # Reached if the block fails, since `using_private_numba` suppresses the error.


_NO_C_WRAPPER = _if_supported("no_cfunc_wrapper", True)
_NO_PYTHON_WRAPPER = _if_supported("no_cpython_wrapper", True)
# Kernels allocate nothing, so they can do without reference counting on every array they pass.
_OPTIONS: Any = {"error_model": "numpy"} | _if_supported("_nrt", False) | _NO_C_WRAPPER
_INLINED: Any = _OPTIONS | {"forceinline": True}


def kernel(function: Callable[..., Any], variant: object = "") -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and cache it on disk.

    It can neither allocate nor check bounds. Closures over different constants are cached
    separately. `variant` is appended to the function's name, to tell them apart in a profiler.
    """
    return _cached(function, f"{function.__name__}{variant}", _OPTIONS)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernel`, for scalar loops that allocate."""
    return _cached(function, function.__name__, _NO_C_WRAPPER)


def relaxed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, but free to reorder arithmetic, so rounding depends on the processor."""
    options = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
    return _cached(function, function.__name__, options | _NO_C_WRAPPER)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and inline it into them."""
    return njit(**_INLINED | _NO_PYTHON_WRAPPER)(function)


def by_type(choose: Callable[..., Any]) -> Callable[..., Any]:
    """Make a helper that dispatches on types at compile time.

    `choose` gets the numba types of the arguments, and returns the helper to inline for them.
    """
    overload(choose, jit_options=_INLINED, strict=False)(lambda *types: choose(*types).py_func)
    return choose


def _cached(function: Callable[..., Any], name: str, options: Any) -> Callable[..., Any]:
    dispatcher: Any = njit(nogil=True, **options)(function)
    with using_private_numba():
        dispatcher._cache = KernelCache(dispatcher, name)
    return dispatcher
