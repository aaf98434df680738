"""The compiled loops that pass symbols through a channel. Each adds the result to the noise in Y.

`simd/complex.py` and `simd/transposing.py` define the SIMD vectors that the second one uses.
"""

from sapit_fec.base.arrays import Signals
from sapit_fec.simd.complex import add_product, get, put
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import aligned_zeros
from sapit_fec.simd.tiles import Singles
from sapit_fec.simd.transposing import as_rows, transpose_group
from sapit_fec.simd.vector import LANES


@kernel
def convolve_and_add(symbols: Signals, taps: Signals, Y: Signals) -> None:
    """Convolve each row of `symbols` (frames, S) with `taps` (L,). Y is (frames, S + L - 1)."""
    for frame in range(len(Y)):
        x = symbols[frame]
        for delay in range(len(taps)):
            tap, y = taps[delay], Y[frame, delay:]
            for t in range(len(x)):
                y[t] += tap * x[t]


def multiply_and_add(H: Signals, X: Signals, Y: Signals) -> None:
    """Y += H x in each use, for H (frames, uses or 1, M, K) and X (frames, uses, K)."""
    rx, tx = H.shape[2:]
    if H.shape[1] == 1:
        Y += X @ H[:, 0].mT
        return
    rows = as_rows(H.reshape(-1, rx, tx)), as_rows(X.reshape(-1, tx)), as_rows(Y.reshape(-1, rx))
    _multiply_and_add(*rows, *(aligned_zeros((part.shape[1], LANES)) for part in rows))


@kernel
def _multiply_and_add(
    channels: Singles, symbols: Singles, received: Singles, H: Singles, x: Singles, y: Singles
) -> None:
    """The first three have a row for each use. `H`, `x` and `y` take 16 of them, one in a lane."""
    rx, tx = len(y) // 2, len(x) // 2
    for group in range(-(-len(channels) // LANES)):
        transpose_group(channels, group, H, True)
        transpose_group(symbols, group, x, True)
        transpose_group(received, group, y, True)
        for m in range(rx):
            total = get(y, m)
            for k in range(tx):
                total = add_product(total, get(H, m * tx + k), get(x, k))
            put(y, m, total)
        transpose_group(received, group, y, False)
