"""Tests that a channel's detector keeps the contract on which the turbo loop relies.

`contract.py` states the contract, and `fec/check.py` has the same tests for a decoder.
docs/glossary.md defines detector, setting and spec.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Bits, Llrs, signs_of
from sapit_fec.base.errors import SapitError, SapitWarning, check_int
from sapit_fec.fec.check import CheckResult, run_checks
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.soft_output import Verdict, calibration_verdict, extrinsic_verdict, is_positive
from sapit_fec.link.channels.batch_detectors import BatchDetector
from sapit_fec.link.channels.swept import SweptChannel
from sapit_fec.link.noise import gaussian_llrs

_FRAMES = 128
# The mean magnitude of Gaussian priors that carry about half a bit.
_PRIOR_MEAN = 2.0


def check_detector(
    channel: Any, *, rate: float = 0.5, n: int = 576, seed: int = 0, **settings: Any
) -> list[CheckResult]:
    """Test the detector of a channel on random bits, and explain each failure.

    The checks are shapes, sign, priors, extrinsic, finite and calibration.

    Args:
        channel: A `BitChannel` of your own, or a name such as "mimo" with your own `receiver`.
        rate, n: The rate and the length of the code that the bits stand for.
        seed: Of the test frames.
        **settings: The channel's settings, named like its flags, and its detector's options. The
            SNR should be one at which the detector makes errors.

    Returns:
        For each check its name `check`, its `status`, a `detail` and whether it `passed`.

    >>> all(result.passed for result in check_detector("isi", taps="epr4", receiver="lmmse"))
    True
    """
    check_arguments(check_detector, locals())
    tester = _Tester(SweptChannel.of(channel, settings, n, rate, locals()), check_int("seed", seed))
    checks = {
        "shapes": (_shapes, None),
        "sign": (_sign, "shapes"),
        "priors": (_priors, "sign"),
        "extrinsic": (_extrinsic, "shapes"),
        "finite": (_finite, "shapes"),
        "calibration": (_calibration, "sign"),
    }
    return run_checks(checks, lambda check: check(tester))


@dataclass(frozen=True)
class _Tester:
    """One batch of frames. It is sent again for each call, since a detector may keep a state."""

    swept: SweptChannel
    seed: int

    def send(self) -> tuple[Bits, BatchDetector]:
        rng = np.random.default_rng(self.seed)
        return self.swept.random_frames(self.swept.channel, _FRAMES * self.swept.frame_bits, rng)

    def priors(self, mean: float) -> Llrs:
        """Consistent Gaussian LLRs of the sent bits."""
        return gaussian_llrs(np.random.default_rng([self.seed, 1]), self.send()[0], mean)

    def detect(self, prior: Llrs | None) -> Llrs:
        """The output. As in the turbo loop, a first call without priors comes before it."""
        detector = self.send()[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("ignore", SapitWarning)  # The check "sign" says the same.
            llr = detector()
            return (llr if prior is None else detector(prior)).clip(-LLR_LIMIT, LLR_LIMIT)

    def signed(self, prior: Llrs | None) -> Llrs:
        """The output, positive where it points to the right bit."""
        return self.detect(prior) * signs_of(self.send()[0])


def _shapes(tester: _Tester) -> Verdict:
    prior = tester.priors(_PRIOR_MEAN)
    before = tester.detect(prior)
    if not np.allclose(tester.detect(prior), before, 1e-3, 1e-3):
        return "fail", "The same frames give two outputs. Draw every random number from rng."
    prior[1:] = -prior[1:]
    if not np.allclose(tester.detect(prior)[0], before[0], 0.01, 0.01):
        return "warn", "A frame's output depends on the priors of other frames. Check the axes."
    return "pass", f"Priors {prior.shape} give LLRs of that shape, frame by frame."


def _sign(tester: _Tester) -> Verdict:
    agreement = np.sign(tester.signed(None)).mean(axis=1, dtype=float)
    if is_positive(agreement):
        return "pass", f"Without priors, {(1 - agreement.mean()) / 2:.1%} of the signs are wrong."
    if is_positive(-agreement):
        return "fail", "The sign is flipped: an LLR is ln P(0)/P(1), positive for bit 0."
    return "fail", (
        "Without priors, the output says nothing about the bits. Check their order and the "
        "conjugates, or raise the SNR."
    )


def _priors(tester: _Tester) -> Verdict:
    """True priors can only help, so the fraction of wrong signs must not rise with them."""
    without, helped = (tester.signed(prior) for prior in (None, tester.priors(4 * _PRIOR_MEAN)))
    if np.allclose(without, helped, 1e-3, 1e-3):
        return "warn", "The output ignores the priors, so turbo iterations gain nothing."
    before, after = ((signed < 0).mean(axis=1) for signed in (without, helped))
    change = f"from {before.mean():.1%} to {after.mean():.1%}"
    if is_positive(after - before):
        return "fail", (
            f"Good priors raise the wrong signs {change}. A prior is ln P(0)/P(1) too, in the "
            "order of the sent bits. Check also that it is subtracted only once."
        )
    return "pass", f"Good priors take the wrong signs {change}."


def _extrinsic(tester: _Tester) -> Verdict:
    rng = np.random.default_rng([tester.seed, 2])
    return extrinsic_verdict(tester.detect, tester.priors(_PRIOR_MEAN), rng, "prior")


def _finite(tester: _Tester) -> Verdict:
    right, noise = signs_of(tester.send()[0]), tester.priors(1e-6)
    # A decoder's extrinsic LLRs reach LLR_LIMIT, and are sometimes wrong.
    inputs = {"large": 60 * right, "huge": LLR_LIMIT * right, "wrong": LLR_LIMIT * np.sign(noise)}
    for kind, prior in inputs.items():
        try:
            tester.detect(prior)
        except SapitError as error:
            return "fail", f"With {kind} priors: {error} Work with logarithms, or clip the priors."
    return "pass", f"Right and wrong priors of up to {LLR_LIMIT:,.0f} give no NaN."


def _calibration(tester: _Tester) -> Verdict:
    """Test that P(bit 0 | L) = 1 / (1 + exp(-L)), without priors and with some."""
    cases = {"Without priors": None, "With priors": tester.priors(_PRIOR_MEAN)}
    outputs = {f"{case}, the output": tester.signed(prior) for case, prior in cases.items()}
    if np.count_nonzero(next(iter(outputs.values())) <= 0) < 100:
        return "warn", "There are too few errors to test it. Lower the SNR."
    verdicts = [calibration_verdict(signed, name) for name, signed in outputs.items()]
    return max(verdicts, key=lambda verdict: ("pass", "warn", "fail").index(verdict[0]))
