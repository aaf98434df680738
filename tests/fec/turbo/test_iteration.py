"""The turbo kernel against the textbook exchange between two constituent decoders."""

import pickle

import numpy as np
import pytest
from support.enumeration import noisy_llrs

import sapit_fec as sf


def received(code, frames, ebn0):
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, code.k))
    return bits, noisy_llrs(code.encode(bits), (2 * code.rate * 10 ** (ebn0 / 10)) ** -0.5, rng)


def textbook(code, llr, rule, iterations):
    """Each frame's extrinsic LLRs and count of iterations when it first meets the stopping test."""
    bcjr, scale = code.constituent.decoder(rule=rule), 1 if rule == "map" else 0.75
    both = np.zeros((len(llr), 2 * code.constituent.n), np.float32)
    both[:, code.sent] = llr
    first, second = np.split(both, 2, axis=1)
    systematic = np.s_[:, : code.k * code.outputs : code.outputs]
    own, back = first[systematic].copy(), 0
    extrinsic, used = np.zeros_like(both), np.zeros(len(llr), int)
    for iteration in range(1, iterations + 1):
        first[systematic] = own + scale * back
        one = bcjr(first)
        second[systematic] = code.interleaver.interleave(own + scale * one.extrinsic[systematic])
        two = bcjr(second).extrinsic
        back = code.interleaver.deinterleave(two[systematic])
        one.extrinsic[systematic] += back
        sure = ((own + one.extrinsic[systematic]) * (1 - 2.0 * one.bits) >= 10).all(axis=1)
        ends = (used == 0) & (sure | (iteration == iterations))
        extrinsic[ends], used[ends] = np.hstack([one.extrinsic, two])[ends], iteration
    return extrinsic[:, code.sent], used


@pytest.mark.parametrize("rule", ["map", "max-log"])
@pytest.mark.parametrize(
    ("spec", "frames"),
    [
        ("lte-turbo k=2048", 1),
        ("lte-turbo k=2048", 19),
        ("lte-turbo k=512", 83),
        ("turbo:13,15 k=1501", 3),
        ("turbo:13,15 k=999 truncated puncture=11,10,11", 2),
        ("turbo:13,15 k=2", 18),
    ],
)
def test_every_layout_computes_the_textbook_iteration(spec, frames, rule):
    code = sf.load_code(spec)
    _, llr = received(code, frames, 1.3)
    extrinsic, used = textbook(code, llr, rule, 5)
    decoder = code.decoder(rule=rule, iterations=5)
    out, decided = decoder(llr), decoder.decisions(llr)
    np.testing.assert_allclose(out.extrinsic, extrinsic, atol=5e-3, rtol=2e-3)
    np.testing.assert_array_equal(out.iterations, used)
    np.testing.assert_array_equal(decided.iterations, used)
    np.testing.assert_array_equal(decided.bits, out.info_llr < 0)
    assert out.converged[used < 5].all()


def test_map_turns_to_logarithms_for_a_frame_that_contradicts_itself():
    code = sf.load_code("lte-turbo k=104")
    _, llr = received(code, 5, 1)
    llr[3] = 300 * np.random.default_rng(1).standard_normal(code.n)
    extrinsic, _ = textbook(code, llr, "map", 2)
    out = code.decoder(iterations=2)(llr)
    assert abs(extrinsic[3]).max() > 400  # Beyond what probabilities can hold.
    np.testing.assert_allclose(out.extrinsic, extrinsic, atol=5e-3, rtol=2e-3)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("lte-turbo k=1024", {}),
        ("lte-turbo k=1024", {"rule": "max-log", "precision": "int8"}),
        ("turbo:13,15 k=100 tail-biting", {}),
    ],
)
def test_calls_with_memory_add_up(spec, options):
    code = sf.load_code(spec)
    _, llr = received(code, 3, 1)
    plain = code.decoder(iterations=2, early_stop=False, **options)
    remembering = plain.with_memory()
    first = remembering(llr)
    np.testing.assert_array_equal(first.extrinsic, plain(llr).extrinsic)
    remembering.decide(llr)
    longer = code.decoder(iterations=6, early_stop=False, **options)(llr)
    np.testing.assert_allclose(remembering(llr).extrinsic, longer.extrinsic, atol=1e-3)
    np.testing.assert_array_equal(remembering(llr[:2]).extrinsic, plain(llr[:2]).extrinsic)
    np.testing.assert_array_equal(remembering.with_memory()(llr).extrinsic, first.extrinsic)
    assert (plain.revision, remembering.revision) == (0, 1)


def test_memory_holds_the_message_on_which_each_frame_stopped():
    code = sf.load_code("lte-turbo k=512")
    _, llr = received(code, 80, 1.5)
    decoder = code.decoder(rule="max-log").with_memory()
    used = decoder(llr).iterations
    frames = used == np.median(used)
    assert used.min() < used[frames][0] < used.max()
    again = decoder(llr)
    total = int(used[frames][0]) + 1
    expected = code.decoder(rule="max-log", iterations=total, early_stop=False)(llr).extrinsic
    frames &= again.iterations == 1
    assert frames.any()
    np.testing.assert_allclose(again.extrinsic[frames], expected[frames], atol=5e-3)


@pytest.mark.parametrize("precision", ["int16", "int8"])
def test_fixed_point_loses_less_than_a_tenth_of_a_decibel(precision):
    code = sf.load_code("lte-turbo k=1024")

    def failures(ebn0, **options):
        bits, llr = received(code, 512, ebn0)
        return (code.decoder(rule="max-log", **options).decide(llr) != bits).any(axis=1).sum()

    assert 10 < failures(0.6, precision=precision) < failures(0.5)


@pytest.mark.parametrize("precision", ["int16", "int8"])
@pytest.mark.parametrize("spec", ["lte-turbo k=4096", "turbo:13,15 k=3999"])
def test_fixed_point_is_the_same_in_any_batch(spec, precision):
    code = sf.load_code(spec)
    bits, llr = received(code, 64, 0.8)
    llr[1] = np.where(code.encode(bits[1]), -np.inf, np.inf)
    decoder = code.decoder(rule="max-log", precision=precision)
    whole = decoder(llr)
    assert whole.converged[1] and np.array_equal(whole.bits[1], bits[1])
    for frames in (1, 5):
        part = decoder(llr[:frames])
        np.testing.assert_array_equal(part.extrinsic, whole.extrinsic[:frames])
        np.testing.assert_array_equal(part.iterations, whole.iterations[:frames])


@pytest.mark.parametrize(
    "spec", ["turbo:13,15", "turbo:23,33,25 truncated", "turbo:13,15 tail-biting puncture=11,10,01"]
)
def test_a_codeword_is_two_constituent_codewords(spec):
    code = sf.load_code(spec, k=50)
    bits, _ = received(code, 7, 0)
    halves = [code.constituent.encode(b) for b in (bits, code.interleaver.interleave(bits))]
    np.testing.assert_array_equal(code.encode(bits), np.hstack(halves)[:, code.sent])


def test_a_used_decoder_can_be_sent_to_another_process():
    code = sf.load_code("lte-turbo k=40")
    decoder, (_, llr) = code.decoder(), received(code, 3, 1)
    out = decoder(llr)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(decoder))(llr).extrinsic, out.extrinsic)


def test_no_frames_give_no_results():
    code = sf.load_code("lte-turbo k=40")
    assert code.encode(np.zeros((0, 40))).shape == (0, code.n)
    assert code.decoder()(np.zeros((0, code.n))).extrinsic.shape == (0, code.n)


@pytest.mark.parametrize(
    ("spec", "rule", "cause"),
    [("lte-turbo", "map", "rule max-log"), ("turbo:7,5 tail-biting", "max-log", "terminate")],
)
def test_fixed_point_says_where_it_is_missing(spec, rule, cause):
    with pytest.raises(sf.SapitError, match=cause):
        sf.load_code(spec, k=40).decoder(rule=rule, precision="int8")
