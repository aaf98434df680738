"""Sharing one set of decoder options among several codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code


def options_for(code: Code, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that the code's decoder has a use for."""
    settings = code.option_settings()
    rule = options.get("rule")
    if code.rules and rule not in code.rules:
        rule = code.rules[0]
    return {
        name: value
        for name, value in options.items()
        if name in settings and settings[name].applies(value, rule)
    }


def share_options(codes: Sequence[Code], options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Give each code the options that it takes. An option that no code takes is an error.

    One set of flags can then serve a convolutional code on one stream and an LDPC code on the
    other.
    """
    shares = [options_for(code, options) for code in codes]
    for name in options:
        if not any(name in share for share in shares):
            refuse_option(codes, name, options)
    return shares


def refuse_option(codes: Sequence[Code], name: str, options: Mapping[str, Any]) -> NoReturn:
    """Raise the error of the code that comes closest to taking an option."""
    closest = max(codes, key=lambda code: name in code.decoder_options)
    closest.decoder(**options_for(closest, options) | {name: options[name]})
    raise SapitError(f"The decoder of {closest.name} has no use for {name}={options[name]}.")
