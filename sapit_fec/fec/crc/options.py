"""The options of a CRC's decoder."""

from dataclasses import dataclass

from sapit_fec.base.settings import check_settings
from sapit_fec.fec import options


@dataclass(frozen=True)
class CrcOptions:
    """The option `rule` names the decoding algorithm, and the only one is error detection."""

    rule: str = options.rule("detect")

    def __post_init__(self) -> None:
        check_settings(self)


# fec/registry.py collects these. The key is the name that `--help` gives the codes.
OPTIONS = {"CRC": CrcOptions}
