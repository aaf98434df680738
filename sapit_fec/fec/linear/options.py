"""The options of the decoders for any short linear code.

docs/glossary.md defines rule.
"""

from dataclasses import dataclass

from sapit_fec.base.settings import setting
from sapit_fec.fec import options


@dataclass(frozen=True)
class LinearOptions(options.DecoderOptions):
    """The rules are exact bitwise MAP and ordered-statistics decoding."""

    rule: str = options.rule("map", "osd")
    order: int = setting(
        2,
        "Ordered-statistics decoding flips up to this many bits of the most reliable basis.",
        high=64,
        title="Order",
        rules=["osd"],
    )


# `fec.registry` collects these for the flags. The key names the codes in their help.
OPTIONS = {"short linear": LinearOptions}
