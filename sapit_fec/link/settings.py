"""The description of a SAPIT link. It imports no numerical library, so the CLI can read it.

docs/link.md describes the SAPIT link, its Tx and RIS streams, and its notation. docs/glossary.md
defines "the paper", spec, sweep, sub-block, block, draw and channel file.
"""

import inspect
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sapit_fec.base.arguments import checked_keywords
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.settings import DerivedSetting, check_settings, setting
from sapit_fec.base.unused import Case, given_names, warn_unused
from sapit_fec.link.unused_settings import unused_settings

if TYPE_CHECKING:
    from sapit_fec.fec.contract import Code
    from sapit_fec.link.constellation import Constellation
    from sapit_fec.link.draws import Draws

SCHEMES = ("sapit", "no-ris", "random-phase", "beamforming")

_SIZES = {"tx_antennas", "rx_antennas", "ris_elements"}

Position = tuple[float, float, float]


def _position(*default: float) -> Any:
    return setting(default, "In metres.", kind="position")


def _exponent(default: float, paths: str) -> Any:
    return setting(default, f"Path-loss exponent of the {paths}.", low=0, high=10)


def _not_in_repr(field: Any) -> Any:
    """Keep a field out of a link's repr, since stored checkpoints use that repr as a key."""
    field.repr = False
    return field


@dataclass(frozen=True, kw_only=True)
class _LinkFields:
    """The fields of `Link`, which is a subclass so that it can have its own constructor."""

    power_dbm: float = setting(
        8.0,
        "Transmit power per antenna.",
        low=-200,
        high=200,
        title="Transmit power per antenna (dBm)",
    )
    tx_antennas: int = setting(64, "Transmit antennas, K.", low=1, title="Transmit antennas, $K$")
    rx_antennas: int = setting(512, "Receive antennas, M.", low=1, title="Receive antennas, $M$")
    ris_elements: int = setting(512, "RIS elements, N.", low=1, title="RIS elements, $N$")
    pilots: int = setting(40, "RIS elements that carry pilots.", title="Pilot elements, $N_P$")
    subblocks: int = setting(1000, "Sub-blocks in a block, Q.", low=1, title="Sub-blocks, $Q$")
    slots: int = setting(
        2, "Time slots in a sub-block, T.", low=1, title="Slots per sub-block, $T$"
    )
    tx_mod: "str | Constellation" = setting(
        "qpsk", "Tx constellation, such as 16qam, or a file.", kind="constellation"
    )
    ris_mod: "str | Constellation" = setting(
        "bpsk", "RIS constellation, such as 8psk.", kind="constellation"
    )
    tx_code: "str | Code" = setting(
        "conv:171,133", "Tx code: a spec, a catalogue name or a file.", kind="code"
    )
    ris_code: "str | Code" = setting("conv:171,133", "RIS code.", kind="code")
    direct: bool = setting(True, "The direct Tx-Rx path.")
    scheme: str = setting("sapit", "What the RIS does.", choices=SCHEMES)
    phase_levels: int | None = setting(
        None,
        "Phases of a beamforming element.",
        kind="int",
        low=2,
        high=1 << 16,
        unset="continuous",  # The word that stands for None.
    )
    water_filling: bool = setting(False, "Let beamforming optimise the transmit covariance.")
    correlation: float = setting(
        0.0,
        "rho of the exponential antenna and RIS correlation.",
        low=0,
        high=0.9999,
        title=r"Correlation, $\rho$",
    )
    ris_spacing: float | None = setting(
        None,
        "Element spacing of a planar RIS, in wavelengths.",
        kind="float",
        low=1e-3,
        high=1e3,
        title="Element spacing (wavelengths)",
        unset="none",
    )
    rician_db: float | None = setting(
        None,
        "Rician factor of all three paths.",
        kind="float",
        low=-100,
        high=100,
        title="Rician factor (dB)",
        unset="rayleigh",
    )
    channel_file: Any = setting(
        None, "A .npz or .mat file with G, F and H: one draw or many.", kind="file"
    )
    channel_names: str | None = _not_in_repr(
        setting(None, "The channel file's name for each matrix, as in G=Hr,F=Ht.", kind="text")
    )
    csi_nmse_db: float | None = setting(
        None,
        "Normalised MSE of the channel estimates.",
        kind="float",
        low=-200,
        high=20,
        title="NMSE of the channel estimates (dB)",
        unset="perfect",
    )
    noise_dbm: float = setting(
        -90.0, "Noise power per receive antenna.", low=-300, high=200, title="Noise power (dBm)"
    )
    tx_position: Position = _position(0.0, 0.0, 1.5)
    rx_position: Position = _position(0.0, 500.0, 11.5)
    ris_position: Position = _position(10.0, 490.0, 11.5)
    reference_gain_db: float = setting(-30.0, "Path gain at 1 m.", low=-200, high=100)
    ris_exponent: float = _exponent(2.2, "paths through the RIS")
    direct_exponent: float = _exponent(3.5, "direct path")
    # `dataclasses.replace(link, ...)` passes every field to the constructor, changed or not. It
    # also passes `_original=link._original`, and this property makes that the link itself. The
    # constructor compares with it to tell which values the caller gave.
    _original: InitVar[Any] = property(lambda link: link)


class Link(_LinkFields):
    """A MIMO link helped by a reconfigurable surface (RIS), with the paper's values as defaults.

    Attributes:
        power_dbm: Transmit power per antenna.
        snr_db: An alternative to `power_dbm`: the mean SNR at a receive antenna.
        tx_antennas: K.
        rx_antennas: M.
        ris_elements: N.
        pilots: N_P, the RIS elements whose phases the receiver knows. A surface too small for the
            default gets a quarter of its elements as pilots.
        subblocks: Q, the RIS symbols per element in a block.
        slots: T, the time slots per sub-block.
        tx_mod: The Tx constellation: a name such as "16qam", a file or a `Constellation`.
        ris_mod: The RIS constellation, whose points must have modulus 1.
        tx_code: The Tx code: a spec or a `Code`.
        ris_code: The RIS code.
        direct: Whether the Tx-Rx path exists.
        scheme: What the RIS does: "sapit" (it sends data), or one of the baselines "no-ris",
            "random-phase" and "beamforming".
        phase_levels: Phases that a beamforming element can take; None for continuous.
        water_filling: Whether beamforming also optimises the transmit covariance.
        correlation: rho of rho^|i-j|, at the receiver and on both sides of the RIS.
        ris_spacing: Element spacing of a planar RIS in wavelengths, for sinc correlation.
        rician_db: Rician factor of all three paths; None for Rayleigh fading.
        channel_file: A .npz or .mat file with G (M, N), F (N, K) and perhaps H (M, K), path loss
            included. Or those arrays, as a tuple or by name. Many draws may lie along their first
            or last axis. K, M and N default to the sizes of the arrays.
        channel_names: The file's names for G, F and H, as "G=Hr,F=Ht,H=Hd" or as a mapping.
        csi_nmse_db: Normalised MSE of the receiver's channel estimates; None for perfect CSI.
        noise_dbm: Noise power per receive antenna.
        tx_position: In metres.
        rx_position: In metres.
        ris_position: In metres.
        reference_gain_db: Path gain at 1 m.
        ris_exponent: Path-loss exponent of the Tx-RIS and RIS-Rx paths.
        direct_exponent: Path-loss exponent of the Tx-Rx path.

    >>> link = Link(tx_antennas=4, rx_antennas=4, ris_elements=64, snr_db=10)
    >>> round(link.power_dbm, 1), round(link.snr_db, 1)
    (36.3, 10.0)
    """

    def __init__(self, *, snr_db: float | None = None, **settings: Any) -> None:
        original = settings.pop("_original", None)
        inherited = {} if original is None else vars(original)
        settings["snr_db"] = snr_db
        given = {k: value for k, value in settings.items() if value is not inherited.get(k)}
        if inherited and snr_db is not None and "power_dbm" not in given:
            del settings["power_dbm"]  # The new SNR replaces the power of the copied link.
        self._fill(settings)
        warn_unused(_unused_case(self, given))
        _warn_of_assumptions([(self, settings)])

    def _fill(self, keywords: Mapping[str, Any]) -> None:
        """Set and check the fields. Unlike the constructor, this issues no warnings."""
        settings = checked_keywords("Link", keywords, [*_DEFAULTS, "snr_db"])
        snr_db = settings.pop("snr_db", None)
        super().__init__(**settings)
        check_settings(self)
        self._load_channel_file(settings)
        if "pilots" not in settings and self.scheme == "sapit" and self.ris_elements <= self.pilots:
            # ceil((N - 1) / 4): about a quarter, and none for N = 1, whose element must carry data.
            object.__setattr__(self, "pilots", -(-(self.ris_elements - 1) // 4))
        self._check_consistency()
        if snr_db is not None:
            # Giving power_dbm too is an error unless it has its default value. For compatibility,
            # that case only gets a warning, from `unused_settings`.
            if self.power_dbm != _DEFAULTS["power_dbm"]:
                raise SapitError("Give power_dbm or snr_db, not both: they set the same thing.")
            gain_db = Link.snr_db.setting.checked(snr_db) - self._snr_db()
            # Rounded, so that the power is the same on every processor.
            object.__setattr__(self, "power_dbm", round(self.power_dbm + gain_db, 6))

    def _load_channel_file(self, given: Mapping[str, Any]) -> None:
        """Load the stored channel draws, if any, and take from them each size that is not given."""
        source, names = self.channel_file, self.channel_names
        if isinstance(names, Mapping):
            names = ",".join(f"{role}={name or 'none'}" for role, name in names.items())
        if not isinstance(names, str | None):
            raise SapitError(f'channel_names must be text such as "G=Hr,F=G,H=Hd"; got {names!r}.')
        object.__setattr__(self, "channel_names", names or None)
        unknown = _SIZES - given.keys()
        # With all its sizes given, a link can be described before its file is written.
        if (draws := link_draws(self, allow_absent=not unknown)) is None:
            return
        object.__setattr__(self, "channel_file", source if isinstance(source, str) else draws)
        for name in unknown:
            object.__setattr__(self, name, draws.sizes[name])
        check_sizes(self, draws)

    def _snr_db(self) -> float:
        """The mean SNR at a receive antenna, over all paths and before any beamforming gain."""
        reflected, direct = self.received_powers()
        return 10 * math.log10(max(reflected + direct, 1e-300))

    snr_db = DerivedSetting(
        _snr_db,
        setting(
            None,
            "Mean SNR per receive antenna, in place of --power-dbm.",
            kind="float",
            low=-200,
            high=200,
            title="SNR per receive antenna (dB)",
            replaces="power_dbm",
        ),
    )

    def received_powers(self) -> tuple[float, float]:
        """Mean power over noise at a receive antenna: by way of the RIS, and directly."""
        if draws := link_draws(self):
            reflected, direct = draws.gains
            snr = 10 ** ((self.power_dbm - self.noise_dbm) / 10)
            return snr * reflected * (self.scheme != "no-ris"), snr * direct * self.direct
        var_g, var_f, var_h = self.entry_variances()
        reflected = self.ris_elements * var_g * var_f * (self.scheme != "no-ris")
        return self.tx_antennas * reflected, self.tx_antennas * var_h

    def _check_consistency(self) -> None:
        if self.scheme == "sapit" and self.pilots >= self.ris_elements:
            raise SapitError(
                f"pilots ({self.pilots}) must be fewer than the RIS elements "
                f"({self.ris_elements}), or no element is left to carry data."
            )
        if self.scheme == "no-ris" and not self.direct:
            raise SapitError("With no RIS and no direct link nothing reaches the receiver.")
        if len({self.tx_position, self.rx_position, self.ris_position}) < 3:
            raise SapitError("The Tx, the Rx and the RIS must be at three different positions.")
        if self.channel_file is not None and self._is_correlated_or_rician:
            raise SapitError(
                "channel_file fixes the channel, so correlation, ris_spacing and rician_db "
                "cannot apply; drop them or the file."
            )

    @property
    def _is_correlated_or_rician(self) -> bool:
        return self.correlation > 0 or self.ris_spacing is not None or self.rician_db is not None

    @property
    def is_iid(self) -> bool:
        """Whether the channel entries are independent Rayleigh, as the paper's theory assumes."""
        return not self._is_correlated_or_rician and self.channel_file is None

    @property
    def is_uncoded(self) -> bool:
        """Whether no stream that the scheme sends has a code."""
        codes = [self.tx_code, self.ris_code] if self.scheme == "sapit" else [self.tx_code]
        names = (str(getattr(code, "name", code)).lower() for code in codes)
        return all(name.split()[:1] == ["none"] for name in names)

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

        G has columns of unit mean energy; F and H include the transmit power and the path loss.
        """
        snr = 10 ** ((self.power_dbm - self.noise_dbm) / 10)
        ris_rx = self._path_gain(self.ris_position, self.rx_position, self.ris_exponent)
        tx_ris = self._path_gain(self.tx_position, self.ris_position, self.ris_exponent)
        tx_rx = self._path_gain(self.tx_position, self.rx_position, self.direct_exponent)
        rx = self.rx_antennas
        return 1 / rx, snr * ris_rx * tx_ris * rx, snr * tx_rx if self.direct else 0.0

    def _path_gain(self, start: Position, end: Position, exponent: float) -> float:
        return 10 ** (self.reference_gain_db / 10) * math.dist(start, end) ** -exponent


_DEFAULTS = {field.name: field.default for field in fields(Link)}
Link.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in (_DEFAULTS | {"snr_db": None}).items()
    ]
)


def quiet_link(settings: Mapping[str, Any]) -> Link:
    """Build a link without warnings. A sweep then passes all its links to `warn_about` at once."""
    link = Link.__new__(Link)
    link._fill(settings)
    return link


def check_sizes(link: Link, draws: "Draws") -> None:
    """Refuse stored channel draws whose shapes differ from the link's sizes."""
    if any(getattr(link, name) != size for name, size in draws.sizes.items()):
        flags = " ".join(f"--{name.replace('_', '-')} {n}" for name, n in draws.sizes.items())
        raise SapitError(
            f"{draws.name} does not fit the link's sizes. Leave them out, or set {flags}."
        )


def changed_settings(link: Link) -> dict[str, Any]:
    """The settings in which a link differs from the default."""
    values = {name: getattr(link, name) for name in _DEFAULTS}
    return {name: value for name, value in values.items() if not _is_default(name, value)}


def warn_about(links: Sequence[tuple[Link, Mapping[str, Any]]]) -> None:
    """Warn of what was assumed for these links, and of settings that affect none of them.

    Each link comes with the settings that it was given.
    """
    warn_unused(*(_unused_case(link, given) for link, given in links))
    _warn_of_assumptions(links)


def _unused_case(link: Link, given: Mapping[str, Any]) -> Case:
    """The given settings of a link, and the rules that say which of them have no effect."""
    # `draws.gains` is the mean power gain by way of the RIS, and then that of the direct link.
    names, draws = given_names(given), link_draws(link, allow_absent=True)
    return names, unused_settings(link, names, stores_direct=draws is None or draws.gains[1] > 0)


def _warn_of_assumptions(links: Sequence[tuple[Link, Mapping[str, Any]]]) -> None:
    """Warn of a reduced number of pilots, and of how a channel file was interpreted."""
    chosen = {
        link.ris_elements: link.pilots
        for link, given in links
        if "pilots" not in given and link.pilots != _DEFAULTS["pilots"]
    }
    messages = [
        f"Using {pilots} pilots, as {elements} RIS elements leave no room for the default "
        f"{_DEFAULTS['pilots']}. Set pilots to choose."
        for elements, pilots in chosen.items()
    ]
    messages += dict.fromkeys(text for link, _ in links for text in _channel_file_warnings(link))
    for message in messages:
        warn_user(message)


def _channel_file_warnings(link: Link) -> list[str]:
    if (draws := link_draws(link, allow_absent=True)) is None:
        return []
    notes = list(draws.roles.warnings(direct=link.direct))  # On which arrays became G, F and H.
    if link.scheme == "no-ris" and not draws.gains[1]:
        notes.append("it holds no direct link, so with no RIS nothing reaches the receiver.")
    return [f"{draws.name}: {note}" for note in notes]


def link_draws(link: Link, *, allow_absent: bool = False) -> "Draws | None":
    """The link's stored draws; None if it has none or, with `allow_absent`, no such file yet."""
    source = link.channel_file
    if source is None or (allow_absent and isinstance(source, str) and _is_absent(source)):
        return None
    from sapit_fec.link.draws import load_draws

    return load_draws(source, link.channel_names)


def _is_absent(path: str) -> bool:
    return not os.path.lexists(Path(path).expanduser())


def _is_default(name: str, value: Any) -> bool:
    return type(value) is type(_DEFAULTS[name]) and value == _DEFAULTS[name]
