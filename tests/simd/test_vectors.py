import numpy as np
import pytest

from sapit_fec.simd import functions, memory, ops
from sapit_fec.simd.jit import kernel


@kernel
def elementary(x, positive, out):
    for i in range(0, x.size, 16):
        a, b = memory.load(x, i), memory.load(positive, i)
        cosine, sine = functions.quarter_turn(a / 160)
        memory.store(out, i, functions.exp(a))
        memory.store(out, x.size + i, functions.log(b))
        memory.store(out, 2 * x.size + i, functions.log_ratio(b, functions.exp(a)))
        memory.store(out, 3 * x.size + i, functions.log_add(a, a * 0.9))
        memory.store(out, 4 * x.size + i, cosine)
        memory.store(out, 5 * x.size + i, sine)


@kernel
def saturating(a, b, out):
    x, y = memory.load(a, 0), memory.load(b, 0)
    memory.store(out, 0, ops.add_clipped(x, y))
    memory.store(out, 64, ops.sub_clipped(x, y))
    memory.store(out, 128, ops.reinterpret(ops.shrink(ops.magnitude(x), 0.75, 2), np.int8))
    memory.store(out, 192, ops.select(ops.lane_mask(x, ops.lane_bits(x < y)), x, 7))


@kernel
def move(source, target, signal, conjugate, tile, count):
    memory.store_part(target, 1, count, 2, memory.load_part(source, 0, count, 3))
    real, imag = memory.load_complex(signal, 0, count)
    memory.store_complex(conjugate, 0, count, real, -imag)
    memory.transpose_tile(tile, 0, 16, tile, 0, 16)


def test_elementary_functions_match_double_precision():
    rng = np.random.default_rng(0)
    x = rng.uniform(-80, 80, 4096).astype(np.float32)
    positive = np.exp(rng.uniform(-85, 85, 4096)).astype(np.float32)
    out = np.empty((6, 4096), np.float32)
    elementary(x, positive, out)
    a, b = x.astype(float), positive.astype(float)
    np.testing.assert_allclose(out[0], np.exp(a), rtol=5e-7)
    angle = a * np.pi / 320
    exact = [np.log(b), np.log(b) - a, np.logaddexp(a, 0.9 * a), np.cos(angle), np.sin(angle)]
    np.testing.assert_allclose(out[1:], exact, rtol=4e-7, atol=5e-7)


def test_integers_saturate():
    a, b = np.random.default_rng(1).integers(-128, 128, (2, 64))
    a[0] = -128
    out = np.empty((4, 64), np.int8)
    saturating(a.astype(np.int8), b.astype(np.int8), out)
    exact = np.clip(
        [a + b, a - b, ((3 * abs(a) + 2) // 4 - 2).clip(0), np.where(a < b, a, 7)], -128, 127
    )
    np.testing.assert_array_equal(out, exact)


@pytest.mark.parametrize("count", [0, 1, 15, 16, 40])
def test_partial_access_touches_only_its_lanes(count):
    source = np.arange(1, 49, dtype=np.float32)
    signal = (source[:20] * (1 + 2j)).astype(np.complex64)
    target, conjugate = np.zeros(40, np.float32), np.zeros(20, np.complex64)
    tile = np.arange(256, dtype=np.float32).reshape(16, 16)
    move(source, target, signal, conjugate, tile, count)
    used = min(count, 16)
    assert list(target[1 : 2 * used : 2]) == list(source[: 3 * used : 3])
    assert np.count_nonzero(target) == np.count_nonzero(conjugate) == used
    assert list(conjugate[:used]) == list(signal[:used].conj())
    np.testing.assert_array_equal(tile.T.ravel(), np.arange(256))


def test_buffers_are_aligned():
    assert all(memory.aligned_zeros(n, np.int8).ctypes.data % 64 == 0 for n in range(1, 20))


@kernel
def shrunk(x, factor, out):
    for i in range(0, len(x), 32):
        memory.store(out, i, ops.shrink(ops.magnitude(memory.load(x, i)), factor, None))


def test_every_16_bit_magnitude_is_scaled_with_rounding():
    x, out = np.arange(-(2**15), 2**15).astype(np.int16), np.empty(2**16, np.uint16)
    for steps in range(129):
        shrunk(x, steps / 128, out)
        exact = (np.abs(x.astype(int)) * steps + 64) >> 7
        np.testing.assert_array_equal(out, np.minimum(exact, 2**15 - 1))
