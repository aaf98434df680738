"""The base class of product codes and serial concatenations, which routes their decoder options.

Such a decoder consists of the decoders of the two component codes, and the loop that iterates
between them. `fec.routing` routes the options of the two codes. This module adds the choice of each
code's rule, and decides whether `iterations`, `early_stop` and `scale` are meant for the loop.
`scale` is the factor on the extrinsic LLRs that the loop passes on.

`options` and `given` map keys as the user wrote them, such as inner_rule, to values. `routed` maps
each part (a code's prefix, or LOOP) to its own options, whose names have no prefix.

docs/glossary.md defines rule, plug-in and hash.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import MISSING, field, make_dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.settings import Setting, declared
from sapit_fec.fec.concatenated.options import LoopOptions
from sapit_fec.fec.contract import NO_EVIDENCE, Code, Decoder, DecoderOutput, option_defaults
from sapit_fec.fec.options import OptionSelection
from sapit_fec.fec.routing import PartOptions, Routing, refusal_message, route_options

LOOP = "loop"
AUTOMATIC = "auto"
"""The rule that gives each code its default. It is offered if no single rule would do that."""
DECISION_LLR = 4.0
"""The magnitude with which a hard decoder's decisions enter the next decoder."""

_LOOP_SETTINGS = declared(LoopOptions)


class CompositeCode(Code):
    """A code made of two component codes.

    Attributes:
        parts: The component codes, by the prefix of their options.
    """

    _loop_comes_first: ClassVar[bool]
    """Whether an option without a prefix goes to the loop even if a component code has it too."""

    def _set_parts(self, parts: dict[str, Code], default_rules: Mapping[str, str | None]) -> None:
        self.parts, self._default_rules = parts, default_rules
        # `qm` is the bits per symbol that a code was made for.
        if stated := [part.qm for part in parts.values() if part.qm]:
            self.qm = stated[0]  # A concatenation lists its inner code first.
        defaults = {prefix: rule for prefix, rule in default_rules.items() if rule}
        rules = [*defaults.values(), *(rule for part in parts.values() for rule in part.rules)]
        # The first rule is the default, so it must leave each code at its own default. It cannot if
        # it is also a non-default rule of one of the codes.
        if any(rules[0] in parts[p].rules and rules[0] != rule for p, rule in defaults.items()):
            rules.insert(0, AUTOMATIC)
        self.rules = tuple(dict.fromkeys(rules))
        self.decoder_options = tuple(self.option_settings())

    def option_settings(self) -> dict[str, Setting]:
        by_part = {prefix: part.option_settings() for prefix, part in self.parts.items()}
        by_part[LOOP] = _LOOP_SETTINGS
        unprefixed: dict[str, Setting] = {}
        prefixed: dict[str, Setting] = {}
        for prefix, settings in by_part.items():
            for name, one in settings.items():
                choices = (*unprefixed.get(name, one).choices, *one.choices)
                unprefixed[name] = replace(one, choices=tuple(dict.fromkeys(choices)), rules=())
                prefixed[f"{prefix}_{name}"] = replace(one, name=f"{prefix}_{name}", rules=())
        if self._loop_comes_first:
            unprefixed |= _LOOP_SETTINGS
        if self.rules and "rule" in unprefixed:
            rule = replace(unprefixed["rule"], choices=self.rules, default=self.rules[0])
            unprefixed["rule"] = rule
        return unprefixed | prefixed

    def select_options(self, options: Mapping[str, Any]) -> OptionSelection:
        routing = self._route(options)
        accepted = {key: routing.taken[key] for key in options if key in routing.taken}
        others = {key: value for key, value in options.items() if key not in accepted}
        refused = {key: refusal_message(key, [routing]) for key in others}
        refused |= super().select_options(others).refused  # An unknown name or a wrong choice.
        routed = routing.effective
        if routed[LOOP] and (reason := self._why_one_pass(self._part_decoders(routed), routed)):
            for key in self._loop_keys(options, routed):
                del accepted[key]
                refused[key] = (
                    f"{self.name} is decoded in one pass, so it has no use for {key}: {reason}."
                )
        return OptionSelection(accepted, self._redundant_options(accepted), refused)

    def fingerprint(self) -> str:
        parts = [part.fingerprint() for part in self.parts.values()]
        return hashlib.sha256(repr((self.arrangement(), parts)).encode()).hexdigest()

    @abstractmethod
    def arrangement(self) -> str:
        """Text that identifies how the component codes are joined, for hashes."""

    def _decoder(self, **options: Any) -> Decoder:
        routed = self._route(options).effective
        decoders = self._part_decoders(routed)
        decoder = self._combine(decoders, routed)
        # A change in any component's results changes these sums, which are version numbers in the
        # hash of a run. `erasure_revision` counts only on a channel that erases bits.
        decoder.revision = sum(one.revision for one in decoders.values())
        decoder.erasure_revision += sum(one.erasure_revision for one in decoders.values())
        defaults = self._common_defaults(decoders, routed, options)
        given = {name: value for name, value in options.items() if name in defaults}
        decoder.options = _as_dataclass(defaults, given)  # type: ignore[attr-defined]
        return decoder

    def _part_decoders(self, routed: PartOptions) -> dict[str, Decoder]:
        return {prefix: part.decoder(**routed[prefix]) for prefix, part in self.parts.items()}

    @abstractmethod
    def _combine(self, decoders: dict[str, Decoder], routed: PartOptions) -> Decoder:
        """Build the decoder of the whole from the decoders of the component codes."""

    def _why_one_pass(self, decoders: dict[str, Decoder], routed: PartOptions) -> str:
        """The reason why these decoders cannot iterate, or "" if they can."""
        return ""

    def _route(self, options: Mapping[str, Any]) -> Routing:
        """Route the options to the two codes and to the loop.

        In the result, `taken` has the keys that some part accepts, `refusals` the errors of the
        others, and `effective` the options by part. The "_" below is what ends a prefix.
        """
        given = dict(options)
        common = {"rule": given.pop("rule")} if self.rules and "rule" in given else {}
        common = super().select_options(common).accepted
        # The rules are settled first, since they decide which other options each code takes.
        prefixed = [f"{prefix}_rule" for prefix in self.parts]
        by_part = route_options(self.parts, {k: given.pop(k) for k in prefixed if k in given}, "_")
        rules = self._part_rules(common.get("rule")) | by_part.taken
        loop_keys = self._loop_keys(given, route_options(self.parts, rules, "_").effective)
        for_loop = {key: given.pop(key) for key in loop_keys}
        routing = route_options(self.parts, given | rules, "_")
        routing.taken = {key: value for key, value in routing.taken.items() if key in given}
        routing.refusals |= by_part.refusals
        # A key may have reached no code only because prefixed keys override it, as inner_order
        # does order. It is accepted, and later reported as redundant.
        for key in given.keys() - routing.taken.keys():
            for prefix, part in self.parts.items():
                offered = routing.accepted[prefix] | {key: given[key]}
                if f"{prefix}_{key}" in options and key in part.usable_options(offered):
                    routing.taken[key] = given[key]
        routing.taken |= common | by_part.taken | for_loop
        routing.effective[LOOP] = {key.removeprefix(f"{LOOP}_"): v for key, v in for_loop.items()}
        return routing

    def _part_rules(self, common_rule: str | None) -> dict[str, str]:
        """Each code's rule, under a key such as inner_rule: the common one, or else its default."""
        rules = {}
        for prefix, part in self.parts.items():
            # `rules[0]` is the default of the whole, which leaves each code at its own default.
            applies = common_rule in part.rules and common_rule != self.rules[0]
            rule = common_rule if applies else self._default_rules[prefix]
            if rule and "rule" in part.decoder_options:
                rules[f"{prefix}_rule"] = rule
        return rules

    def _loop_keys(self, options: Mapping[str, Any], routed: PartOptions) -> list[str]:
        """The keys of the loop's options. Those with the prefix come last, so they override."""
        keys = [name for name in _LOOP_SETTINGS if not self._parts_with_option(name, routed)]
        keys += [f"{LOOP}_{name}" for name in _LOOP_SETTINGS]
        return [key for key in keys if key in options]

    def _parts_with_option(self, name: str, routed: PartOptions) -> list[str]:
        """The codes that an option without a prefix is meant for, given their rules."""
        if self._loop_comes_first and name in _LOOP_SETTINGS:
            return []
        return [
            prefix
            for prefix, part in self.parts.items()
            if (one := part.option_settings().get(name))
            and (not one.rules or routed[prefix].get("rule") in one.rules)
        ]

    def _redundant_options(self, options: dict[str, Any]) -> dict[str, str]:
        """The options without which both codes and the loop would get the same values."""
        routed, reasons = self._route(options).effective, {}
        for key in sorted(options, key=len):  # A key without a prefix is tested first.
            others = {other: value for other, value in options.items() if other != key}
            if not key.endswith("rule") and self._route(others).effective == routed:
                reasons[key] = "each part either has no use for it or is given its own value"
                options = others
        return reasons

    def _common_defaults(
        self, decoders: dict[str, Decoder], routed: PartOptions, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The default of each option without a prefix, if its recipients all have the same one."""
        by_part = {prefix: option_defaults(decoder) for prefix, decoder in decoders.items()}
        iterates = not self._why_one_pass(decoders, routed)
        by_part[LOOP] = {name: one.default for name, one in _LOOP_SETTINGS.items()}
        defaults = {"rule": self.rules[0]} if self.rules else {}
        for name in dict.fromkeys(name for known in by_part.values() for name in known):
            prefixes = self._parts_with_option(name, routed) or ([LOOP] if iterates else [])
            values = [by_part[prefix].get(name, MISSING) for prefix in prefixes]
            is_overridden = any(f"{prefix}_{name}" in given for prefix in prefixes)
            is_agreed = values and values.count(values[0]) == len(values) and MISSING not in values
            if name != "rule" and is_agreed and not is_overridden:
                defaults[name] = values[0]
        return defaults


def _as_dataclass(defaults: dict[str, Any], values: dict[str, Any]) -> Any:
    """The attribute `options` of a decoder, as a dataclass like that of any other decoder.

    Do not change the class: it enters the hash of a plug-in object that keeps such a decoder.
    """
    listed = [(name, Any, field(default=value)) for name, value in defaults.items()]
    pickling = {"__reduce__": lambda _: (_as_dataclass, (defaults, values))}
    return make_dataclass("Options", listed, namespace=pickling, frozen=True)(**values)


def decisions_as_llrs(bits: Bits) -> Llrs:
    return np.float32(DECISION_LLR) - np.float32(2 * DECISION_LLR) * bits


def decisions_with_erasures(out: DecoderOutput, llr: Llrs) -> Llrs:
    """The decisions on received words `llr` (..., n) as LLRs (..., k) for the next decoder.

    Where a word had erasures, the bits that its decoder could not recover stay erased, as 0.
    Those are the bits whose posterior LLR is 0 but for rounding, that is below NO_EVIDENCE.
    """
    decided = decisions_as_llrs(out.bits)
    if (zeros := llr == 0).any():
        erased = zeros.any(axis=-1)
        posterior = out.info_llr[erased]
        decided[erased] = np.sign(posterior) * (abs(posterior) >= NO_EVIDENCE) * DECISION_LLR
    return decided
