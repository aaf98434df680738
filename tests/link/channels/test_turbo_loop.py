import numpy as np
import pytest

import sapit_fec as sf
from sapit_fec.fec.ldpc import bp_engine
from sapit_fec.link.channels.contract import detector_of
from sapit_fec.link.channels.isi import Isi
from sapit_fec.link.channels.mimo import Mimo
from sapit_fec.link.channels.turbo_loop import turbo_loop

LIMIT, FRAMES = 6, 70


def plain_loop(detector, decoder):
    """Every frame takes every iteration, and keeps the decisions of the one at which it stops."""
    decoder, prior, previous = decoder.with_memory(), None, -1
    bits, iterations = np.zeros((FRAMES, decoder.code.k), np.uint8), np.zeros(FRAMES, int)
    running, crc_ok = np.ones(FRAMES, bool), np.ones(FRAMES, bool)
    for _ in range(LIMIT):
        llr = detector(prior)
        out = decoder(llr)
        bits[running], iterations[running] = out.bits[running], iterations[running] + 1
        if out.crc_ok is not None:
            crc_ok[running] = out.crc_ok[running]
        yield bits, iterations, crc_ok
        if out.iterations is None:
            is_codeword = ((llr + out.extrinsic < 0) == decoder.code.encode(out.bits)).all(axis=1)
            running &= ~(is_codeword & (out.bits == previous).all(axis=1))
        else:
            running &= ~(out.converged & crc_ok)
        prior, previous = out.extrinsic, out.bits


@pytest.mark.parametrize(
    ("spec", "channel", "intra_frame"),
    [
        ("wifi-648-r12", Isi(ebn0=4.5), False),
        ("wifi-648-r12", Isi(ebn0=4.5), True),
        ("nr-ldpc k=200 n=402", Mimo(snr_db=4, receiver="ml"), False),
        ("crc:8 + wifi-648-r12", Mimo(snr_db=4), True),
        ("wifi-648-r12", Mimo(snr_db=7, coherence=20, pilots=2, estimator="iterative"), False),
        ("conv:7,5 k=100", Isi(ebn0=4), False),
        ("crc:8 + conv:7,5 k=100", Isi(ebn0=4, receiver="lmmse"), False),
    ],
)
def test_dropping_finished_frames_changes_no_decision(spec, channel, intra_frame, monkeypatch):
    monkeypatch.setattr(bp_engine, "_prefers_intra_frame", lambda *_: intra_frame)
    rng, code = np.random.default_rng(0), sf.load_code(spec)
    messages = rng.integers(0, 2, (FRAMES, code.k), np.uint8)
    detector = detector_of(code.encode(messages), channel, rng, code.rate)
    decoder = code.decoder(**({} if "conv" in spec else {"iterations": 4}))
    expected, errors = plain_loop(detector, decoder), []
    for found in turbo_loop(detector, decoder, LIMIT):
        bits, iterations, crc_ok = next(expected)
        np.testing.assert_array_equal(found.iterations, iterations)
        np.testing.assert_array_equal(found.bits, bits)
        assert (found.crc_ok == crc_ok).all() if "crc" in spec else found.crc_ok is None
        errors.append(np.count_nonzero(bits != messages))
    assert all((later[1] == found.iterations).all() for later in expected)
    assert len(set(found.iterations)) > 2  # Frames were dropped more than once.
    assert errors[-1] < errors[0] / 2
