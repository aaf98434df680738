import numpy as np
import pytest

from sapit_fec.simd.transposing import from_lanes, to_lanes


@pytest.mark.parametrize("shape", [(1, 2), (16, 16), (15, 32), (17, 6), (48, 38)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_each_row_goes_to_a_lane_and_back(shape, dtype):
    values = np.random.default_rng(0).standard_normal(shape, np.float32)
    lanes = to_lanes(np.asfortranarray(values.view(dtype)))
    padded = np.pad(values, ((0, -len(values) % 16), (0, 0)))
    np.testing.assert_array_equal(lanes, padded.reshape(-1, 16, shape[1]).mT)
    np.testing.assert_array_equal(from_lanes(lanes, len(values)), values)
