"""Conversion of callers' array-likes to the package's types, with validation.

Kernels, the inner loops that numba compiles, do not check bounds, so every public entry point
passes its arrays through here. The results are C-contiguous and writable, the one layout that
kernels are compiled for. They may share memory with the input, so they must not be written to.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sapit_fec.base.errors import SapitError, check_int

Bits: TypeAlias = NDArray[np.uint8]
Llrs: TypeAlias = NDArray[np.float32]
Signals: TypeAlias = NDArray[np.complex64]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator


def as_bits(values: ArrayLike, length: int | None = None, name: str = "bits") -> Bits:
    """Return `values` as uint8 zeros and ones whose last axis has `length` entries."""
    array = _numeric(values, length, name, "buif")
    if array.dtype.kind in "bu":
        valid = array.size == 0 or array.max() <= 1
    else:
        valid = ((array == 0) | (array == 1)).all()
    if not valid:
        found = array[(array != 0) & (array != 1)][0]
        raise SapitError(f"{name} must hold only 0 and 1; found {found}.")
    return _contiguous(array, np.uint8)


def as_llrs(values: ArrayLike, length: int | None = None, name: str = "llr") -> Llrs:
    """Return `values` as float32 whose last axis has `length` entries. It may hold infinities."""
    array = _contiguous(_numeric(values, length, name, "uif"), np.float32)
    if array.size and np.isnan(array.min()):
        index = tuple(int(i) for i in np.argwhere(np.isnan(array))[0])
        raise SapitError(f"{name} holds NaN at index {index}; use 0 for a bit that is unknown.")
    return array


def as_complex(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return `values` as finite complex numbers, in double precision unless they are single."""
    array = _numeric(values, None, name, "buifc")
    if not np.isfinite(array).all():
        raise SapitError(f"{name} holds NaN or infinity; every entry must be finite.")
    return _contiguous(array, np.result_type(array.dtype, np.complex64))


def as_signals(values: ArrayLike, name: str) -> Signals:
    """Return `values` as finite complex64."""
    array = _contiguous(_numeric(values, None, name, "buifc"), np.complex64)
    if not np.isfinite(array.view(np.float32)).all():
        raise SapitError(f"{name} holds NaN, infinity or a value beyond single precision.")
    return array


def as_generator(seed: Seed) -> np.random.Generator:
    """Return the generator itself, or a new one from a seed."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_int("seed", seed))


def signs_of(bits: Bits) -> Llrs:
    """+1 for bit 0 and -1 for bit 1, which is the sign of a correct LLR."""
    return np.float32(1) - np.float32(2) * bits


def _numeric(values: ArrayLike, length: int | None, name: str, kinds: str) -> NDArray[Any]:
    """`values` as an array whose `dtype.kind` is one of the letters in `kinds`."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise SapitError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise SapitError(f"{name} must hold {wanted}; got type {array.dtype}.")
    if array.ndim == 0 or (length is not None and array.shape[-1] != length):
        wanted = "at least one axis" if length is None else f"shape (..., {length})"
        raise SapitError(f"{name} must have {wanted}; got shape {array.shape}.")
    return array


def _contiguous(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED"])
