"""Offers two more decoding rules, "map" and "osd", for each linear code that is short enough.

They are exact bitwise MAP decoding and ordered-statistics decoding, and need only an encoder.

docs/glossary.md defines rule and family.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.settings import Setting, declared
from sapit_fec.fec.contract import Code, Decoder
from sapit_fec.fec.linear.decoders import MAX_LENGTH, MAX_STATES, linear_decoder, linear_rules
from sapit_fec.fec.linear.options import LinearOptions

_SETTINGS = declared(LinearOptions)  # The `Setting` of each field, by name.
_LIMITS = {
    "osd": f"n up to {MAX_LENGTH:,}",
    "map": f"n up to {MAX_LENGTH:,} and n * 2^min(k, n - k) up to {MAX_STATES:,}",
}


class LinearRules(Code):
    """A base for linear codes. The constructor calls `_add_linear_rules` once n and k are set."""

    _added_rules: tuple[str, ...] = ()

    def _add_linear_rules(self) -> None:
        # A class of this package always gets the rules. A user's subclass gets them only if it
        # neither declares nor inherits any.
        is_ours = type(self).__module__.partition(".")[0] == __name__.partition(".")[0]
        if (is_ours or not type(self).rules) and (added := linear_rules(self.n, self.k)):
            self._added_rules, self.rules = added, (*type(self).rules, *added)
            self.decoder_options = tuple(dict.fromkeys((*type(self).decoder_options, *_SETTINGS)))

    def option_settings(self) -> dict[str, Setting]:
        """The options' declarations, in which `rules` lists the rules that an option applies to.

        An option of the family that lists none would apply to "map" and "osd" too, so it is
        restricted to the family's own rules.
        """
        settings = super().option_settings()
        for name, one in settings.items():
            if self._added_rules and name != "rule":
                of_family = replace(one, rules=one.rules or type(self).rules)
                settings[name] = _SETTINGS.get(name, of_family)
        return settings

    def _check_option(
        self, name: str, value: Any, settings: Mapping[str, Setting], rule: str | None
    ) -> Setting:
        available = (*self.rules, *linear_rules(self.n, self.k))
        # A tuple, since a wrong `value` may be unhashable.
        if name == "rule" and value in tuple(_LIMITS) and value not in available:
            raise SapitError(
                f"The rule for {self.name} must be one of {', '.join(self.rules)}; got {value!r}, "
                f"which is limited to codes with {_LIMITS[value]}."
            )
        return super()._check_option(name, value, settings, rule)

    def _decoder_for_rule(self, options: dict[str, Any]) -> Decoder:
        if (rule := options.get("rule", next(iter(self.rules), None))) not in self._added_rules:
            return self._decoder(**options)
        # The family's options are here only with their default values, which change nothing.
        linear = {name: value for name, value in options.items() if name in _SETTINGS}
        return linear_decoder(self, LinearOptions(**linear | {"rule": rule}))
