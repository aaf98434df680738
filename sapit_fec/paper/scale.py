"""The paper's two test links, and how much work a reproduction puts into them.

docs/paper.md describes the paper and its figures. docs/glossary.md defines the SAPIT link, RIS,
block and sub-block.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

FIGURES = ("mse", "ber", "rates")
# The settings in which each link differs from the default link, which is the coded one.
LINKS: dict[str, dict[str, Any]] = {
    "uncoded": {"tx_code": "none", "ris_code": "none", "direct": False},
    "coded": {},
}
LINK_TITLES = {"uncoded": "Uncoded, no direct link", "coded": "Coded, with direct link"}


@dataclass(frozen=True, kw_only=True)
class Scale:
    """The sizes of a reproduction. The defaults are the full size.

    Attributes:
        subblocks: Q, the sub-blocks in a block of the SAPIT link.
        blocks: Blocks, each over a new channel, at each simulated power of the SAPIT link.
        beamforming_subblocks: Q for the baseline in which the RIS beamforms and sends no data. Its
            error rate is high and does not depend on Q, so a short block measures it well.
        beamforming_blocks: Blocks at each simulated power of that baseline.
        elements: The numbers of RIS elements, N, in the figure of rates.
        link: Settings that replace the paper's in every figure.
    """

    subblocks: int = 1000
    blocks: int = 6
    beamforming_subblocks: int = 100
    beamforming_blocks: int = 2
    elements: tuple[int, ...] = tuple(range(100, 801, 100))
    link: Mapping[str, Any] = field(default_factory=dict)


FULL = Scale()
QUICK = Scale(
    subblocks=200,
    blocks=2,
    beamforming_subblocks=10,
    beamforming_blocks=1,
    elements=(200, 400, 800),
)
