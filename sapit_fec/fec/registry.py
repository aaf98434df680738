"""The families of codes. It imports no numerical library, so that `--help` can read it.

Each folder here with a `family.py` is a family, and `FAMILIES` in that module builds its codes from
specs. In its `options.py`, `OPTIONS` maps a label such as "polar" to a dataclass of decoder
options. `--help` shows the label beside the choices that these decoders have.

docs/glossary.md defines family, spec and rule.
"""

from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from sapit_fec.base.settings import Setting, declared


@cache
def decoder_settings() -> dict[str, Setting]:
    """Every option of the built-in decoders. Each decoder has its own default and bounds."""
    by_name: dict[str, dict[str, Setting]] = {}
    for module in family_modules("options"):
        for label, options in module.OPTIONS.items():
            for name, one in declared(options).items():
                by_name.setdefault(name, {})[label] = one
    return {name: _merged(settings) for name, settings in by_name.items()}


def family_modules(name: str) -> list[ModuleType]:
    """Import the module of this name from each family's folder."""
    paths = sorted(Path(__file__).parent.glob(f"*/{name}.py"))
    return [import_module(f"{__package__}.{path.parent.name}.{name}") for path in paths]


def _merged(settings: dict[str, Setting]) -> Setting:
    """One declaration for an option that several families have, with the choices of all."""
    first = next(iter(settings.values()))
    choices_by_label = {label: ", ".join(one.choices) for label, one in settings.items()}
    if len(set(choices_by_label.values())) > 1:
        choices_text = "; ".join(f"{label}: {text}" for label, text in choices_by_label.items())
    else:
        choices_text = ", ".join(first.choices)
    return replace(
        first,
        default=None,
        help=f"{first.help} {choices_text}." if choices_text else first.help,
        low=None,
        high=None,
        choices=tuple(dict.fromkeys(word for one in settings.values() for word in one.choices)),
        rules=(),  # It is not restricted to any decoding rule.
    )
