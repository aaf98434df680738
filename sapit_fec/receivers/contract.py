"""The detector contract, and the wrapper around a user's detector.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

from sapit_fec.base.errors import SapitError
from sapit_fec.base.plugins import blame
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.soft_stream import Diverged, SoftStream


class Detector(Protocol):
    """The part of a receiver that knows the channel. Any class with `iterate` will do.

    It is built for each block from the `Problem`; further keywords of its constructor are its
    options. The turbo loop calls `iterate` until the mean posterior variance of each stream's
    symbols converges. An optional attribute `advice` is text that is added to the warning if the
    detector diverges.

    >>> import numpy as np, sapit_fec as sf
    >>> class MatchedFilter:  # It detects the Tx through the direct link, and ignores the RIS.
    ...     def __init__(self, problem):
    ...         self.problem = problem
    ...
    ...     def iterate(self, tx, ris):
    ...         Y, H = self.problem.Y, self.problem.H
    ...         tx.update(Y @ H.conj(), np.sum(abs(H) ** 2, axis=0))
    >>> sf.ReceiverOptions(receiver=MatchedFilter).decoding
    'joint'
    """

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float] | None:
        """Give each stream a Gaussian likelihood of its symbols.

        Call `observe(estimate, noise_var)` with an unbiased estimate and its noise power, or
        `update(eta, precision)` with eta = estimate/noise_var and precision = 1/noise_var.

        It may return the variances of its estimates of the signals that leave and that reach the
        RIS. `Reception.trace` records them as tau_d and tau_p, their names in the paper.
        """


class PluginDetector:
    """A user's detector. It gets a copy of the problem, and its errors name the user's line."""

    def __init__(self, name: str, factory: Callable[[Problem], Any], problem: Problem) -> None:
        self._name = name
        with blame(f"Creating the receiver {name}"):
            self._detector = factory(copy.deepcopy(problem))
        if not hasattr(self._detector, "iterate"):
            raise SapitError(f"{name} is not a receiver: it lacks the method iterate(tx, ris).")
        self.advice = str(getattr(self._detector, "advice", f"Check the variances in {name}."))

    def iterate(self, tx: SoftStream, ris: SoftStream) -> tuple[float, float] | None:
        # Divergence is raised again outside `blame`, which would report it as the user's error.
        with blame(f"{self._name}: iterate"), suppress(Diverged):
            variances = self._detector.iterate(tx, ris)
            if variances is None:
                return None
            tau_d, tau_p = map(float, variances)
            return tau_d, tau_p
        raise Diverged
