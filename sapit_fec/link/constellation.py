"""Constellations, with mapping, soft mapping and demapping.

Shapes use S for the number of symbols and m for the bits per symbol. The natural parameters of the
likelihood are eta = y/noise_var and precision = 1/noise_var. `Singles` is a float32 array.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sapit_fec.base.arrays import Llrs, Signals, as_bits, as_complex, as_llrs, as_signals
from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.link import labelings
from sapit_fec.link.files import read_points
from sapit_fec.link.labelings import EXAMPLES, MAX_BITS_PER_SYMBOL
from sapit_fec.link.mapping_kernels import (
    SQUARE_STRIP,
    Component,
    Evidence,
    add_moments,
    demap,
    map_labels,
    square_demapper,
)
from sapit_fec.simd.memory import REGISTERS, aligned_empty
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES

_NO_PRIOR = np.zeros(0, np.float32)
# Natural parameters are kept below this, so that their sums cannot overflow float32.
_EVIDENCE_LIMIT = 1e30


class Constellation:
    """2^m complex points, scaled to unit mean power.

    Point i has the label i, whose most significant bit comes first in the bit stream.

    Args:
        points: The points, (2^m,).
        name: What tables and messages call it.

    Attributes:
        given_amplitude: The root mean square of the points as they were given.

    >>> pam = Constellation([-3, -1, 3, 1])
    >>> (pam.demap(pam.map([0, 1, 1, 0]), noise_var=0.1) < 0).astype(int).tolist()
    [0, 1, 1, 0]
    """

    def __init__(self, points: ArrayLike, *, name: str = "custom") -> None:
        values = as_complex(points, "A constellation").astype(complex)
        self.name, self.order = name, values.size
        self.bits_per_symbol = self.order.bit_length() - 1
        if values.ndim != 1 or self.order not in 2 ** np.arange(1, MAX_BITS_PER_SYMBOL + 1):
            raise SapitError(
                f"A constellation is a list of 2, 4, 8, ... {2**MAX_BITS_PER_SYMBOL} points; "
                f"{name} has shape {values.shape}."
            )
        if len(np.unique(values)) < self.order:
            raise SapitError(f"Two labels of the constellation {name} share one point.")
        values /= (peak := abs(values).max())
        values /= (root_mean_square := np.sqrt(np.mean(abs(values) ** 2)))
        self.given_amplitude = float(peak * root_mean_square)
        self.points: Signals = values.astype(np.complex64)
        self.points.setflags(write=False)
        self._components = _split_into_components(values, self.bits_per_symbol)

    def __repr__(self) -> str:
        return f"<constellation {self.name}: {self.order} points>"

    @property
    def has_unit_modulus(self) -> bool:
        """Whether all points lie on the unit circle, as a reflecting surface (RIS) needs."""
        return bool(np.allclose(abs(self.points), 1, atol=2e-3))

    def map(self, bits: ArrayLike) -> Signals:
        """Map bits (..., S m) to symbols (..., S)."""
        values = as_bits(bits)
        out = np.empty(self._symbol_shape(values.shape, "bits"), np.complex64)
        # `map_labels` reads three bytes at a time, so it needs two spare ones.
        packed = np.append(np.packbits(values), np.zeros(2, np.uint8))
        map_labels(packed, self.bits_per_symbol, self.points, out.reshape(-1))
        return out

    def soft_map(self, llr: ArrayLike) -> tuple[Signals, Singles]:
        """Mean and variance (..., S) of symbols whose bits have the LLRs (..., S m)."""
        prior = as_llrs(llr)
        eta = np.zeros(self._symbol_shape(prior.shape, "llr"), np.complex64)
        return self.posterior_natural(eta, 0, prior)

    def demap(self, y: ArrayLike, noise_var: ArrayLike, prior: ArrayLike | None = None) -> Llrs:
        """Extrinsic LLRs (..., S m) from y = symbol + noise, (..., S).

        Each bit is demapped with the priors of its symbol's other bits. `noise_var` is the power
        of the complex noise: one number, or one for each symbol.
        """
        return self.demap_natural(*self._natural_parameters(y, noise_var, prior))

    def posterior(
        self, y: ArrayLike, noise_var: ArrayLike, prior: ArrayLike | None = None
    ) -> tuple[Signals, Singles]:
        """Posterior mean and variance (..., S) of the symbols. Arguments are as for `demap`."""
        return self.posterior_natural(*self._natural_parameters(y, noise_var, prior))

    def _symbol_shape(self, shape: tuple[int, ...], name: str) -> tuple[int, ...]:
        if shape[-1] % self.bits_per_symbol:
            raise SapitError(
                f"{self.name} takes {self.bits_per_symbol} bits a symbol, which does not divide "
                f"the last axis of {name}, {shape[-1]}."
            )
        return *shape[:-1], shape[-1] // self.bits_per_symbol

    def _natural_parameters(
        self, y: ArrayLike, noise_var: ArrayLike, prior: ArrayLike | None
    ) -> tuple[NDArray[Any], NDArray[Any], Llrs | None]:
        """Validate the arguments of `demap`. Returns eta = y/noise_var, 1/noise_var and `prior`."""
        received = as_signals(y, "y")
        power = as_llrs(np.atleast_1d(noise_var), name="noise_var")
        if (power < 0).any():
            raise SapitError(f"noise_var must not be negative; found {power.min():g}.")
        if power.size == 1:
            power = power.ravel()
        else:
            try:
                power = np.broadcast_to(power, received.shape)
            except ValueError:
                raise SapitError(
                    f"noise_var has shape {power.shape}, which does not fit y, {received.shape}."
                ) from None
        peak = max(float(abs(received.view(np.float32)).max(initial=0)), 1.0)
        precision = 1 / np.maximum(power, peak / _EVIDENCE_LIMIT)
        wanted = (*received.shape[:-1], received.shape[-1] * self.bits_per_symbol)
        prior_llr = None if prior is None else as_llrs(prior, name="prior")
        if prior_llr is not None and prior_llr.shape != wanted:
            raise SapitError(f"prior must have shape {wanted}; got {prior_llr.shape}.")
        return received * precision, precision, prior_llr

    def demap_natural(self, eta: Signals, precision: ArrayLike, prior: Llrs | None) -> Llrs:
        """`demap` from eta = y/noise_var and precision = 1/noise_var, without validation."""
        out = np.empty((*eta.shape[:-1], eta.shape[-1] * self.bits_per_symbol), np.float32)
        evidence = _evidence(eta, precision, prior)
        if prior is None and _is_square(self._components):
            _demap_square(self._components[0], evidence, out.reshape(-1))
            return out
        for part in self._components:
            demap(part, evidence, *aligned_empty((2, len(part.points) * LANES)), out.reshape(-1))
        return out

    def posterior_natural(
        self, eta: Signals, precision: ArrayLike, prior: Llrs | None
    ) -> tuple[Signals, Singles]:
        """`posterior` from eta = y/noise_var and precision = 1/noise_var, without validation."""
        mean, variance = np.empty(eta.shape, np.complex64), np.empty(eta.shape, np.float32)
        evidence = _evidence(eta, precision, prior)
        for part in self._components:
            metrics = aligned_empty(len(part.points) * LANES)
            add_moments(part, evidence, metrics, mean.reshape(-1), variance.reshape(-1))
        return mean, variance


def load_constellation(
    source: str | os.PathLike[str] | ArrayLike | Constellation,
) -> Constellation:
    """A constellation from a name ("bpsk", "qpsk", "8psk", "16qam", ...), a file or its points.

    Args:
        source: A name, a path, or 2^m complex points in the order of their labels.

    >>> load_constellation("16qam").bits_per_symbol
    4
    """
    if isinstance(source, Constellation):
        return source
    if not isinstance(source, str | os.PathLike):
        return Constellation(source)
    if found := labelings.named(str(source)):
        return Constellation(found[1], name=found[0])
    if os.path.isfile(source):  # noqa: PTH113  (false, not an error, for an impossible name)
        return Constellation(read_points(Path(source)), name=Path(source).name)
    raise SapitError(
        f"{str(source)!r} is neither a modulation nor a file of points. The names are "
        f"{', '.join(EXAMPLES)} and so on.{suggestion(str(source).lower(), EXAMPLES)}"
    )


def _evidence(eta: Signals, precision: ArrayLike, prior: Llrs | None) -> Evidence:
    prior_llr = _NO_PRIOR if prior is None else prior.ravel()
    return Evidence(eta.ravel(), np.asarray(precision, np.float32).ravel(), prior_llr)


def _is_square(parts: list[Component]) -> bool:
    """Whether `square_demapper` applies: both axes have the same 4 to 32 (`REGISTERS`) levels."""
    real, imag = parts[0].points[:, 0], parts[-1].points[:, 1]
    return len(parts) == 2 and 2 < len(real) <= REGISTERS and np.array_equal(real, imag)


def _demap_square(axis: Component, evidence: Evidence, out: Llrs) -> None:
    """Run `square_demapper`, which takes SQUARE_STRIP real values at a time.

    It copies the float32 LLRs in pairs, so it gets uint64 views of `llrs` and `out`.
    """
    width, precision = len(axis.bits), evidence.precision
    metrics, llrs = aligned_empty(len(axis.points) * LANES), aligned_empty(width * SQUARE_STRIP)
    if len(precision) > 1:  # This repeats each value twice, faster than NumPy's `repeat`.
        precision = np.stack([precision, precision], axis=1).ravel()
    scratch = metrics, llrs, llrs.view(np.uint64)
    eta = evidence.eta.view(np.float32)
    square_demapper(width)(axis.points, eta, precision, *scratch, out.view(np.uint64))


def _split_into_components(points: NDArray[np.complex128], width: int) -> list[Component]:
    """The real and the imaginary axis if they can be demapped apart, else the whole constellation.

    They can if the even bits of a label decide the real part and the odd bits the imaginary part.
    """

    def component(values: NDArray[np.complex128], bits: NDArray[np.int64]) -> Component:
        table = np.stack([values.real, values.imag, abs(values) ** 2], axis=1)
        return Component(table.astype(np.float32), bits, width)

    labels, axes = labelings.label_bits(width), []
    for first, values in enumerate([points.real + 0j, 1j * points.imag]):
        bits = np.arange(first, width, 2)
        index = labels[:, bits] @ (1 << np.arange(len(bits))[::-1])
        levels = np.zeros(1 << len(bits), complex)
        levels[index] = values
        if not len(bits) or not np.allclose(levels[index], values, rtol=0, atol=1e-9):
            return [component(points, np.arange(width))]
        axes.append(component(levels, bits))
    return axes
