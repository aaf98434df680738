"""The options of a CRC's decoder."""

from dataclasses import dataclass

from sapit_fec.fec import options


@dataclass(frozen=True)
class CrcOptions(options.DecoderOptions):
    """The option `rule` names the decoding algorithm, and the only one is error detection."""

    rule: str = options.rule("detect")


# fec/registry.py collects these. The key is the name that `--help` gives the codes.
OPTIONS = {"CRC": CrcOptions}
