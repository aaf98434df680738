"""Fast random bits and Gaussian noise, seeded from a NumPy generator.

Eight xoshiro256++ generators (Blackman and Vigna, "Scrambled linear pseudorandom number
generators", 2021) run side by side, one in each 64-bit lane. The seed has 32 words: the first
state word of all eight, then the second, third and fourth. Their output is read as sixteen 32-bit
lanes and feeds the Box-Muller transform, sqrt(-2 ln u) (cos a, sin a). The float32 u is made from
62 random bits and can be as small as 2^-63, so the tails are Gaussian out to 9 sigma. Each pass
makes sixteen such pairs, and writes the first value of each, and then the second value of each.

docs/glossary.md defines kernel and lane.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sapit_fec.base.arrays import Bits, Llrs, Signals
from sapit_fec.simd.functions import log, quarter_turn
from sapit_fec.simd.jit import helper, kernel
from sapit_fec.simd.memory import load, load_complex, load_part, store_complex, store_part
from sapit_fec.simd.ops import convert, flip_sign, fma, maximum, reinterpret, select, splat, sqrt
from sapit_fec.simd.vector import LANES, Vec

_State = tuple[Vec, Vec, Vec, Vec]
_NO_BITS = np.zeros(0, np.uint8)


def random_bits(rng: np.random.Generator, shape: tuple[int, ...]) -> Bits:
    """Independent, uniform bits."""
    size = math.prod(shape)
    words = rng.integers(0, 2**64, -(-size // 64), np.uint64).astype("<u8", copy=False)
    return np.unpackbits(words.view(np.uint8), count=size).reshape(shape)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> Signals:
    """Independent circular Gaussian values."""
    out = np.empty(shape, np.complex64)
    _gaussian(_seed(rng), _NO_BITS, 0.0, math.sqrt(power / 2), out.reshape(-1).view(np.float32))
    return out


def gaussian_llrs(rng: np.random.Generator, bits: Bits, mean: float) -> Llrs:
    """LLRs of `bits` sent as BPSK over AWGN: +-`mean` plus noise of variance 2 `mean`."""
    out = np.empty(bits.shape, np.float32)
    _gaussian(_seed(rng), bits.reshape(-1), mean, math.sqrt(2 * mean), out.reshape(-1))
    return out


@kernel
def add_signal(noise: Signals, sent: Signals, snr: NDArray[np.float32]) -> None:
    """Overwrite `noise` by snr * sent + sqrt(snr) * noise, with one symbol in each lane.

    For noise of power 1, this is y/N0 at this linear SNR, the `eta` of mapping_kernels.py. `snr`
    has one value, or one for each symbol.
    """
    for at in range(0, len(noise), LANES):
        count = len(noise) - at
        snrs = load_part(snr, at, count, 1) if len(snr) > 1 else splat(snr, snr[0])
        (x, y), (u, v) = load_complex(sent, at, count), load_complex(noise, at, count)
        store_complex(noise, at, count, snrs * x + sqrt(snrs) * u, snrs * y + sqrt(snrs) * v)


def _seed(rng: np.random.Generator) -> NDArray[np.uint64]:
    return rng.integers(1, 2**64, 32, np.uint64)


@helper
def _rotate(x: Vec, count: int) -> Vec:
    return (x << count) | (x >> (64 - count))


@helper
def _next(state: _State) -> tuple[Vec, _State]:
    """Sixteen random 32-bit integers, and the next state."""
    a, b, c, d = state
    word = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return reinterpret(word, np.int32), (a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45))


@helper
def _uniform(word: Vec) -> Vec:
    """The low 31 bits as a number from 0 to 1."""
    return convert(word & 0x7FFFFFFF, np.float32) * 2.0**-31


@kernel
def _gaussian(seed: NDArray[np.uint64], bits: Bits, mean: float, sigma: float, out: Llrs) -> None:
    """Fill `out` with noise of deviation `sigma`, plus mean * (1 - 2 * b) for any `bits` b."""
    state = load(seed, 0), load(seed, 8), load(seed, 16), load(seed, 24)
    for start in range(0, len(out), 2 * LANES):
        coarse, state = _next(state)
        fine, state = _next(state)
        angle, state = _next(state)
        uniform = fma(_uniform(fine) + 2.0**-32, 2.0**-31, _uniform(coarse))
        radius = sqrt(maximum(log(uniform) * -2.0, 0.0)) * sigma
        # The angle covers one quadrant. The unused sign bits of `coarse` and `angle` extend it to
        # all four, by negating the cosine and by exchanging it with the sine.
        cosine, sine = quarter_turn(_uniform(angle) - 0.5)  # Of an angle within +-pi/4.
        cosine = flip_sign(cosine, reinterpret(coarse, np.float32))
        pair = select(angle < 0, cosine, sine), select(angle < 0, sine, cosine)
        for half in range(2):
            at = start + half * LANES
            value = radius * pair[half]
            if len(bits):
                sent = convert(load_part(bits, at, len(out) - at, 1), np.float32)
                value += fma(sent, -2 * mean, mean)
            store_part(out, at, len(out) - at, 1, value)
