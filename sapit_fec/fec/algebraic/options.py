"""The options of the algebraic decoders.

docs/glossary.md defines rule.
"""

from dataclasses import dataclass

from sapit_fec.base.settings import setting
from sapit_fec.fec import options

MAX_POSITIONS = 15


@dataclass(frozen=True)
class AlgebraicOptions(options.DecoderOptions):
    """The rule "algebraic" gives decisions only, and "chase" gives soft output."""

    rule: str = options.rule("algebraic", "chase")
    positions: int = setting(
        5,
        "The number of least reliable bits that Chase decoding tests with both values.",
        high=MAX_POSITIONS,
        title="Chase positions",
        rules=["chase"],
    )


# `fec.registry` collects these for the flags. The key names the codes in their help.
OPTIONS = {"BCH and Reed-Solomon": AlgebraicOptions}
