"""The receiver's settings. It imports no numerical library, so the CLI can read it."""

from dataclasses import dataclass

from sapit_fec.base.errors import check_choice, check_float, check_int

RECEIVERS = ("amp", "ep", "tmp", "oracle", "lmmse", "sionna-lmmse")
DECODINGS = ("joint", "separate")


@dataclass(frozen=True, kw_only=True)
class ReceiverOptions:
    """Which receiver runs, and when its turbo loop stops.

    Attributes:
        receiver: One of `RECEIVERS`. None picks "amp" for SAPIT and "lmmse" for other schemes.
        decoding: "joint" decodes in every iteration, "separate" once after the detector ends.
        turbo_iterations: The most iterations of the turbo loop.
        tolerance: The loop stops once its variances change by less than this fraction from one
            iteration to the next. 0 runs every iteration.
    """

    receiver: str | None = None
    decoding: str = "joint"
    turbo_iterations: int = 100
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if self.receiver is not None:
            check_choice("receiver", self.receiver, RECEIVERS)
        check_choice("decoding", self.decoding, DECODINGS)
        check_int("turbo_iterations", self.turbo_iterations, 1)
        check_float("tolerance", self.tolerance, 0.0, 1.0)
