"""The options of the loop between the decoders of two codes."""

from dataclasses import dataclass

from sapit_fec.fec import options


@dataclass(frozen=True)
class LoopOptions(options.DecoderOptions):
    """`scale` multiplies the extrinsic LLRs. By default it is 0.8 in a product code, and else 1."""

    iterations: int = options.iterations(default=8, high=10_000)
    early_stop: bool = options.early_stop()
    scale: float | None = options.scale(low=0)


# `fec.registry` collects these for the flags. The key names the codes in their help.
OPTIONS = {"product and concatenated": LoopOptions}
