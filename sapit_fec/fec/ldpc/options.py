"""The options of belief propagation."""

from dataclasses import dataclass

from sapit_fec.base.settings import setting
from sapit_fec.fec import options


@dataclass(frozen=True)
class BpOptions(options.DecoderOptions):
    """The rules are sum-product (spa), normalised min-sum (nms) and offset min-sum (oms).

    If they are not given, the scale of nms is 0.8 and the offset of oms is 0.5.
    """

    rule: str = options.rule("spa", "nms", "oms")
    schedule: str = setting("layered", "The order of the checks.", choices=("layered", "flooding"))
    iterations: int = options.iterations(default=50, high=1_000_000)
    early_stop: bool = options.early_stop()
    scale: float | None = options.scale(low=0.01, rules=["nms"])
    # The upper limit keeps the offset below 7.75, the largest message in int8.
    offset: float | None = setting(
        None, "The offset of offset min-sum.", kind="float", low=0, high=7, rules=["oms"]
    )
    precision: str = options.precision("float32", "int16", "int8", rules=["nms", "oms"])


# fec/registry.py collects these. The key is the name that `--help` gives the codes.
OPTIONS = {"LDPC": BpOptions}
