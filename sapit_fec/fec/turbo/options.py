"""The options of the turbo decoder."""

from dataclasses import dataclass

from sapit_fec.fec import options


@dataclass(frozen=True)
class TurboOptions(options.DecoderOptions):
    """The options that docs/decoders.md explains under "Turbo codes".

    The first of several choices is the default. The integer precisions are allowed only with the
    listed `rules`.
    """

    rule: str = options.rule("map", "max-log")
    iterations: int = options.iterations(default=8, high=10_000)
    early_stop: bool = options.early_stop()
    scale: float | None = options.scale(low=0)
    precision: str = options.precision("float32", "int16", "int8", rules=["max-log"])

    @property
    def extrinsic_scale(self) -> float:
        """The factor on the exchanged extrinsic LLRs: `scale`, or the default of the rule."""
        default = 1.0 if self.rule == "map" else 0.75
        return default if self.scale is None else self.scale


# `fec/registry.py` collects the decoder options of every family from this table.
OPTIONS = {"turbo": TurboOptions}
