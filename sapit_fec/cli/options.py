"""The groups of flags that commands share. `flags.py` shows how a command takes one.

`LINK` builds a `Link`, `RECEIVER` a `ReceiverOptions`, `DECODER` a dict of decoder options and
`OUTPUT` an `Output`. `LINK.swept("power_dbm")` builds a dict in which that entry is a list.
"""

from dataclasses import dataclass
from pathlib import Path

from sapit_fec.base.ranges import parse_number
from sapit_fec.base.writing import check_writable
from sapit_fec.cli.flags import Flag, Group, read_text, read_word
from sapit_fec.link.settings import SCHEMES, Link
from sapit_fec.plots.style import check_figure_path
from sapit_fec.receivers.options import RECEIVERS, ReceiverOptions


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a command's results go. The paths are checked before any work is done."""

    out: Path | None = None
    plot: Path | None = None
    json: bool = False

    def __post_init__(self) -> None:
        if self.out is not None:
            check_writable(self.out)
        if self.plot is not None:
            check_figure_path(self.plot)


def read_path(_flag: str, text: str) -> Path:
    return Path(text).expanduser()


def read_position(flag: str, text: str) -> tuple[float, ...]:
    return tuple(parse_number(flag, coordinate) for coordinate in text.split(","))


def _count(name: str, help: str) -> Flag:
    return Flag(name, help, metavar="N")


LINK = Group(
    "Link",
    (
        Flag("power_dbm", "Transmit power per antenna."),
        _count("tx_antennas", "Transmit antennas, K."),
        _count("rx_antennas", "Receive antennas, M."),
        _count("ris_elements", "RIS elements, N."),
        _count("pilots", "RIS elements that carry pilots."),
        _count("subblocks", "Sub-blocks in a block, Q."),
        _count("slots", "Time slots in a sub-block, T."),
        Flag("tx_mod", "Tx constellation, such as 16qam, or a file.", read_text, "MOD"),
        Flag("ris_mod", "RIS constellation, such as 8psk.", read_text, "MOD"),
        Flag("tx_code", "Tx code: a spec, a catalogue name or a file.", read_text, "SPEC"),
        Flag("ris_code", "RIS code.", read_text, "SPEC"),
        Flag("direct", "The direct Tx-Rx path.", None, spelling="--direct/--no-direct"),
        Flag("scheme", f"What the RIS does: {', '.join(SCHEMES)}.", read_word, "NAME"),
        _count("phase_levels", "Phases of a beamforming element, if not continuous."),
        Flag("water_filling", "Let beamforming optimise the transmit covariance.", None),
        Flag("correlation", "rho of the exponential antenna and RIS correlation."),
        Flag("ris_spacing", "Element spacing of a planar RIS, in wavelengths."),
        Flag("rician_db", "Rician factor, in place of Rayleigh fading."),
        Flag("channel_file", "A .npz or .mat file with fixed G, F and H.", read_text, "FILE"),
        Flag("csi_nmse_db", "Normalised MSE of the channel estimates, if not perfect."),
        Flag("noise_dbm", "Noise power per receive antenna."),
        Flag("tx_position", "In metres.", read_position, "X,Y,Z"),
        Flag("rx_position", "In metres.", read_position, "X,Y,Z"),
        Flag("ris_position", "In metres.", read_position, "X,Y,Z"),
        Flag("reference_gain_db", "Path gain at 1 m."),
        Flag("ris_exponent", "Path-loss exponent of the paths through the RIS."),
        Flag("direct_exponent", "Path-loss exponent of the direct path."),
    ),
    Link,
    Link(),
)

RECEIVER = Group(
    "Receiver",
    (
        Flag(
            "receiver",
            f"{', '.join(RECEIVERS)}. Default: amp for SAPIT, else lmmse.",
            read_word,
            "NAME",
        ),
        Flag("decoding", "joint, or separate: once, after the detector.", read_word, "NAME"),
        _count("turbo_iterations", "The most iterations of the turbo loop."),
        Flag("tolerance", "Relative change of the variances that ends the loop."),
    ),
    ReceiverOptions,
    ReceiverOptions(),
)

DECODER = Group(
    "Decoder",
    (
        Flag(
            "rule",
            "map (default), max-log or viterbi on a trellis; spa (default), nms or oms for LDPC.",
            read_word,
            "NAME",
        ),
        Flag("schedule", "layered (default) or flooding.", read_word, "NAME"),
        _count("iterations", "The most iterations of an iterative decoder."),
        Flag(
            "early_stop",
            "Whether a frame stops once it is decoded.",
            None,
            spelling="--early-stop/--no-early-stop",
        ),
        Flag("scale", "The factor of normalised min-sum."),
        Flag("offset", "The offset of offset min-sum."),
        Flag("precision", "float32 (default), or int16 or int8 for min-sum.", read_word, "TYPE"),
    ),
)

OUTPUT = Group(
    "Output",
    (
        Flag("out", "Write the results to this CSV file.", read_path, "FILE"),
        Flag("plot", "Draw them in this .png, .pdf or .svg file.", read_path, "FILE"),
        Flag("json", "Print one JSON list of rows and nothing else.", None),
    ),
    Output,
)
