"""Error counts, which add up over runs and hold what the confidence intervals need.

Each field of `Counts` is a column of the results. The result file, merging, `Result.as_dict`, JSON,
the exports and the tables all take their columns from these fields. To add a column, declare a
field with `_column`, and have a simulator return its value for each block under the field's name.

docs/glossary.md defines export, point, stream and the SAPIT link.
"""

from dataclasses import dataclass, field, fields
from typing import Any

from sapit_fec.experiments.store.intervals import Interval, binomial_interval, rate_interval


@dataclass(frozen=True)
class CountColumn:
    """How a field of `Counts` is stored and shown.

    Attributes:
        since_format: The first format version of the result file that has the column. A
            released format never changes, so a new column takes the next version, in which new
            files are written.
        heading: Its heading in tables. A count that has one is exported too.
        out_of: For a count that only some runs measure, the field with the number of frames on
            which it was measured. Where that is 0, the count is reported as None. A new count
            usually needs one, since it is read as 0 from the rows of older formats.
    """

    since_format: int = 1
    heading: str = ""
    out_of: str = ""


def _column(**attributes: Any) -> Any:
    """Declare a count that starts at 0, with these attributes of `CountColumn`."""
    return field(default=0, metadata=attributes)


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The counts of one stream over some blocks.

    A block is the independent trial: all frames sent over one channel realisation of the SAPIT
    link, or else one frame. The SAPIT link has up to two streams, and any other channel has one.

    Attributes:
        bits: Information bits sent.
        bit_errors: Information bits that were decoded wrongly.
        frames: Codewords sent.
        frame_errors: Frames with at least one wrong information bit.
        blocks: Blocks sent.
        diverged: Blocks in which the receiver's estimates contradict the received signal. Their
            errors are counted like any other.
        turbo_iterations: Iterations between the detector and the decoders, summed over the blocks.
        bit_errors_sq: The square of each block's bit errors, summed over the blocks.
        frame_errors_sq: The same for frame errors.
        seconds: Wall time, with start-up and compilation.
        core_seconds: The time that workers spent simulating.
        decoder_iterations: Decoder iterations, summed over the frames, except on the SAPIT link.
        iterated_frames: The frames in that sum.
        crc_frames: The frames whose CRC was checked.
        undetected_errors: Frames that were wrong although they passed their CRC.
    """

    bits: int = 0
    bit_errors: int = 0
    frames: int = 0
    frame_errors: int = 0
    blocks: int = 0
    diverged: int = _column(heading="diverged")
    turbo_iterations: int = 0
    bit_errors_sq: int = 0
    frame_errors_sq: int = 0
    seconds: float = 0.0
    core_seconds: float = 0.0
    decoder_iterations: int = _column(since_format=2)
    iterated_frames: int = _column(since_format=2)
    crc_frames: int = _column(since_format=2)
    undetected_errors: int = _column(since_format=2, heading="undetected", out_of="crc_frames")

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: getattr(self, name) + getattr(other, name) for name in COUNTS})

    @property
    def ber(self) -> float:
        """The bit error rate."""
        return self.bit_errors / max(self.bits, 1)

    @property
    def fer(self) -> float:
        """The frame error rate."""
        return self.frame_errors / max(self.frames, 1)

    @property
    def bler(self) -> float:
        """Another name for `fer`. This block error rate counts frames, not `blocks`."""
        return self.fer

    @property
    def mean_iterations(self) -> float | None:
        """The mean of the turbo iterations in a block, or else of the decoder's on a frame."""
        if self.turbo_iterations:
            return self.turbo_iterations / self.blocks
        return self.decoder_iterations / self.iterated_frames if self.iterated_frames else None

    @property
    def ber_interval(self) -> Interval:
        """A 95% interval for the BER that allows for errors coming in bursts."""
        return rate_interval(
            self.bit_errors, self.bits, self.blocks, self.bit_errors_sq, self.frame_errors
        )

    @property
    def ber_bound(self) -> float:
        """The upper end of the BER's 95% interval if bit errors were independent.

        It is shown for a point without errors, where the size of an error burst is unknown.
        """
        return binomial_interval(self.bit_errors, self.bits)[1]

    @property
    def fer_interval(self) -> Interval:
        """A 95% interval for the FER that allows for the frames of a block failing together."""
        return rate_interval(
            self.frame_errors, self.frames, self.blocks, self.frame_errors_sq, self.frame_errors
        )


COUNTS = {count.name: CountColumn(**count.metadata) for count in fields(Counts)}
"""The declaration of each field of `Counts`, in the order of the result file."""
