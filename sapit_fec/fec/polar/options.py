"""The options of the polar decoders.

docs/glossary.md defines rule.
"""

from dataclasses import dataclass
from typing import Any

from sapit_fec.base.settings import setting
from sapit_fec.fec import options


def list_size() -> Any:
    text = "The number of paths that a list decoder keeps."
    return setting(8, text, low=1, high=4096, title="List size", rules=["scl"])


def rest() -> Any:
    text = "How soft output splits the probability mass outside the list between bit values."
    return setting("auto", text, choices=("auto", "traced", "input"), rules=["scl"])


@dataclass(frozen=True)
class PolarOptions(options.DecoderOptions):
    """The rules are SC list decoding, successive cancellation (SC) and soft cancellation.

    `rest` concerns the rest of the codewords, those outside the list. "traced" computes the
    marginals of their probability mass by tracing the pruned paths (see `marginals.py`). "input"
    divides it between a bit's values as the bit's input LLR does. "auto" means "traced", except
    that a product code with a fixed `scale` on its extrinsic LLRs takes "input".

    An option with `rules` applies only to those rules.
    """

    rule: str = options.rule("scl", "sc", "scan")
    list_size: int = list_size()
    adaptive: bool = setting(
        False, "Whether only frames that fail their CRC get the whole list.", rules=["scl"]
    )
    rest: str = rest()
    iterations: int = options.iterations(default=4, high=1000, rules=["scan"])
    early_stop: bool = options.early_stop(rules=["scan"])


# `fec/registry.py` collects the decoder options of every family from this table.
OPTIONS = {"polar": PolarOptions}
