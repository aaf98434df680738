"""The options of the trellis decoders."""

from dataclasses import dataclass

from sapit_fec.fec import options


@dataclass(frozen=True)
class TrellisOptions(options.DecoderOptions):
    """`rule` is the algorithm, and `precision` its number format. The first choice is the default.

    "map" and "log-map" are the exact BCJR algorithm, on probabilities and on their logarithms; see
    `TrellisDecoder`. The integer precisions are allowed only with the listed `rules`.
    """

    rule: str = options.rule("map", "max-log", "log-map", "viterbi")
    precision: str = options.precision("float32", "int16", "int8", rules=["max-log", "viterbi"])


# `fec/registry.py` collects the decoder options of every family from this table.
OPTIONS = {"convolutional": TrellisOptions}
