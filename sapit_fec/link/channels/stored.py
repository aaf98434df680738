"""A user's own MIMO channels: an array of channel matrices, in a file or in memory.

The setting channel_axes says what each axis of the array is: "draw", "subcarrier", "rx" or "tx".
Axes of the same name are merged, so a batch of time steps can be "draw,draw,rx,tx".
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Signals, as_complex
from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.reading.content import dense_values, read_content
from sapit_fec.base.reading.disk import naming, read_bytes
from sapit_fec.base.reading.table import Text
from sapit_fec.link.channels.fading import ChannelPrior
from sapit_fec.link.draws import file_version

AXES = ("draw", "subcarrier", "rx", "tx")
_BRACKETED = re.compile(r"\([-+.\de]+j\)")

# Sionna's OFDM channels have the axes batch, receiver, its antenna, transmitter, its antenna, OFDM
# symbol and subcarrier.
_SIONNA = "draw,rx,rx,tx,tx,draw,subcarrier"
# The usual layouts, by the number of axes: NumPy's first, and then MATLAB's.
_FLAT_LAYOUTS = {2: ["rx,tx"], 3: ["draw,rx,tx", "rx,tx,draw"], 7: [_SIONNA]}
_OFDM_LAYOUTS = {
    3: ["subcarrier,rx,tx", "rx,tx,subcarrier"],
    4: ["draw,subcarrier,rx,tx", "subcarrier,draw,rx,tx", "rx,tx,subcarrier,draw"],
    7: [_SIONNA],
}


@dataclass(frozen=True, eq=False)
class StoredChannels:
    """The matrices, (draws, subcarriers, M, K), and the root mean square of their entries."""

    matrices: NDArray[Any]
    amplitude: float
    axes: str

    def length(self, axis: str) -> int:
        return self.matrices.shape[AXES.index(axis)]

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, int], subcarriers: int, power: float
    ) -> Signals:
        """Like `Fading.draw`. Each fade is one of the draws, chosen at random."""
        chosen = rng.integers(len(self.matrices), size=shape)
        H = self.matrices[chosen, :subcarriers].astype(complex) / self.amplitude
        return (math.sqrt(power) * H).astype(np.complex64)

    def prior(self, power: float) -> ChannelPrior:
        """An estimator knows only the mean power, and takes the entries as independent."""
        rx, tx = self.matrices.shape[2:]
        return ChannelPrior(np.zeros((rx, tx), np.complex64), power * np.eye(tx), None)


def load_channels(
    source: Any, name: str | None, axes: str | None, sizes: Mapping[str, int], is_ofdm: bool
) -> StoredChannels:
    """The channels of a path or an array. `sizes` has the lengths of axes that the user gave.

    Unless `is_ofdm`, the subcarriers count as further draws.
    """
    if not isinstance(source, str):
        values = as_complex(source, "channel_file")
        return _arranged(
            values, _choose_axes("channel_file", values, axes, sizes, is_ofdm), is_ofdm
        )
    path = Path(source).expanduser()
    with naming(Path(source)):  # Puts the file's name before any error.
        key = path.resolve(), file_version(path), name and name.removeprefix("H=")
        return _from_file(key, _choose_axes(path.name, _read(*key), axes, sizes, is_ofdm), is_ofdm)


@lru_cache(maxsize=2)
def _from_file(key: tuple[Path, object, str | None], axes: str, is_ofdm: bool) -> StoredChannels:
    return _arranged(_read(*key), axes, is_ofdm)


@lru_cache(maxsize=1)
def _read(path: Path, _version: object, name: str | None) -> NDArray[Any]:
    content = read_content(read_bytes(path))
    # numpy.savetxt puts each complex number in brackets, which do not stand for rows.
    if "j)" in content.text and not re.search(r"[][{}()=]", _BRACKETED.sub("", content.text)):
        return as_complex(dense_values(Text.of(content.text)), "the array")
    parts = {
        re.sub(r".*(re|im)(al|ag)?$", r"\1", one.name.lower()): one for one in content.variables
    }
    if not name and len(content.variables) == 2 and parts.keys() == {"re", "im"}:
        real, imag = (as_complex(dense_values(parts[key].read()), key) for key in ("re", "im"))
        if real.shape == imag.shape:
            return real + 1j * imag
    try:
        variable = content.named(name) if name else content.only_array("channel matrices", "H")
    except SapitError as error:  # Its advice names an option of a code's spec.
        raise SapitError(str(error).replace("variable=", "channel_names")) from None
    return as_complex(dense_values(variable.read()), variable.name or "the array")


def _choose_axes(
    what: str, values: NDArray[Any], axes: str | None, sizes: Mapping[str, int], is_ofdm: bool
) -> str:
    """The user's axes, or else the usual layout that fits `sizes`. A guess draws a warning."""
    shape = " x ".join(map(str, values.shape))
    layouts = (_OFDM_LAYOUTS if is_ofdm else _FLAT_LAYOUTS).get(values.ndim, [])
    if axes:
        layouts = [",".join(re.findall(r"\w+", axes.lower()))]
    words = layouts[0].split(",") if layouts else []
    if len(words) != values.ndim or not set(words) <= set(AXES) or not values.size:
        raise SapitError(
            f"the array is {shape}. Name each of its axes in channel_axes, as one of "
            f"{', '.join(AXES)}, with commas between them" + (f"; got {axes!r}." if axes else ".")
        )
    fitting = {}
    for layout in layouts:
        lengths = _lengths(values, layout)
        if all(lengths[axis] == size for axis, size in sizes.items()):
            fitting[layout] = lengths
    if not fitting:
        wanted = " and ".join(f"{size} for {axis}" for axis, size in sizes.items())
        raise SapitError(
            f"the array is {shape}, which as {' or '.join(layouts)} does not have the length "
            f"{wanted}. Leave out the sizes that the file decides, or give channel_axes."
        )
    # Of several layouts, the likeliest has the fewest antennas.
    taken = min(fitting, key=lambda layout: fitting[layout]["rx"] * fitting[layout]["tx"])
    # Only the two numbers of antennas settle it, and only if no other axis could be mistaken.
    is_settled = len(fitting) == 1 and {"rx", "tx"} <= sizes.keys() and values.ndim <= 3 - is_ofdm
    if not (axes or is_settled):
        draws, subcarriers, rx, tx = fitting[taken].values()
        origin = ", as in Sionna's frequency responses (not its CIRs)" * (taken == _SIONNA)
        warn_user(
            f"{what}: the axes of {shape} are taken as {taken}{origin}. That is {draws:,} draw(s) "
            f"of {subcarriers:,} subcarrier(s), {rx} receive and {tx} transmit antenna(s). Name "
            "the axes with channel_axes, to correct or to confirm this."
        )
    return taken


def _lengths(values: NDArray[Any], axes: str) -> dict[str, int]:
    """The total length of the axes of each name, which is 1 if there is none."""
    named = list(zip(axes.split(","), values.shape, strict=True))
    return {axis: math.prod(size for word, size in named if word == axis) for axis in AXES}


def _arranged(values: NDArray[Any], axes: str, is_ofdm: bool) -> StoredChannels:
    draws, subcarriers, rx, tx = _lengths(values, axes).values()
    order = np.argsort([AXES.index(word) for word in axes.split(",")], kind="stable")
    shape = (draws, subcarriers, rx, tx) if is_ofdm else (draws * subcarriers, 1, rx, tx)
    if not (peak := float(abs(values).max())):
        raise SapitError("all the channel's entries are 0.")
    # Dividing by the peak first keeps the squares of physical path gains from underflowing.
    amplitude = peak * math.sqrt(np.mean((abs(values) / peak) ** 2, dtype=float))
    return StoredChannels(values.transpose(order).reshape(shape), amplitude, axes)
