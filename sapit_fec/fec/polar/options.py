"""The options of the polar decoders."""

from dataclasses import dataclass

from sapit_fec.base.settings import check_settings, setting
from sapit_fec.fec import options


@dataclass(frozen=True)
class PolarOptions:
    """The rules are successive cancellation with a list, without one, and soft cancellation."""

    rule: str = options.rule("scl", "sc", "scan")
    list_size: int = setting(
        8,
        "The paths that a list decoder keeps.",
        low=1,
        high=4096,
        title="List size",
        rules=["scl"],
    )
    adaptive: bool = setting(
        False, "Whether only frames that fail their CRC get the whole list.", rules=["scl"]
    )
    rest: str = setting(
        "traced",
        "How soft output divides the probability of the words that are not listed.",
        choices=("traced", "input"),
        rules=["scl"],
    )
    iterations: int = options.iterations(4, 1000, rules=["scan"])
    early_stop: bool = options.early_stop(rules=["scan"])

    def __post_init__(self) -> None:
        check_settings(self)


OPTIONS = {"polar": PolarOptions}
