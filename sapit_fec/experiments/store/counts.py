"""Error counts. They add up over runs, and hold what the confidence intervals need."""

from dataclasses import dataclass, fields

from sapit_fec.experiments.store.intervals import Interval, binomial_interval, rate_interval


@dataclass(frozen=True, kw_only=True)
class Counts:
    """What happened to one stream in some blocks.

    A block is the independent trial: one channel draw of the SAPIT link, or else one frame.

    Attributes:
        bits: Information bits sent.
        bit_errors: Those decoded wrongly.
        frames: Codewords sent.
        frame_errors: Those with a wrong information bit.
        blocks: Blocks sent.
        diverged: Those in which the receiver diverged. Their errors are counted like any other.
        turbo_iterations: Iterations of the turbo loop, summed over the blocks.
        bit_errors_sq: The square of each block's bit errors, summed over the blocks.
        frame_errors_sq: The same for frame errors.
        seconds: Wall time, with start-up and compilation.
        core_seconds: The time that workers spent simulating.
        decoder_iterations: Iterations of the decoder on a channel for one code, summed.
        iterated_frames: The frames in that sum.
        crc_frames: The frames whose CRC was checked.
        undetected_errors: Those that were wrong although their CRC held.
    """

    bits: int = 0
    bit_errors: int = 0
    frames: int = 0
    frame_errors: int = 0
    blocks: int = 0
    diverged: int = 0
    turbo_iterations: int = 0
    bit_errors_sq: int = 0
    frame_errors_sq: int = 0
    seconds: float = 0.0
    core_seconds: float = 0.0
    decoder_iterations: int = 0
    iterated_frames: int = 0
    crc_frames: int = 0
    undetected_errors: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(**{name: getattr(self, name) + getattr(other, name) for name in COUNT_NAMES})

    @property
    def ber(self) -> float:
        """The bit error rate."""
        return self.bit_errors / max(self.bits, 1)

    @property
    def fer(self) -> float:
        """The frame error rate."""
        return self.frame_errors / max(self.frames, 1)

    @property
    def mean_iterations(self) -> float | None:
        """Of the turbo loop in a block, or else of an iterative decoder on a frame."""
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
        """The top of the BER's interval if bits erred independently: what the run can resolve.

        It stands for a point without errors, which says nothing about the size of a burst.
        """
        return binomial_interval(self.bit_errors, self.bits)[1]

    @property
    def fer_interval(self) -> Interval:
        """A 95% interval for the FER that allows for the frames of a block failing together."""
        return rate_interval(
            self.frame_errors, self.frames, self.blocks, self.frame_errors_sq, self.frame_errors
        )


COUNT_NAMES = tuple(field.name for field in fields(Counts))
