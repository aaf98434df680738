"""The binary Golay codes."""

from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.algebraic.cyclic import BinaryCyclicCode

_GENERATOR = 0b1010_1110_0011  # x^11 + x^9 + x^7 + x^6 + x^5 + x + 1


class GolayCode(BinaryCyclicCode):
    """The (23,12) code or the extended (24,12) code, shortened if k is below 12."""

    def __init__(self, n: int, k: int, *, name: str | None = None) -> None:
        if not 1 <= k <= 12 or n - k not in (11, 12):
            near = min(max(k, 1), 12)
            raise SapitError(
                f"There is no golay:{n},{k}: k is at most 12, with 11 or 12 parity bits. "
                f"Nearest: golay:{near + 11},{near} and golay:{near + 12},{near}."
            )
        super().__init__(n, _GENERATOR, t=3, extended=n - k == 12, name=name or f"golay:{n},{k}")

    def describe(self) -> dict[str, Any]:
        family = "extended Golay" if self.extended else "Golay"
        return super().describe() | {"family": family, "shortened": 12 - self.k}
