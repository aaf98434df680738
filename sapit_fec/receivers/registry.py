"""Every receiver, by name. It imports no numerical library, so that `--help` can read it.

amp is approximate message passing, ep expectation propagation and tmp turbo message passing.
docs/glossary.md defines SAPIT, RIS, block, detector and spec.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from sapit_fec.base.errors import SapitError, suggestion
from sapit_fec.base.settings import REQUIRED, Setting, checked_values, declared

if TYPE_CHECKING:
    from sapit_fec.receivers.contract import Detector
    from sapit_fec.receivers.options import ReceiverOptions
    from sapit_fec.receivers.problem import Problem

ENTRY_POINT_GROUP = "sapit_fec.receivers"


@dataclass(frozen=True)
class Receiver:
    """An entry of the registry: where a receiver is defined, and how it is called.

    Attributes:
        source: "module:name" within the package, or a user's class or function.
        kind: A "detector" implements `Detector` of contract.py. The "oracle" is also given the sent
            symbols. A "linear" receiver is given the RIS phases, and serves the schemes in which
            the RIS sends no data.
        check: "module:name" of a function that raises if an optional dependency is missing.
        library_bytes: The memory that this dependency takes.
        given: The options in the receiver's spec, such as step in "my.py:MyReceiver step=0.5".
    """

    source: Any
    kind: Literal["detector", "oracle", "linear"] = "detector"
    check: str = ""
    library_bytes: int = 0
    given: Mapping[str, Any] | None = None

    def load(self) -> Any:
        return _import_member(self.source) if isinstance(self.source, str) else self.source

    def settings(self) -> dict[str, Setting]:
        """Its options: the parameters of a detector's constructor after the first, `Problem`."""
        return declared(self.load(), skip=1) if self.kind == "detector" else {}

    def require(self, name: str) -> None:
        if self.check:
            _import_member(self.check)(f"The receiver {name}")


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
    if isinstance(receiver, str):
        return RECEIVERS.get(receiver) or _from_spec(receiver)
    if not callable(receiver):
        raise SapitError(
            f"receiver must be one of {', '.join(RECEIVERS)}, or a class that is built from each "
            f"block's Problem; got {receiver!r}. Give the class itself, not an instance."
        )
    return Receiver(receiver)


def receiver_name(receiver: Any) -> str:
    named = getattr(receiver, "func", receiver)
    return named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)


def receiver_options(options: ReceiverOptions) -> dict[str, Any]:
    """The detector's options, checked, without those that are at their default."""
    name, entry = receiver_name(options.receiver or "amp"), find_receiver(options.receiver or "amp")
    settings, given = entry.settings(), {**(entry.given or {}), **(options.options or {})}
    for key in given.keys() - settings.keys():  # Any unknown option is an error.
        raise SapitError(
            f"The receiver {name} has no option {key!r}; it takes {', '.join(settings) or 'none'}."
            + suggestion(key, settings)
        )
    for key, one in settings.items():
        if one.default is REQUIRED and key not in given:
            raise SapitError(f"The receiver {name} needs a value, as in --option {key}=...")
    values = checked_values(settings, given)
    return {key: value for key, value in values.items() if not settings[key].is_default(value)}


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
    return factory if isinstance(entry.source, str) else partial(PluginDetector, name, factory)


def _from_spec(text: str) -> Receiver:
    from sapit_fec.base.plugins import check_plugin_name, load_object
    from sapit_fec.fec.loading.spec_text import parse_spec

    spec = parse_spec(text or "?")  # An empty text is reported below as an unknown receiver.
    if spec.head in RECEIVERS:
        return replace(RECEIVERS[spec.head], given=spec.arguments)
    check_plugin_name("receiver", spec.head, text, RECEIVERS, ENTRY_POINT_GROUP)
    return replace(find_receiver(load_object(spec.head, ENTRY_POINT_GROUP)), given=spec.arguments)


def _import_member(source: str) -> Any:
    return resolve_name(f"sapit_fec.{source}")
