"""The options of the trellis decoders."""

from dataclasses import dataclass

from sapit_fec.base.settings import check_settings
from sapit_fec.fec import options


@dataclass(frozen=True)
class TrellisOptions:
    rule: str = options.rule("map", "max-log", "log-map", "viterbi")
    precision: str = options.precision("float32", "int16", "int8", rules=["max-log", "viterbi"])

    def __post_init__(self) -> None:
        check_settings(self)


OPTIONS = {"convolutional": TrellisOptions}
