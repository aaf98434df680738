import binascii
import zlib

import numpy as np
import pytest

from sapit_fec import SapitError, load_code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.crc.polynomials import NAMED


def long_division(bits, polynomial):
    taps = np.array(list(f"{polynomial:b}"), np.uint8)
    rest = np.concatenate([bits, np.zeros(len(taps) - 1, np.uint8)])
    for i in range(len(bits)):
        rest[i : i + len(taps)] ^= rest[i] * taps
    return rest[len(bits) :]


@pytest.mark.parametrize("name", [*NAMED, "x+1", "3,1,0", "0x142f0e1eba9ea3693"])
def test_parity_is_the_remainder_of_long_division(name):
    crc, rng = Crc(name), np.random.default_rng(0)
    for k in (1, 7, 8, 9, 100):
        bits = rng.integers(0, 2, (11, k), dtype=np.uint8)
        assert np.array_equal(crc.parity(bits), [long_division(b, crc.polynomial) for b in bits])
        words = crc.attach(bits)
        assert crc.holds(words).all()
        assert not np.bitwise_xor.reduce(words * crc.columns(words.shape[1]), axis=1).any()
        words[np.arange(11), rng.integers(0, words.shape[1], 11)] ^= 1
        assert not crc.holds(words).any()


def test_it_agrees_with_the_standard_library():
    data = b"123456789"
    octets = np.frombuffer(data, np.uint8)
    parity = np.packbits(Crc(16).parity(np.unpackbits(octets))).tobytes()
    assert int.from_bytes(parity) == binascii.crc_hqx(data, 0)
    # Ethernet sends each byte's low bit first, and inverts the first 32 bits and the parity.
    bits = np.unpackbits(octets, bitorder="little")
    bits[:32] ^= 1
    parity = np.packbits(1 - Crc(32).parity(bits), bitorder="little").tobytes()
    assert int.from_bytes(parity, "little") == zlib.crc32(data)


def test_batch_axes_lead():
    crc = Crc("24a")
    assert crc.attach(np.ones((2, 3, 5))).shape == (2, 3, 29)
    assert crc.holds(np.zeros((2, 3, 29))).shape == (2, 3)
    assert crc.attach(np.ones((0, 5))).shape == (0, 29)


@pytest.mark.parametrize("text", ["CRC16", "0x11021", "16,12,5,0", "1 + D^5 + D^12 + D^16"])
def test_spellings_of_one_polynomial(text):
    assert Crc(text).name == "16"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("24", "24a, 24b, 24c"),
        ("0x1021", "Write 0x11021"),
        ("0x04C11DB7", "Write 0x104c11db7"),
        ("0x8810", "the term 1"),
        ("3,3,0", "twice"),
        ("65,1,0", "from 1 to 64"),
    ],
)
def test_doubtful_polynomials_are_refused(text, remedy):
    with pytest.raises(SapitError, match=remedy):
        Crc(text)


def test_as_a_code_it_reports_errors_and_corrects_none():
    code = load_code("crc:x^3+x+1 k=4")
    llr = np.tile(3 - 6.0 * code.encode([1, 1, 0, 1]), (2, 1))
    llr[1, 0] = 0.1
    out = code.decode(llr)
    assert out.bits.tolist() == [[1, 1, 0, 1], [0, 1, 0, 1]]
    assert out.crc_ok.tolist() == code.decoder().decisions(llr).crc_ok.tolist() == [True, False]
    right = 1 / (1 + np.exp(-3))
    gain = np.log(1 + right**6 / ((1 - right**7) / 8))
    assert np.allclose(out.extrinsic, [np.sign(llr[0]) * gain, np.zeros(7)], atol=1e-4)
