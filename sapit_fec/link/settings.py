"""The description of a SAPIT link. It imports no numerical library, so the CLI can read it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sapit_fec.base.errors import SapitError, check_choice, check_flag, check_float, check_int

if TYPE_CHECKING:
    from sapit_fec.fec.contract import Code
    from sapit_fec.link.constellation import Constellation

SCHEMES = ("sapit", "no-ris", "random-phase", "beamforming")

Position = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Link:
    """A MIMO link helped by a reconfigurable surface (RIS), with the paper's values as defaults.

    Attributes:
        power_dbm: Transmit power per antenna.
        tx_antennas: K.
        rx_antennas: M.
        ris_elements: N.
        pilots: N_P, the RIS elements whose phases the receiver knows.
        subblocks: Q, the RIS symbols per element in a block.
        slots: T, the time slots per sub-block.
        tx_mod: The Tx constellation: a name such as "16qam", a file or a `Constellation`.
        ris_mod: The RIS constellation, whose points must have modulus 1.
        tx_code: The Tx code: a spec or a `Code`.
        ris_code: The RIS code.
        direct: Whether the Tx-Rx path exists.
        scheme: What the RIS does: one of `SCHEMES`.
        phase_levels: Phases that a beamforming element can take; None for continuous.
        water_filling: Whether beamforming also optimises the transmit covariance.
        correlation: rho of rho^|i-j|, at the receiver and on both sides of the RIS.
        ris_spacing: Element spacing of a planar RIS in wavelengths, for sinc correlation.
        rician_db: Rician factor of all three paths; None for Rayleigh fading.
        channel_file: A .npz or .mat file with fixed G, F and H, path loss included.
        csi_nmse_db: Normalised MSE of the receiver's channel estimates; None for perfect CSI.
        noise_dbm: Noise power per receive antenna.
        tx_position: In metres.
        rx_position: In metres.
        ris_position: In metres.
        reference_gain_db: Path gain at 1 m.
        ris_exponent: Path-loss exponent of the Tx-RIS and RIS-Rx paths.
        direct_exponent: Path-loss exponent of the Tx-Rx path.
    """

    power_dbm: float = 8.0
    tx_antennas: int = 64
    rx_antennas: int = 512
    ris_elements: int = 512
    pilots: int = 40
    subblocks: int = 1000
    slots: int = 2
    tx_mod: "str | Constellation" = "qpsk"
    ris_mod: "str | Constellation" = "bpsk"
    tx_code: "str | Code" = "conv:171,133"
    ris_code: "str | Code" = "conv:171,133"
    direct: bool = True
    scheme: str = "sapit"
    phase_levels: int | None = None
    water_filling: bool = False
    correlation: float = 0.0
    ris_spacing: float | None = None
    rician_db: float | None = None
    channel_file: str | None = None
    csi_nmse_db: float | None = None
    noise_dbm: float = -90.0
    tx_position: Position = (0.0, 0.0, 1.5)
    rx_position: Position = (0.0, 500.0, 11.5)
    ris_position: Position = (10.0, 490.0, 11.5)
    reference_gain_db: float = -30.0
    ris_exponent: float = 2.2
    direct_exponent: float = 3.5

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("tx_antennas", "rx_antennas", "ris_elements", "subblocks", "slots"):
            keep(name, check_int(name, getattr(self, name), 1))
        keep("pilots", check_int("pilots", self.pilots))
        for name in ("direct", "water_filling"):
            keep(name, check_flag(name, getattr(self, name)))
        for name, (low, high) in _RANGES.items():
            if name not in _OPTIONAL or getattr(self, name) is not None:
                keep(name, check_float(name, getattr(self, name), low, high))
        for name in ("tx_position", "rx_position", "ris_position"):
            keep(name, _check_position(name, getattr(self, name)))
        if self.phase_levels is not None:
            keep("phase_levels", check_int("phase_levels", self.phase_levels, 2, 1 << 16))
        if self.channel_file is not None:
            keep("channel_file", str(self.channel_file))
        check_choice("scheme", self.scheme, SCHEMES)
        self._check_together()

    def _check_together(self) -> None:
        if self.scheme == "sapit" and self.pilots >= self.ris_elements:
            raise SapitError(
                f"pilots ({self.pilots}) must be fewer than the RIS elements "
                f"({self.ris_elements}), or no element is left to carry data."
            )
        if self.scheme == "no-ris" and not self.direct:
            raise SapitError("With no RIS and no direct link nothing reaches the receiver.")
        if len({self.tx_position, self.rx_position, self.ris_position}) < 3:
            raise SapitError("The Tx, the Rx and the RIS must stand at three different positions.")
        if self.channel_file is not None and self._is_structured:
            raise SapitError(
                "channel_file fixes the channel, so correlation, ris_spacing and rician_db "
                "cannot apply; drop them or the file."
            )

    @property
    def _is_structured(self) -> bool:
        return self.correlation > 0 or self.ris_spacing is not None or self.rician_db is not None

    @property
    def is_iid(self) -> bool:
        """Whether the channel entries are independent Rayleigh, as the paper's theory assumes."""
        return not self._is_structured and self.channel_file is None

    @property
    def tx_symbols(self) -> int:
        """Tx symbols in a block, Q T K."""
        return self.subblocks * self.slots * self.tx_antennas

    @property
    def ris_symbols(self) -> int:
        """RIS data symbols in a block, Q (N - N_P)."""
        return self.subblocks * (self.ris_elements - self.pilots)

    def entry_variances(self) -> tuple[float, float, float]:
        """Variances of an entry of G, F and H, for symbols of power 1 and noise of power 1.

        G has columns of unit mean energy; F and H carry the power and the path loss.
        """
        snr = 10 ** ((self.power_dbm - self.noise_dbm) / 10)
        ris_rx = self._path_gain(self.ris_position, self.rx_position, self.ris_exponent)
        tx_ris = self._path_gain(self.tx_position, self.ris_position, self.ris_exponent)
        tx_rx = self._path_gain(self.tx_position, self.rx_position, self.direct_exponent)
        rx = self.rx_antennas
        return 1 / rx, snr * ris_rx * tx_ris * rx, snr * tx_rx if self.direct else 0.0

    def _path_gain(self, start: Position, end: Position, exponent: float) -> float:
        return 10 ** (self.reference_gain_db / 10) * math.dist(start, end) ** -exponent


_RANGES = {
    "power_dbm": (-200.0, 200.0),
    "noise_dbm": (-300.0, 200.0),
    "correlation": (0.0, 0.9999),
    "ris_spacing": (1e-3, 1e3),
    "rician_db": (-100.0, 100.0),
    "csi_nmse_db": (-200.0, 20.0),
    "reference_gain_db": (-200.0, 100.0),
    "ris_exponent": (0.0, 10.0),
    "direct_exponent": (0.0, 10.0),
}
_OPTIONAL = ("ris_spacing", "rician_db", "csi_nmse_db")


def _check_position(name: str, value: object) -> tuple[float, ...]:
    if not isinstance(value, tuple | list) or len(value) != 3:
        raise SapitError(f"{name} must be three coordinates in metres; got {value!r}.")
    return tuple(check_float(name, coordinate, -1e9, 1e9) for coordinate in value)
