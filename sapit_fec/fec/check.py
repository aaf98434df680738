"""Tests that a code and its decoder keep the contract on which receivers and analysis rely.

`contract.py` states the contract. docs/glossary.md defines spec, plug-in and rule.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs, Seed, as_generator, signs_of
from sapit_fec.base.errors import SapitError, SapitWarning, warn_user
from sapit_fec.fec.contract import Code, Decoder, DecoderOutput
from sapit_fec.fec.loading.specs import load_code
from sapit_fec.fec.soft_output import (
    Status,
    Verdict,
    best_factor,
    calibration_gap,
    calibration_verdict,
    extrinsic_verdict,
    is_positive,
)

_NOISELESS_LLR = 8.0
_TRIAL_BITS = 64  # The information bits that the trial before a run aims to decode.
_BITS_PER_TEST = 100_000  # The coded bits that a check aims to decode in one call.
_FLIPPED = "The sign is flipped: a positive LLR must mean bit 0."
_MISMATCHED = (
    "Encoder and decoder disagree on the code or on the order of its bits, or too much is "
    "punctured for this decoder."
)
# In separate decoding the decoder runs once after the detector, with no turbo loop.
_HARD: Verdict = "warn", "A hard decoder: it serves error-rate runs and separate decoding only."


@dataclass(frozen=True)
class CheckResult:
    """One check. `status` is "pass", "warn", "fail", or "skip" after a more basic failure."""

    check: str
    status: Status
    detail: str

    @property
    def passed(self) -> bool:
        return self.status in ("pass", "warn")


def check_code(code: Any, *, seed: Seed = 0, **decoder_options: Any) -> list[CheckResult]:
    """Test a code, or anything that `load_code` takes, and explain each failure.

    The checks are shapes, round trip, sign, extrinsic, finite and calibration. A hard decoder
    has no soft output to check, and the results say so.

    Args:
        code: A `Code`, a spec, or a plug-in class or object.
        seed: Of the test frames.
        **decoder_options: Passed to `code.decoder`.

    Returns:
        For each check its name `check`, its `status`, a `detail` and whether it `passed`.

    >>> all(result.passed for result in check_code("repetition:3 k=50"))
    True
    """
    tester = _Tester(load_code(code), as_generator(seed), decoder_options)
    checks = {
        "shapes": (_shapes, None),
        "round trip": (_round_trip, "shapes"),
        "sign": (_sign, "shapes"),
        "extrinsic": (_extrinsic, "shapes"),
        "finite": (_finite, "shapes"),
        "calibration": (_calibration, "sign"),
    }

    def run(check: Callable[[_Tester], Verdict]) -> Verdict:
        needs_soft = check in (_sign, _extrinsic, _calibration)
        return _HARD if needs_soft and not tester.decoder.soft else check(tester)

    return run_checks(checks, run)


def run_checks(
    checks: Mapping[str, tuple[Any, str | None]], run: Callable[[Any], Verdict]
) -> list[CheckResult]:
    """`run` each check in turn, unless the earlier one that is named beside it has not passed."""
    results: dict[str, CheckResult] = {}
    for name, (check, prerequisite) in checks.items():
        verdict: Verdict = "skip", f"Needs the check '{prerequisite}' to pass."
        if prerequisite is None or results[prerequisite].passed:
            try:
                verdict = run(check)
            except SapitError as error:
                verdict = "fail", str(error)
        results[name] = CheckResult(name, *verdict)
    return list(results.values())


class NoiselessFrame(NamedTuple):
    """One frame without noise, from its message to the decoder's output."""

    message: Bits
    codeword: Bits
    llr: Llrs
    info_llr: Llrs
    extrinsic: Llrs


def try_without_noise(decoder: Decoder, max_frames: int, *, is_in_loop: bool) -> NoiselessFrame:
    """Decode a few noiseless frames before a run, and refuse output that is plainly a mistake.

    A decoder that merely makes errors may be weak on purpose, so it gets a warning. `is_in_loop`
    says that a turbo receiver will also use the extrinsic output. Returns the first frame.
    """
    code = decoder.code
    frames = min(-(-_TRIAL_BITS // code.k), max_frames)
    messages = as_generator(0).integers(0, 2, (frames, code.k), dtype=np.uint8)
    codewords = code.encode(messages)
    llr = _NOISELESS_LLR * signs_of(codewords)
    out = decoder(llr)
    wrong = np.mean(out.bits != messages)
    remedy = "`sapit-fec codes check` and check_code test it fully."
    if wrong and out.soft and out.info_llr.any() and np.isin(out.info_llr, (0, 1)).all():
        raise SapitError(
            f"{code.name}: the decoder's info_llr holds bits, not LLRs. Return posterior LLRs, "
            f"positive for bit 0, or else only decisions and no (info_llr, extrinsic). {remedy}"
        )
    if wrong > 0.25 and (wrong == 1 or np.array_equal(decoder(-llr).bits, messages)):
        raise SapitError(f"{code.name}: {_without_noise(wrong, _FLIPPED)} {remedy}")
    if wrong:
        warn_user(f"{code.name}: {_without_noise(wrong, _MISMATCHED)} {remedy}")
    elif is_in_loop and np.mean(out.extrinsic * llr < 0) > 0.25:
        raise SapitError(f"{code.name}: the extrinsic output has the wrong sign. {remedy}")
    return NoiselessFrame(messages[0], codewords[0], llr[0], out.info_llr[0], out.extrinsic[0])


def _without_noise(wrong: Any, cause: str) -> str:
    return f"{wrong:.1%} of the bits are wrong without noise. {cause}"


class _Tester:
    """A code, its decoder and random frames to try them on."""

    def __init__(self, code: Code, rng: np.random.Generator, options: dict[str, Any]) -> None:
        self.code, self.rng = code, rng
        self.decoder = code.decoder(**options)

    def frames(self, fewest: int, most: int) -> tuple[Bits, Bits]:
        """Messages and their codewords: more of them if the code is short."""
        count = min(max(_BITS_PER_TEST // self.code.n, fewest), most)
        messages = self.rng.integers(0, 2, (count, self.code.k), dtype=np.uint8)
        return messages, self.code.encode(messages)

    def noisy(self, codewords: Bits, mean: float) -> Llrs:
        """Consistent Gaussian LLRs: the variance is twice the mean."""
        noise = self.rng.standard_normal(codewords.shape, np.float32)
        return mean * signs_of(codewords) + math.sqrt(2 * mean) * noise

    def decode(self, llr: Llrs) -> DecoderOutput:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            warnings.simplefilter("error", SapitWarning)
            try:
                out = self.decoder(llr)
            except SapitWarning as warning:
                raise SapitError(str(warning)) from None
        if not (np.isfinite(out.info_llr).all() and np.isfinite(out.extrinsic).all()):
            raise SapitError("The decoder's output holds NaN or infinity.")
        return out


def _shapes(tester: _Tester) -> Verdict:
    code = tester.code
    messages, codewords = tester.frames(3, 3)
    llr = tester.noisy(codewords, 10.0)
    given = llr.copy()
    together, alone = tester.decode(llr), tester.decode(llr[1])
    if not np.array_equal(llr, given):
        return "fail", "The decoder changes its input; work on a copy."
    if not np.array_equal(code.encode(messages[1]), codewords[1]):
        return "fail", (
            "A message gets another codeword alone than in a batch. encode must treat each row "
            "by itself and keep no state between calls."
        )
    # Soft values may differ by rounding, which iterations can amplify, so only decisions count.
    reliable = abs(together.info_llr[1]) > 0.1
    if np.count_nonzero((alone.bits != together.bits[1]) & reliable) > 0.05 * code.k:
        return "fail", (
            "A frame decodes differently alone than in a batch. The decoder must treat each row "
            "by itself and keep no state between calls."
        )
    return "pass", f"(..., {code.k}) encodes to (..., {code.n}) and back, alone or in a batch."


def _round_trip(tester: _Tester) -> Verdict:
    messages, codewords = tester.frames(2, 32)
    llr = _NOISELESS_LLR * signs_of(codewords)
    bits = tester.decode(llr).bits
    if np.array_equal(bits, messages):
        return "pass", f"{len(messages)} noiseless frames decode to their messages."
    flipped = (bits != messages).all() or np.array_equal(tester.decode(-llr).bits, messages)
    return "fail", _without_noise(np.mean(bits != messages), _FLIPPED if flipped else _MISMATCHED)


def _sign(tester: _Tester) -> Verdict:
    messages, codewords = tester.frames(2, 32)
    out = tester.decode(_NOISELESS_LLR * signs_of(codewords))
    for name, llr, bits in (
        ("info_llr", out.info_llr, messages),
        ("extrinsic", out.extrinsic, codewords),
    ):
        wrong = np.mean(llr * signs_of(bits) < -1e-3)
        if wrong > 0.01:
            return "fail", (
                f"{wrong:.0%} of {name} points to the wrong bit without noise. An LLR is "
                "ln P(0)/P(1), in and out: positive for bit 0. Sionna's sign is the opposite."
            )
    if np.mean(out.info_llr * signs_of(messages) > 0) < 0.75:
        return "fail", "info_llr is often 0 without noise; it must hold posterior LLRs, not bits."
    return "pass", "Positive LLRs mean bit 0 in both outputs."


def _extrinsic(tester: _Tester) -> Verdict:
    """The frames are too noisy to converge, since stopping earlier would move the output too."""
    _, codewords = tester.frames(128 if tester.code.n <= _BITS_PER_TEST else 16, 512)
    # The mean LLR is 4 rate Eb/N0, so this is Eb/N0 = -4.3 dB, below the Shannon limit of any rate.
    llr = tester.noisy(codewords, 1.5 * tester.code.rate)
    return extrinsic_verdict(lambda x: tester.decode(x).extrinsic, llr, tester.rng, "input")


def _finite(tester: _Tester) -> Verdict:
    _, codewords = tester.frames(2, 2)
    right = signs_of(codewords)
    random = signs_of(tester.rng.integers(0, 2, codewords.shape, dtype=np.uint8))
    inputs = {
        "noisy": tester.noisy(codewords, 2.0),
        "zero": 0 * right,
        "tiny": 1e-30 * random,
        "partly erased": _NOISELESS_LLR * right * (random > 0),
        "large": 60 * right,
        "infinite": np.inf * right,
        "infinite and contradictory": np.inf * random,
    }
    for kind, llr in inputs.items():
        try:
            tester.decode(np.asarray(llr, np.float32))
        except SapitError as error:
            return "fail", f"With {kind} LLRs: {error}"
    return "pass", "Zero, huge, infinite and contradictory LLRs give finite output."


def _calibration(tester: _Tester) -> Verdict:
    """Test that P(bit 0 | L) = 1 / (1 + exp(-L)), at the lowest SNR with informative output L.

    Max-log and min-sum rules are overconfident there but improve with the SNR, and get a warning. A
    decoder that scales its output by a wrong factor does not improve, and fails.
    """
    name = "extrinsic" if tester.code.n > tester.code.k else "info_llr"
    by_snr = _outputs_by_snr(tester, name)
    # With the bit x = +-1, the mean of x tanh(L/2) is 0 for a useless L and 1 for a perfect one.
    snr_index = next((i for i, llr in enumerate(by_snr) if np.tanh(llr / 2).mean() > 0.1), None)
    if snr_index is None:
        return "fail", f"{name} carries next to no information about the bits at any SNR."
    # Beyond the waterfall there are no errors to count.
    usable = by_snr[:1] + [llr for llr in by_snr[1:] if np.mean(llr < 0) > 0.02]
    samples = usable[min(snr_index, len(usable) - 1)]
    # It improves if the best factor at the lowest SNR is significantly below that at the highest,
    # by a chosen margin of 1.15. The gap is negative at any factor above the best one.
    improves = is_positive(-calibration_gap(usable[0], best_factor(usable[-1]) / 1.15))
    return calibration_verdict(samples, name, improves_with_snr=improves)


def _outputs_by_snr(tester: _Tester, name: str) -> list[Llrs]:
    """The output times the true signs, at SNRs from the Shannon limit up to few errors."""
    by_snr = []
    # The mean LLR is 4 rate Eb/N0, so Eb/N0 runs from -2 to 7.8 dB in steps of about 0.75 dB.
    for mean in tester.code.rate * np.geomspace(2.5, 24, 14):
        messages, codewords = tester.frames(8, 4096)
        out = tester.decode(tester.noisy(codewords, float(mean)))
        by_snr.append(getattr(out, name) * signs_of(codewords if name == "extrinsic" else messages))
        if np.mean(by_snr[-1] > 0) > 0.98:
            break
    return by_snr
