"""Words that the literature uses interchangeably, and that users may therefore type either way.

An alias also counts as a word within a longer name, so `target_bler` means `target_fer`. Flags,
and keywords that pass through `arguments.checked_keywords`, accept aliases automatically. Code that
takes such a word as a value calls `resolve_alias`. Results, their hashes (see docs/glossary.md) and
messages keep one spelling, whichever was typed.
"""

from collections.abc import Collection, Mapping
from typing import Any

from sapit_fec.base.errors import SapitError

ALIASES = {"bler": "fer", "erasure": "bec", "turbo": "demap"}
"""Each alias, and the word that it stands for. Iterative demapping is one kind of turbo loop."""


def aliases_of(name: str) -> list[str]:
    """The other spellings of a name: "target_fer" gives ["target_bler"]."""
    pairs = [(word, alias) for alias, word in ALIASES.items() if word in name.split("_")]
    return [_replace_words(name, {word: alias}) for word, alias in pairs]


def resolve_alias(name: Any, known: Collection[str]) -> Any:
    """The known name that means the same as `name`. If there is none, `name` itself."""
    if not isinstance(name, str) or name in known:
        return name
    meaning = _replace_words(name, ALIASES)
    return next((other for other in known if _replace_words(other, ALIASES) == meaning), name)


def resolve_keys(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """A copy of `given` whose keys have passed through `resolve_alias`."""
    resolved = {}
    for key, value in given.items():
        name = resolve_alias(key, known)
        if name != key and name in given:
            raise SapitError(f"{key} is another name for {name}; give only one of them.")
        resolved[name] = value
    return resolved


def _replace_words(name: str, replacements: Mapping[str, str]) -> str:
    return "_".join(replacements.get(word, word) for word in name.split("_"))
