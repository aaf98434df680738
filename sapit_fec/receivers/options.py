"""The receiver's settings. It imports no numerical library, so the CLI can read it.

docs/receivers.md describes the receivers and the turbo loop, in which the detector and the decoders
exchange LLRs. docs/glossary.md defines SAPIT, setting, detector and spec.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from sapit_fec.base.arguments import with_keyword_check
from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import Setting, check_settings, declared, setting
from sapit_fec.receivers.registry import RECEIVERS, find_receiver

DECODINGS = ("joint", "separate")


@with_keyword_check
@dataclass(frozen=True, kw_only=True)
class ReceiverOptions:
    """Which receiver runs, and when its turbo loop stops.

    Attributes:
        receiver: A name such as "ep" (expectation propagation), a spec such as "my.py:MyReceiver",
            or a `Detector` class. None picks "amp" (approximate message passing) if `Link.scheme`
            is "sapit", and "lmmse" otherwise.
        decoding: "joint" decodes in every iteration, "separate" once after the detector ends.
        turbo_iterations: The most iterations of the turbo loop.
        tolerance: The loop stops once the variances of the Tx and RIS symbol estimates change by
            less than this fraction from one iteration to the next. 0 runs every iteration.
        options: Keywords for the detector itself.

    >>> ReceiverOptions(receiver="ep", turbo_iterations=20).decoding
    'joint'
    """

    receiver: Any = setting(
        None,
        f"{', '.join(RECEIVERS)} or my.py:MyReceiver. Default: amp for SAPIT, else lmmse.",
        kind="part",  # A built-in name, or a plug-in.
    )
    decoding: str = setting("joint", "In every iteration, or once at the end.", choices=DECODINGS)
    turbo_iterations: int = setting(100, "The most iterations of the turbo loop.", low=1)
    tolerance: float = setting(
        1e-3, "Relative change of the variances that ends the loop.", low=0, high=1
    )
    options: Mapping[str, Any] | None = field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        check_settings(self)
        if self.receiver is not None:
            find_receiver(self.receiver)
        if not isinstance(self.options, Mapping | None):
            raise SapitError(f"options must map names to values; got {self.options!r}.")


@cache
def receiver_settings() -> dict[str, Setting]:
    """The settings that every receiver has."""
    return {name: one for name, one in declared(ReceiverOptions).items() if name != "options"}


def receiver_keys(receiver: Any, options: Mapping[str, Any]) -> dict[str, str]:
    """{keyword: its key in `options`} for the detector's keywords; see `Receiver.option_keys`."""
    return find_receiver(receiver or "amp").option_keys(options) if options else {}


def split_options(
    receiver: ReceiverOptions, options: Mapping[str, Any]
) -> tuple[ReceiverOptions, dict[str, Any]]:
    """Move the detector's keywords from `options` to `receiver`. The rest is for the decoders."""
    keys = receiver_keys(receiver.receiver, options)
    own = {name: options[key] for name, key in keys.items()}
    rest = {key: value for key, value in options.items() if key not in keys.values()}
    return replace(receiver, options=own) if own else receiver, rest
