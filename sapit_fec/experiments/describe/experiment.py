"""The description of an experiment, which flags, TOML files and Python all fill in.

docs/glossary.md defines setting, sweep, curve, stop rule, spec, plug-in and the SAPIT link. A setup
(setups.py) holds the settings of one point.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sapit_fec.base.aliases import resolve_keys
from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.base.unused import warn_unused
from sapit_fec.experiments.describe.sweeps import Sweep, expand
from sapit_fec.link.settings import Link, warn_about

MAX_SEED = 2**63 - 1


@dataclass(frozen=True, init=False)
class Experiment:
    """What to simulate: a channel, its settings, and variants of them to compare.

    Args:
        channel: A name such as "sapit", "awgn" or "bsc"; a `Link`; or a `BitChannel` of your own,
            as a class, an object or a spec such as "my.py:MyChannel".
        variants: A label for each variant, and the settings that it changes.
        label: A name for the curves in tables and legends. It has no effect on the outcome.
        axis: The setting along a curve. By default the channel's usual axis, such as the power or
            Eb/N0, if that is swept, and otherwise the first numeric setting that is swept.
        seed: The seed of the data, the channels and the noise.
        **settings: Settings of the link, the receiver, the code and the decoder, and stop rules,
            named like the flags. A list, or a range such as "5:1:8" (start, step, last value),
            sweeps a setting; several give every combination. `options` is a table of options for
            the codes, decoders, receiver or channel, plug-ins included, and these sweep too.

    >>> experiment = Experiment("awgn", ebn0="1:0.5:2", rule=["map", "max-log"], max_frames=100)
    >>> [len(sweep.setups) for sweep in experiment.sweeps]
    [3, 3]
    """

    sweeps: tuple[Sweep, ...]
    seed: int

    def __init__(
        self,
        channel: Any,
        *,
        variants: Mapping[str, Mapping[str, Any]] | None = None,
        label: str = "",
        axis: str | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        variants = variants or {"": {}}
        if not isinstance(variants, Mapping) or not all(
            isinstance(changes, Mapping) for changes in variants.values()
        ):
            raise SapitError('variants must map labels to settings, like {"fast": {"rule": ...}}.')
        if isinstance(channel, Link) and settings.get("link") not in (None, channel):
            warn_user("channel has no effect beside the Link in link=.")
        sweeps: list[Sweep] = []
        for name, changes in variants.items():
            full_label = " ".join(f"{label or ''} {name}".split())
            sweeps += expand(overlaid({"channel": channel, **settings}, changes), full_label, axis)
        object.__setattr__(self, "sweeps", tuple(sweeps))
        object.__setattr__(self, "seed", check_int("seed", seed, 0, MAX_SEED))
        setups = [setup for sweep in sweeps for setup in sweep.setups]
        warn_unused(*(setup.unused() for setup in setups))
        # Each SAPIT link, with the settings given for it, is checked for settings without effect.
        warn_about([pair for setup in setups for pair in setup.given_links()])

    def __repr__(self) -> str:
        setups = [setup for sweep in self.sweeps for setup in sweep.setups]
        channels = ", ".join(dict.fromkeys(setup.type.name for setup in setups))
        axes = ", ".join(dict.fromkeys(sweep.axis for sweep in self.sweeps))
        curves = f"{len(self.sweeps)} curve{'s' * (len(self.sweeps) > 1)}"
        points = f"{len(setups)} point{'s' * (len(setups) > 1)}"
        return f"<Experiment on {channels}: {curves} along {axes}, {points}>"


def overlaid(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes. Each replaces the setting or the option of the same name."""
    settings = resolve_keys(settings, changes)
    old_options, new_options = settings.get("options") or {}, changes.get("options") or {}
    if not (isinstance(old_options, Mapping) and isinstance(new_options, Mapping)):
        return {**settings, **changes}
    kept = {key: value for key, value in settings.items() if key not in new_options}
    kept_options = {key: value for key, value in old_options.items() if key not in changes}
    return {**kept, **changes, "options": {**kept_options, **new_options}}
