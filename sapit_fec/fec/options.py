"""Options that several decoders have, and what a decoder makes of the options that it is offered.

The option `rule` chooses the decoding algorithm, and the first of its choices is the default.
The functions below declare one option each. Their argument `rules` names the rules to which the
option applies, and is empty if it applies to all. docs/glossary.md defines spec.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sapit_fec.base.settings import check_settings, setting
from sapit_fec.base.unused import Case, Unused

RULE_ALIASES = {"bp": "spa"}
"""Other names for rules. Belief propagation is the sum-product algorithm."""


class DecoderOptions:
    """The base of each dataclass of decoder options. Creating one checks its declared fields."""

    def __post_init__(self) -> None:
        check_settings(self)


class OptionSelection(NamedTuple):
    """The options that were offered to a decoder, sorted by what it does with them.

    Attributes:
        accepted: The values that it accepts, with an alias of a rule replaced by the rule.
        ignored: For each accepted option that changes nothing, the reason.
        refused: For each of the other options, the error message.
    """

    accepted: dict[str, Any]
    ignored: dict[str, str]
    refused: dict[str, str]

    @property
    def effective(self) -> dict[str, Any]:
        """The accepted options that are not ignored."""
        return {name: value for name, value in self.accepted.items() if name not in self.ignored}


def option_case(name: str, value: Any, subject: str, reason: str) -> Case:
    """One use of an option on the code `subject`, as the `Case` that `warn_unused` takes.

    `reason` says why the option has no effect, and is "" if it has one. Such uses are recorded too,
    because `warn_unused` warns only of an option that has no effect in any of its uses.
    """
    names = [f"{name}={value}"]
    return names, [Unused(names, bool(reason), f"on {subject}: {reason}. Leave it out")]


def rule(*choices: str) -> Any:
    return setting(choices[0], "The algorithm; the first is the default.", choices=choices)


def iterations(default: int, high: int, rules: Iterable[str] = ()) -> Any:
    text = "The most iterations of an iterative decoder."
    return setting(default, text, low=1, high=high, title="Decoder iterations", rules=rules)


def early_stop(rules: Iterable[str] = ()) -> Any:
    return setting(True, "Whether a frame stops once it is decoded.", rules=rules)


def scale(low: float, rules: Iterable[str] = ()) -> Any:
    text = "The factor on extrinsic messages, as in normalised min-sum."
    return setting(None, text, kind="float", low=low, high=1, title="Scale", rules=rules)


def precision(*choices: str, rules: Iterable[str] = ()) -> Any:
    return setting(choices[0], "The decoder's arithmetic.", choices=choices, rules=rules)
