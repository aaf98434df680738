"""Approximate message passing (AMP) for the SAPIT link.

This is Algorithm 1 of W. Jiang and X. Yuan (arXiv 2211.06344), in their notation. They split the
link into module A, y = G u + H x + noise; module B, c = F x; and module C, u = s c. Module A sends
module C a message on u with the mean d and the variance tau_d, and module B one on c with the mean
p and the variance tau_p. mu and v are posterior means and variances, as mu_u and v_u are of u. b is
the estimate of G u + H x, with the variance tau_b. The messages on x from modules A and B have the
means r and o, and the variances tau_r and tau_o. The suffix _old marks a value of the previous
iteration. Three things differ from the printed form.

- The RIS decoder (steps 9 and 10) runs before steps 3 and 4, so that they use this iteration's
  phases. The fixed point is the same, and is reached sooner.
- Steps 2 and 6 divide by tau_p, which vanishes once X is decoded. They are written in terms of
  e = (mu_c - p)/tau_p = (d E[s*] - p)/(tau_p + tau_d), whose second form stays finite.
- With A = [G H], the residual y - b is needed only as w = A^H (y - b). Iterating on w takes one
  large product, with A^H A, where the residual takes two.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines lane.
"""

import math

import numpy as np

from sapit_fec.base.arrays import Signals
from sapit_fec.link.channel import energy
from sapit_fec.receivers.module_c import PhasePosterior, decode_phases
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.products import add_product
from sapit_fec.receivers.soft_stream import SoftStream
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import load_complex, store_complex
from sapit_fec.simd.ops import fma
from sapit_fec.simd.vector import LANES


class AmpDetector:
    """The state of Algorithm 1. The noise has power 1 and ||G||^2 = N, so tau_d = 1 + tau_b."""

    # This is added to the warning if the detector diverges.
    advice = (
        "Algorithm 1 needs large channel matrices with independent entries. For correlated or "
        "small ones use the receiver ep (--receiver ep)."
    )

    def __init__(self, problem: Problem) -> None:
        G, F, H = problem.channel.G, problem.channel.F, problem.channel.H
        (self._rx, self._elements), self._antennas = G.shape, F.shape[1]
        self._pilots = problem.pilots
        self._F_transposed, self._F_conjugate = np.ascontiguousarray(F.T), F.conj()
        self._energy_f, self._energy_h = energy(F), energy(H)
        A = np.hstack([G, H]) if self._energy_h else G
        self._gram = A.T @ A.conj()
        self._matched = problem.slots @ A.conj()  # A^H y, with a row for each slot.
        self._w, self._predicted = np.zeros((2, *self._matched.shape), np.complex64)
        # Two buffers are reused. `_means` is [mu_u mu_x], but module A overwrites mu_u by d. `_e`
        # is e, but module B overwrites it by p. Module C puts the new mu_u and e back.
        self._means = np.zeros_like(self._matched)
        self._mu_x = np.zeros((len(self._w), self._antennas), np.complex64)
        self._e = np.zeros((len(self._w), self._elements), np.complex64)
        self._v_u, self._v_x = problem.incident_power, 1.0
        self._tau_d = math.inf

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float]:
        """One iteration. Returns tau_d and tau_p."""
        d, tau_d = self._module_a()  # steps 11 and 1
        p, tau_p = self._module_b()  # step 2
        phases = decode_phases(d, p, tau_d + tau_p, self._pilots, ris)  # steps 9 and 10
        g_c = self._module_c(d, tau_d, p, tau_p, phases)  # steps 3 and 4
        tx.update(*self._message_to_x(tau_d, g_c))  # steps 5 to 8
        self._mu_x, self._v_x = tx.mean.reshape(self._mu_x.shape), tx.mse
        return tau_d, tau_p

    def _module_a(self) -> tuple[Signals, float]:
        """d, in the first N columns of the array returned, and tau_d.

        d = mu_u + G^H (y - b) is read off w = A^H y - A^H A mu + (tau_b / tau_d_old) w_old, whose
        last term is the Onsager correction.
        """
        tau_b = (self._elements * self._v_u + self._energy_h * self._v_x) / self._rx
        if self._tau_d < math.inf:  # In the first iteration the means are 0.
            if self._energy_h:
                self._means[:, self._elements :] = self._mu_x
            np.matmul(self._means, self._gram, out=self._predicted)
        _update_residual(self._w, tau_b / self._tau_d, self._matched, self._predicted, self._means)
        self._tau_d = 1 + tau_b
        return self._means, self._tau_d

    def _module_b(self) -> tuple[Signals, float]:
        """p = F mu_x - tau_p e_old (Q T, N) and tau_p."""
        tau_p = self._energy_f / self._elements * self._v_x
        add_product(self._e, -tau_p, self._mu_x, self._F_transposed)  # Scales `_e`, then adds.
        return self._e, tau_p

    def _module_c(
        self, d: Signals, tau_d: float, p: Signals, tau_p: float, s: PhasePosterior
    ) -> float:
        """Overwrite d by mu_u and p by e, and update v_u. Returns g_c = (tau_p - v_c)/tau_p^2."""
        t = tau_d + tau_p
        # mu_u = (tau_p d + tau_d p E[s])/t, and e = (d E[s*] - p)/t.
        s.combine(d, p, (tau_p / t, tau_d / t, 1 / t, -1 / t))
        # The weighted variances are the means of |p|^2 var(s) and of |d|^2 var(s).
        self._v_u = tau_p * tau_d / t + (tau_d / t) ** 2 * s.weighted_var_p
        g_c = (1 - s.weighted_var_d / t) / t
        # At finite size this can be negative. The mean of |e|^2 has the same expectation, and
        # the array `p` now holds e.
        return g_c if g_c > 0 else energy(p) / p.size

    def _message_to_x(self, tau_d: float, g_c: float) -> tuple[Signals, float]:
        """Steps 5 and 6: eta = r/tau_r + o/tau_o (Q T, K), and the precision 1/tau_r + 1/tau_o."""
        precision = (self._energy_h / tau_d + self._energy_f * g_c) / self._antennas
        eta = np.float32(precision) * self._mu_x
        if self._energy_h:
            eta += self._w[:, self._elements :] * np.float32(1 / tau_d)
        eta += self._e @ self._F_conjugate
        return eta, precision


@kernel
def _update_residual(
    w: Signals, onsager: float, matched: Signals, predicted: Signals, means: Signals
) -> None:
    """w = matched - predicted + onsager w, then means += w, in one pass over memory.

    All four arrays are C-contiguous and of one shape. The lanes hold consecutive entries.
    """
    for at in range(0, w.size, LANES):
        count = w.size - at
        old, mean = load_complex(w, at, count), load_complex(means, at, count)
        plus, minus = load_complex(matched, at, count), load_complex(predicted, at, count)
        real = fma(old[0], onsager, plus[0] - minus[0])
        imag = fma(old[1], onsager, plus[1] - minus[1])
        store_complex(w, at, count, real, imag)
        store_complex(means, at, count, mean[0] + real, mean[1] + imag)
