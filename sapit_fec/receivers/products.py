"""In-place products and sums on the receivers' large arrays, which have a row per time slot."""

from scipy.linalg.blas import cgemm

from sapit_fec.base.arrays import Signals
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import load_complex, store_complex
from sapit_fec.simd.ops import fma
from sapit_fec.simd.vector import LANES


def add_product(out: Signals, keep: float, rows: Signals, matrix: Signals, gain: float = 1) -> None:
    """out = keep out + gain rows @ matrix. `out` must be C-contiguous complex64."""
    cgemm(gain, matrix.T, rows.T, keep, out.T, overwrite_c=True)


@kernel
def blend(out: Signals, keep: float, other: Signals, gain: float) -> None:
    """out = keep out + gain other."""
    for at in range(0, out.size, LANES):
        count = out.size - at
        a, b = load_complex(out, at, count), load_complex(other, at, count)
        store_complex(out, at, count, fma(a[0], keep, b[0] * gain), fma(a[1], keep, b[1] * gain))
