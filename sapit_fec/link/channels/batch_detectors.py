"""The detector of a batch of received frames, as the turbo loop and the EXIT charts call it.

Each class here is a function from prior LLRs to extrinsic LLRs, (frames, bits). A prior of None
stands for zeros. Indexing it like the rows of an array gives the detector of some of its frames.

docs/glossary.md defines detector, frame and batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, as_llrs
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.plugins import blame, shaped
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.link.detectors.linear import MmsePic

# Stored results depend on this seed. It differs from the default seed of a code's interleaver.
_INTERLEAVER_SEED = 0xB1C


@lru_cache(maxsize=4)
def bit_interleaver(n: int) -> Interleaver:
    """The random interleaver between a code of length n and the channel."""
    return Interleaver.random(n, _INTERLEAVER_SEED)


class BatchDetector(ABC):
    """The common interface."""

    @property
    def is_cheap(self) -> bool:
        """Whether the turbo loop can afford one more call to confirm that a frame has finished."""
        return False

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """That of the LLRs. They include any random bits that fill up the last channel use."""

    @abstractmethod
    def __call__(self, prior: Llrs | None = None) -> Llrs: ...

    @abstractmethod
    def __getitem__(self, frames: Any) -> Self: ...


@dataclass(frozen=True)
class FixedLlrs(BatchDetector):
    """The LLRs of a channel without a detector, which no prior changes."""

    llr: Llrs

    @property
    def shape(self) -> tuple[int, ...]:
        return self.llr.shape

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        return self.llr

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, llr=self.llr[frames])


@dataclass(frozen=True)
class ProblemDetector(BatchDetector):
    """The detector that `build` makes from a problem, which holds the received frames.

    It is built on first use, and anew for a subset of the frames, so it must keep no state.
    """

    build: Callable[[Any], Callable[[Llrs], Llrs]]
    problem: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.problem.llr_shape

    @cached_property
    def _detect(self) -> Callable[[Llrs], Llrs]:
        return self.build(self.problem)

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        if prior is None and type(self._detect) is MmsePic:
            return self._detect.without_priors()
        return self._detect(np.zeros(self.shape, np.float32) if prior is None else prior)

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, problem=self.problem[frames])


@dataclass(frozen=True)
class PluginFunction(BatchDetector):
    """A user's function, whose output is checked.

    It always gets its whole batch, so it may keep a state. The frames that are no longer wanted
    keep their last priors.

    Attributes:
        name: What messages call it.
        sent: The bits of the batch, for the checks alone.
        priors: Those of the last call.
        rows: The frames of the batch that are wanted.
    """

    function: Callable[[Llrs], Any]
    name: str
    sent: Bits
    priors: Llrs
    rows: NDArray[np.intp]

    @classmethod
    def of(cls, function: Callable[[Llrs], Any], name: str, sent: Bits) -> Self:
        return cls(function, name, sent, np.zeros(sent.shape, np.float32), np.arange(len(sent)))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.sent.shape[1]

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        self.priors[self.rows] = 0 if prior is None else prior.clip(-LLR_LIMIT, LLR_LIMIT)
        with blame(f"{self.name}, given priors of shape {self.priors.shape},"):
            result = self.function(self.priors.copy())
        llr = checked_llrs(result, self.sent, f"The output of {self.name}", prior is None)
        return llr[self.rows]

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, rows=self.rows[frames])


@dataclass(frozen=True)
class Deinterleaved(BatchDetector):
    """A detector of interleaved bits, with its LLRs in the order of the codeword."""

    detector: BatchDetector
    interleaver: Interleaver

    @property
    def shape(self) -> tuple[int, ...]:
        return self.detector.shape[0], len(self.interleaver)

    @property
    def is_cheap(self) -> bool:
        return self.detector.is_cheap

    def __call__(self, prior: Llrs | None = None) -> Llrs:
        n = len(self.interleaver)
        if prior is not None:
            prior = self.interleaver.interleave(prior)
            if padding := self.detector.shape[1] - n:
                prior = np.pad(prior, ((0, 0), (0, padding)))
        return self.interleaver.deinterleave(self.detector(prior)[:, :n])

    def __getitem__(self, frames: Any) -> Self:
        return replace(self, detector=self.detector[frames])


def as_detector(received: Llrs | BatchDetector) -> BatchDetector:
    """What a channel returned, as a detector."""
    return received if isinstance(received, BatchDetector) else FixedLlrs(received)


def warn_unless_extrinsic(detector: BatchDetector, name: str) -> None:
    """Raise one prior in each frame by 1, and warn if the same bit's output always follows it."""
    prior = detector().clip(-2, 2)
    before, middle = detector(prior), prior.shape[1] // 2
    prior[:, middle] += 1
    after = detector(prior)
    slopes = np.subtract(*(llr[:, middle].clip(-LLR_LIMIT, LLR_LIMIT) for llr in (after, before)))
    if (abs(abs(slopes) - 1) < 0.05).mean() > 0.7:
        warn_user(
            f"{name} is not extrinsic: a bit's output moves with its own prior. Subtract the prior "
            "from the posterior exactly once. `sapit-fec check` and check_detector test it fully."
        )


def checked_llrs(result: Any, sent: Bits, what: str, checks_sign: bool = True) -> Llrs:
    """A plug-in's output as LLRs of the bits `sent`. `what` names it in messages."""
    values = shaped(result, sent.shape, what)  # An array of this shape, or an error.
    if values.dtype.kind in "bu" or (sent.any() and values.any() and _are_bits(values)):
        raise SapitError(
            f"{what} must hold LLRs, ln P(0)/P(1), not bits. For received bits y that are wrong "
            "with probability p, return (1 - 2.0 * y) * np.log((1 - p) / p)."
        )
    llr = as_llrs(values, name=what)
    if checks_sign and sent.sum() > 50 and llr.any() and 0 <= llr.min() <= llr.max() <= 1:
        warn_user(f"{what} looks like probabilities. It must hold LLRs, ln P(0)/P(1).")
    agreement = np.sign(llr) * (1 - 2.0 * sent) if checks_sign else np.zeros(1)
    # Signs that were drawn at random would not sum to 5 standard deviations below 0.
    if agreement.sum() < -5 * np.sqrt(np.count_nonzero(agreement)):
        warn_user(f"{what} mostly points to the wrong bit. A positive LLR must mean bit 0.")
    return llr


def _are_bits(values: np.ndarray) -> bool:
    return values.dtype.kind in "if" and bool(((values == 0) | (values == 1)).all())
