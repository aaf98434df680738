"""The options of the loop between the decoders of two codes."""

from dataclasses import dataclass

from sapit_fec.base.settings import check_settings
from sapit_fec.fec import options


@dataclass(frozen=True)
class LoopOptions:
    """Unless given, `scale` is 0.8 in a product code and 1 in a concatenation."""

    iterations: int = options.iterations(8, 10_000)
    early_stop: bool = options.early_stop()
    scale: float | None = options.scale(0)

    def __post_init__(self) -> None:
        check_settings(self)


OPTIONS = {"product and concatenated": LoopOptions}
