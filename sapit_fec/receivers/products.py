"""In-place products and sums on the receivers' large arrays, which have a row per time slot.

docs/glossary.md defines slot and lane.
"""

from scipy.linalg.blas import cgemm

from sapit_fec.base.arrays import Signals
from sapit_fec.simd.jit import kernel
from sapit_fec.simd.memory import load_complex, store_complex
from sapit_fec.simd.ops import fma
from sapit_fec.simd.vector import LANES


def add_product(out: Signals, beta: float, rows: Signals, right: Signals, alpha: float = 1) -> None:
    """out = beta out + alpha rows @ right, as in BLAS. `out` must be C-contiguous complex64."""
    cgemm(alpha, right.T, rows.T, beta, out.T, overwrite_c=True)


@kernel
def scale_and_add(out: Signals, beta: float, other: Signals, alpha: float) -> None:
    """out = beta out + alpha other, for C-contiguous arrays. The lanes hold consecutive entries."""
    for at in range(0, out.size, LANES):
        count = out.size - at  # Loads and stores take at most LANES of these entries.
        # Each is a pair: the real parts and the imaginary parts.
        y, x = load_complex(out, at, count), load_complex(other, at, count)
        store_complex(out, at, count, fma(y[0], beta, x[0] * alpha), fma(y[1], beta, x[1] * alpha))
