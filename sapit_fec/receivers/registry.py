"""The receivers of the SAPIT link. This imports no numerical library, so `--help` can read it.

amp is approximate message passing, ep expectation propagation and tmp turbo message passing.
docs/glossary.md defines SAPIT, RIS, block, detector and spec.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from sapit_fec.base.errors import SapitError
from sapit_fec.link.receiver_lookup import Receiver, look_up_receiver, receiver_name

if TYPE_CHECKING:
    from sapit_fec.receivers.contract import Detector
    from sapit_fec.receivers.options import ReceiverOptions
    from sapit_fec.receivers.problem import Problem

RECEIVERS = {
    "amp": Receiver("receivers.amp:AmpDetector"),
    "ep": Receiver("receivers.ep:EpDetector"),
    "tmp": Receiver("baselines.tmp:TmpDetector"),
    "oracle": Receiver("baselines.oracle:receive_with_oracle", "oracle"),
    "lmmse": Receiver("baselines.lmmse:lmmse_detector", "linear"),
    "sionna-lmmse": Receiver(
        "baselines.sionna:sionna_detector", "linear", "baselines.sionna:check_sionna", 800_000_000
    ),
}


def find_receiver(receiver: Any) -> Receiver:
    """The entry of a name, of a spec such as "my.py:MyReceiver step=0.5", or of a user's class."""
    return look_up_receiver(receiver, RECEIVERS)


def receiver_options(options: ReceiverOptions) -> dict[str, Any]:
    """The detector's options, checked, without those that are at their default."""
    receiver = options.receiver or "amp"
    return find_receiver(receiver).checked_options(receiver_name(receiver), options.options)


def detector_factory(options: ReceiverOptions) -> Callable[[Problem], Detector]:
    """The function that builds a detector from each block's `Problem`, for the kind "detector"."""
    from sapit_fec.receivers.contract import PluginDetector

    name, entry = receiver_name(options.receiver or "amp"), find_receiver(options.receiver or "amp")
    if entry.kind != "detector":
        usable = [key for key, other in RECEIVERS.items() if other.kind == "detector"]
        raise SapitError(
            f"The receiver {name} needs to know sent symbols, so it runs only in an experiment. "
            f"Here use one of {', '.join(usable)}, or your own."
        )
    factory = partial(entry.load(), **receiver_options(options))
    return factory if entry.is_built_in else partial(PluginDetector, name, factory)
