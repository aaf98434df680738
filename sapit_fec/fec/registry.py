"""The families of codes. It imports no numerical library, so that `--help` can read it.

A folder here is found by its `family.py`, whose `FAMILIES` builds codes from specs, and by its
`options.py`, whose `OPTIONS` gives each decoder's dataclass of options under a word for its codes.
"""

from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from sapit_fec.base.settings import Setting, declared

if TYPE_CHECKING:
    from sapit_fec.fec.loading.request import Family


@cache
def families() -> "dict[str, Family]":
    """Each family, by the word that starts its specs."""
    return {
        name: family for module in _modules("family") for name, family in module.FAMILIES.items()
    }


@cache
def decoder_settings() -> dict[str, Setting]:
    """Every option of the built-in decoders. Each decoder has its own default and bounds."""
    owners: dict[str, dict[str, Setting]] = {}
    for module in _modules("options"):
        for codes, options in module.OPTIONS.items():
            for name, one in declared(options).items():
                owners.setdefault(name, {})[codes] = one
    return {name: _merged(settings) for name, settings in owners.items()}


def _modules(name: str) -> list[ModuleType]:
    paths = sorted(Path(__file__).parent.glob(f"*/{name}.py"))
    return [import_module(f"{__package__}.{path.parent.name}.{name}") for path in paths]


def _merged(settings: dict[str, Setting]) -> Setting:
    first = next(iter(settings.values()))
    lists = {codes: ", ".join(one.choices) for codes, one in settings.items()}
    if len(set(lists.values())) > 1:
        words = "; ".join(f"{codes}: {choices}" for codes, choices in lists.items())
    else:
        words = ", ".join(first.choices)
    return replace(
        first,
        default=None,
        help=f"{first.help} {words}." if words else first.help,
        low=None,
        high=None,
        choices=tuple(dict.fromkeys(word for one in settings.values() for word in one.choices)),
        rules=(),
    )
