"""Module C of Jiang and Yuan (arXiv 2211.06344): the entry-by-entry product u = s c at the RIS.

The module receives the Gaussian messages CN(d, tau_d) on the reflected signal u and CN(p, tau_p)
on the incident signal c. The "phase" s of one element in one sub-block is its complex reflection
coefficient, with |s| = 1. With t = tau_d + tau_p, which the code calls `total_var`, s has
the likelihood exp(-sum |d - p s|^2 / t), where the sum runs over the sub-block's T slots.

d and p are C-contiguous complex64 arrays with Q T rows, of which row q T + i is slot i of
sub-block q. Their first N columns are the RIS elements, and any further columns are ignored. The
first N_P elements are pilots: the receiver knows their s, and they carry no data.
In the kernels, the lanes of a vector hold consecutive elements of one row. A complex vector is a
pair (real, imaginary), and loads and stores take at most `count` entries. `Singles` is float32.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines kernel and lane.
"""

from dataclasses import dataclass

import numpy as np

from sapit_fec.base.arrays import Signals
from sapit_fec.receivers.soft_stream import SoftStream
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load_complex, store_complex, store_part
from sapit_fec.simd.ops import fma, splat
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.vector import LANES, Vec


@dataclass(frozen=True)
class PhasePosterior:
    """The posterior of the RIS phases.

    Attributes:
        pilots: The known s of the pilot elements, (Q, N_P).
        mean: E[s] of the data elements, (Q, N - N_P).
        weighted_var_d: The mean of |d|^2 var(s) over all elements and slots.
        weighted_var_p: The mean of |p|^2 var(s).
    """

    pilots: Signals
    mean: Signals
    weighted_var_d: float
    weighted_var_p: float

    def combine(self, d: Signals, p: Signals, weights: tuple[float, float, float, float]) -> None:
        """With weights (a, b, e, f), overwrite d by a d + b p E[s], and p by e d E[s*] + f p.

        Both right-hand sides use the old d and p. The posterior and the extrinsic means of u and
        of c all have these forms, and differ only in the weights.
        """
        _combine(d, p, self.pilots, 0, *map(float, weights))
        _combine(d, p, self.mean, self.pilots.shape[1], *map(float, weights))


def decode_phases(
    d: Signals, p: Signals, total_var: float, pilots: Signals, ris: SoftStream, decode: bool = True
) -> PhasePosterior:
    """Give the RIS stream its likelihood, and return the posterior.

    These are steps 9 and 10 of Algorithm 1 of Jiang and Yuan.

    As |s| = 1, the likelihood is exp(2 Re(conj(s) eta)) with eta = sum conj(p) d / `total_var`.
    If `decode` is false, the stream is not updated and its decoder does not run. The posterior
    then combines this likelihood with the decoder's last extrinsic LLRs.
    """
    pilot_count = pilots.shape[1]
    eta = np.empty(ris.mean.shape, np.complex64)
    energies = np.empty((2, *eta.shape), np.float32)
    _correlate(d, p, pilot_count, 1 / float(total_var), eta, energies)
    # The argument 0.0 is the precision, the weight of |s|^2 in the exponent. That term is the same
    # for every s, so it can be left out.
    if decode:
        ris.update(eta, 0.0)
    # `weigh` returns the posterior from the stream's present priors, without decoding.
    mean, variance = (ris.mean, ris.variance) if decode else ris.weigh(eta, 0.0)
    entries = len(d) * (pilot_count + mean.shape[1])
    weighted_var = energies.reshape(2, -1) @ variance.ravel() / entries
    return PhasePosterior(pilots, mean, float(weighted_var[0]), float(weighted_var[1]))


@helper
def _product(a: tuple[Vec, Vec], b: tuple[Vec, Vec]) -> tuple[Vec, Vec]:
    return fma(a[0], b[0], -a[1] * b[1]), fma(a[0], b[1], a[1] * b[0])


@kernel
def _correlate(
    d: Signals, p: Signals, first: int, weight: float, eta: Signals, energies: Singles
) -> None:
    """Sum over each sub-block's slots, for the columns from `first` on.

    `eta` (Q, N - N_P) gets the sums of `weight` conj(p) d, and `energies` (2, Q, N - N_P) those of
    |d|^2 and of |p|^2.
    """
    subblocks, width = eta.shape
    slots = len(d) // subblocks
    for q in range(subblocks):
        for n in range(0, width, LANES):
            count = width - n
            real = imag = energy_d = energy_p = splat(np.float32, 0.0)
            for row in range(q * slots, (q + 1) * slots):
                a = load_complex(d, row * d.shape[1] + first + n, count)
                b = load_complex(p, row * p.shape[1] + first + n, count)
                term = _product(a, (b[0], -b[1]))
                real, imag = real + term[0], imag + term[1]
                energy_d = fma(a[0], a[0], fma(a[1], a[1], energy_d))
                energy_p = fma(b[0], b[0], fma(b[1], b[1], energy_p))
            store_complex(eta, q * width + n, count, real * weight, imag * weight)
            store_part(energies, q * width + n, count, 1, energy_d)  # With a stride of 1.
            store_part(energies, (subblocks + q) * width + n, count, 1, energy_p)


@kernel
def _combine(
    d: Signals, p: Signals, phases: Signals, first: int, a: float, b: float, e: float, f: float
) -> None:
    """`PhasePosterior.combine` for the columns from `first` on, whose E[s] is `phases`."""
    subblocks, width = phases.shape
    slots = len(d) // subblocks
    for row in range(len(d)):
        for n in range(0, width, LANES):
            count, column = width - n, first + n
            s = load_complex(phases, row // slots * width + n, count)
            at_d, at_p = row * d.shape[1] + column, row * p.shape[1] + column
            # The means of the messages on u and on c.
            u, c = load_complex(d, at_d, count), load_complex(p, at_p, count)
            cs, us = _product(c, s), _product(u, (s[0], -s[1]))  # c s and u s*
            store_complex(d, at_d, count, fma(a, u[0], b * cs[0]), fma(a, u[1], b * cs[1]))
            store_complex(p, at_p, count, fma(e, us[0], f * c[0]), fma(e, us[1], f * c[1]))
