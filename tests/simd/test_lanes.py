import numpy as np
import pytest

from sapit_fec.simd.jit import kernel
from sapit_fec.simd.lanes import permute
from sapit_fec.simd.memory import load, store


@kernel
def rearrange(values, order):
    store(values, 0, permute(load(values, 0), load(order, 0)))


@pytest.mark.parametrize(("dtype", "index"), [(np.float32, np.int32), (np.int16, np.int16)])
def test_lanes_follow_the_order_modulo_their_number(dtype, index):
    rng, lanes = np.random.default_rng(0), 64 // np.dtype(dtype).itemsize
    values = rng.integers(-999, 999, lanes).astype(dtype)
    order = rng.integers(-99, 99, lanes).astype(index)
    expected = values[order % lanes]
    rearrange(values, order)
    assert np.array_equal(values, expected)
