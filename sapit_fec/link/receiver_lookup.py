"""Finding a receiver by its name, its spec or its class, and checking its options.

Each kind of channel has a table of its built-in receivers. Here `known` is such a table. This
module imports no numerical library, so that `--help` can read it.

docs/glossary.md defines detector, spec and plug-in.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any, Literal

from sapit_fec.base.errors import SapitError, suggestion, warn_user
from sapit_fec.base.settings import REQUIRED, Setting, checked_values, declared
from sapit_fec.fec.registry import decoder_settings

ENTRY_POINT_GROUP = "sapit_fec.receivers"


@dataclass(frozen=True)
class Receiver:
    """An entry of a table: where a receiver is defined, and how it is called.

    Attributes:
        source: "module:name" within the package, or a user's class or function.
        kind: A "detector" is built from a problem, which holds what the receiver knows. The other
            kinds are for the SAPIT link. Its "oracle" is also given the sent symbols. Its "linear"
            receivers are given the RIS phases, and serve the schemes whose RIS sends no data.
        check: "module:name" of a function that raises if an optional dependency is missing.
        library_bytes: The memory that this dependency takes.
        given: The options in the receiver's spec, such as step in "my.py:MyReceiver step=0.5".
    """

    source: Any
    kind: Literal["detector", "oracle", "linear"] = "detector"
    check: str = ""
    library_bytes: int = 0
    given: Mapping[str, Any] | None = None

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.source, str)

    def load(self) -> Any:
        return _import_member(self.source) if self.is_built_in else self.source

    def settings(self) -> dict[str, Setting]:
        """Its options: the parameters of a detector's constructor after the first, the problem."""
        return declared(self.load(), skip=1) if self.kind == "detector" else {}

    def require(self, name: str) -> None:
        if self.check:
            _import_member(self.check)(f"The receiver {name}")

    def option_keys(self, options: Mapping[str, Any]) -> dict[str, str]:
        """Find this receiver's keywords among `options`, as given with --option.

        Returns {keyword: its key in `options`}. The key is NAME or `receiver.NAME`. If a built-in
        decoder has an option of the same name, a bare NAME goes to the decoders, with a warning.
        """
        names = self.settings() if options else {}
        keys = {name: name for name in names if name in options and name not in decoder_settings()}
        keys |= {name: f"receiver.{name}" for name in names if f"receiver.{name}" in options}
        for name in (names.keys() & options.keys()) - keys.keys():
            warn_user(f"{name} goes to the decoders. For the receiver's, give receiver.{name}.")
        return keys

    def checked_options(self, name: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
        """Those of the spec and `options`, checked, without any that are at their default."""
        settings, given = self.settings(), {**(self.given or {}), **(options or {})}
        for key in given.keys() - settings.keys():  # Any unknown option is an error.
            raise SapitError(
                f"The receiver {name} has no option {key!r}; it takes "
                f"{', '.join(settings) or 'none'}." + suggestion(key, settings)
            )
        for key, one in settings.items():
            if one.default is REQUIRED and key not in given:
                raise SapitError(
                    f"The receiver {name} needs a value, as in --option {key}=... Its first "
                    "parameter gets the problem, and any others are options."
                )
        values = checked_values(settings, given)
        return {key: value for key, value in values.items() if not settings[key].is_default(value)}


def look_up_receiver(receiver: Any, known: Mapping[str, Receiver]) -> Receiver:
    """The entry of a name, of a spec such as "my.py:MyReceiver step=0.5", or of a user's class."""
    if isinstance(receiver, str):
        return known.get(receiver) or _from_spec(receiver, known)
    if not callable(receiver):
        raise SapitError(
            f"receiver must be one of {', '.join(known)}, or a class that is built from each "
            f"problem; got {receiver!r}. Give the class itself, not an instance."
        )
    return Receiver(receiver)


def receiver_name(receiver: Any) -> str:
    named = getattr(receiver, "func", receiver)
    return named if isinstance(named, str) else getattr(named, "__name__", type(named).__name__)


def _from_spec(text: str, known: Mapping[str, Receiver]) -> Receiver:
    from sapit_fec.base.plugins import check_plugin_name, load_object
    from sapit_fec.fec.loading.spec_text import parse_spec

    spec = parse_spec(text or "?")  # An empty text is reported below as an unknown receiver.
    if spec.head in known:
        return replace(known[spec.head], given=spec.arguments)
    check_plugin_name("receiver", spec.head, text, known, ENTRY_POINT_GROUP)
    found = look_up_receiver(load_object(spec.head, ENTRY_POINT_GROUP), known)
    return replace(found, given=spec.arguments)


def _import_member(source: str) -> Any:
    return resolve_name(f"sapit_fec.{source}")
