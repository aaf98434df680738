"""The options of a CRC's decoder."""

from dataclasses import dataclass

from sapit_fec.base.settings import check_settings
from sapit_fec.fec import options


@dataclass(frozen=True)
class CrcOptions:
    rule: str = options.rule("detect")

    def __post_init__(self) -> None:
        check_settings(self)


OPTIONS = {"CRC": CrcOptions}
