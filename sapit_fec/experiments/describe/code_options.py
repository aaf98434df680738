"""Options of a code, such as `crc`, that are given as settings so that they can be swept.

Each is written into the text of the code's spec before the code is built. The point then has the
same hash as one whose spec had the option from the start. The prefixes `tx` and `ris` stand for
the transmitter and the reconfigurable intelligent surface of the SAPIT link (docs/link.md).

The modules of `fec` are imported inside the functions, to keep `--help` fast.

docs/glossary.md defines setting, spec, family, point and hash; docs/development.md defines setup.
"""

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.experiments.describe.setups import Setup

CODE_PREFIXES = ("code", "tx_code", "ris_code")


@cache
def code_option_names() -> frozenset[str]:
    """The options of all built-in families, and those of the interleavers in a concatenation."""
    from sapit_fec.fec.loading.compounds import STAGE_OPTIONS
    from sapit_fec.fec.loading.request import families

    return frozenset(STAGE_OPTIONS).union(*(family.options for family in families().values()))


def plugin_option_keys(setups: Iterable[Setup]) -> frozenset[str]:
    """The keys that may be meant for a user's decoder, receiver or channel, and not for a code."""
    from sapit_fec.fec.loading.compounds import read_spec

    keys: set[str] = set()
    for setup in setups:
        # The options of the receiver and the settings of the channel never go to a code.
        keys |= {*setup.receiver_options, *setup.type.settings}
        candidates = {key for key in setup.options if is_code_option(key)} - keys
        specs = [setup.values[setting] for setting in setup.code_settings]
        if candidates and any(not isinstance(s, str) or read_spec(s).has_plugin() for s in specs):
            keys |= {key for key in candidates if key.rpartition(".")[0] not in CODE_PREFIXES}
    return frozenset(keys)


def with_code_options(setup: Setup, skipped: Collection[str]) -> tuple[Setup, dict[str, Any]]:
    """Return the setup with its code options moved into the specs, and those options.

    `code.NAME`, `tx_code.NAME` and `ris_code.NAME` always go into that spec. `NAME`, `tx.NAME` and
    `ris.NAME` go into each spec that has such an option. The `skipped` keys stay where they are.
    """
    from sapit_fec.fec.loading.compounds import read_spec
    from sapit_fec.fec.routing import keys_by_name

    candidates = [key for key in setup.options if key in setup.given and is_code_option(key)]
    candidates = [key for key in candidates if key not in skipped]
    if not candidates:
        return setup, {}
    specs = {setting: setup.values[setting] for setting in setup.code_settings}
    taken = {}
    for setting in specs:
        # Such as "", "tx" and "tx_code". A key with a later prefix overrides one with an earlier.
        prefixes = "", setting.removesuffix("_code"), setting
        # rpartition(".")[::2] splits "tx.crc" into its prefix and its name.
        keys = keys_by_name({key: key.rpartition(".")[::2] for key in candidates}, prefixes)
        for name, key in keys.items():
            if not isinstance(specs[setting], str):
                raise SapitError(f"{key} needs a code that is given as a spec, not as an object.")
            word = _option_word(name, setup.options[key])
            written = read_spec(specs[setting]).with_option(name, word)
            if written or key.startswith(f"{setting}."):
                specs[setting] = written or f"{specs[setting]} {word}"
                taken[key] = setup.options[key]
    # An option that went into a spec is set to None, which counts as not given.
    return setup.changed(specs | dict.fromkeys(taken)), taken


def code_option_hints(setup: Setup) -> dict[str, str]:
    """For each option that looks like a code's, text for the error if nothing accepts it."""
    hints = {}
    for key in setup.options:
        if (name := key.rpartition(".")[2]) in code_option_names():
            spellings = " or ".join(f"{setting}.{name}" for setting in setup.code_settings)
            hints[key] = f" To pass it to the code, write the option as {spellings}."
    return hints


def is_code_option(key: str) -> bool:
    """Whether a key has the prefix of a code, or the name of a built-in code's option."""
    prefix, _, name = key.rpartition(".")
    return prefix in CODE_PREFIXES or name in code_option_names()


def _option_word(name: str, value: Any) -> str:
    """The option as a spec spells it. A list is one value, as in rv=0,2."""
    from sapit_fec.fec.loading.spec_text import Spec

    value = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
    if words := Spec("", {name: value}).option_words():
        return words[0]
    raise SapitError(f"The code option {name} must be a number or text; got {value!r}.")
