import numpy as np
import pytest
from scipy.special import logsumexp
from support.gf2 import messages, noisy_llrs

from sapit_fec import SapitError, TurboCode, load_code
from sapit_fec.fec.interleavers import Interleaver
from sapit_fec.fec.loading.catalogue import standard_table


def enumerated_extrinsic(code, llr):
    words = code.encode((np.arange(2**code.k)[:, None] >> np.arange(code.k)) & 1)
    weights = -(words * llr).sum(axis=1, keepdims=True)
    zero, one = (logsumexp(np.where(words == bit, weights, -np.inf), axis=0) for bit in (0, 1))
    return zero - one - llr


def test_soft_output_equals_the_same_exchange_between_enumerating_decoders():
    order, inner = np.array([3, 0, 6, 2, 7, 4, 1, 5]), load_code("rsc:7,5 k=8")
    code = load_code("turbo:7,5", interleaver=order)
    llr = noisy_llrs(code.encode(messages(code, 1)[0]), 1.0).astype(float)
    x, z1, z2 = llr[:24].reshape(8, 3).T
    from_second = np.zeros(8)
    for _ in range(3):
        one = enumerated_extrinsic(inner, np.r_[np.c_[x + from_second, z1].ravel(), llr[24:28]])
        two = enumerated_extrinsic(
            inner, np.r_[np.c_[(x + one[:16:2])[order], z2].ravel(), llr[28:]]
        )
        from_second[order] = two[:16:2]
    steps = np.c_[one[:16:2] + from_second, one[1:16:2], two[1:16:2]]
    out = code.decoder(iterations=3, early_stop=False)(llr)
    assert out.extrinsic == pytest.approx(np.r_[steps.ravel(), one[16:], two[16:]], abs=1e-3)
    assert out.info_llr == pytest.approx(x + steps[:, 0], abs=1e-3)


@pytest.mark.parametrize("rule", ["map", "max-log"])
def test_early_stopping_saves_iterations_and_loses_no_frames(rule):
    code = load_code("lte-turbo k=1024")
    bits = messages(code, 48)
    llr = noisy_llrs(code.encode(bits), 4 * code.rate * 10**0.13)
    early = code.decoder(rule=rule)(llr)
    assert np.array_equal(early.bits, bits)
    assert early.iterations.min() < early.iterations.max() <= 8
    assert early.iterations.mean() < 6
    frame = early.iterations.argmin()
    fixed = code.decoder(rule=rule, iterations=int(early.iterations[frame]), early_stop=False)
    assert early.extrinsic[frame] == pytest.approx(fixed(llr).extrinsic[frame], rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("options", "n"),
    [
        ("truncated", 300),
        ("tail-biting", 300),
        ("puncture=11,10,01", 208),
        ("interleaver=block:10", 312),
        ("interleaver=s-random:5", 312),
    ],
)
def test_variants_have_their_length_and_decode(options, n):
    code = load_code(f"turbo:13,15 k=100 {options}")
    bits = messages(code, 3)
    assert code.n == n
    assert np.array_equal(code.decoder().decide(noisy_llrs(code.encode(bits), 6.0)), bits)


def test_every_lte_interleaver_is_a_permutation():
    table = standard_table("lte-qpp")["coefficients"]
    sizes = [
        *range(40, 512, 8),
        *range(512, 1024, 16),
        *range(1024, 2048, 32),
        *range(2048, 6145, 64),
    ]
    assert [len(Interleaver.quadratic(*entry)) for entry in table] == sizes


def test_repetition_extrinsic_is_the_sum_of_the_other_copies():
    code = load_code("repetition:3 k=2")
    out = code.decoder()([1, 2, -4, np.inf, 0.001, 0])
    assert code.encode([1, 0]).tolist() == [1, 1, 1, 0, 0, 0]
    assert out.extrinsic[:4] == pytest.approx([-2, -3, 3, 0.001])
    assert out.bits.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("lte-turbo k=1000", "k=992 and k=1008"),
        ("turbo:13", "at least 2"),
        ("turbo:13,15 puncture=11,10", "3 rows"),
        ("turbo:13,15 k=100 interleaver=block:7", "multiple"),
        ("turbo:13,15 interleaver=randm", "no file randm"),
    ],
)
def test_mistakes_are_named(spec, cause):
    with pytest.raises(SapitError, match=cause):
        load_code(spec)


def test_generators_may_be_one_text():
    order = Interleaver.random(40)
    code, listed = TurboCode("13,15", order), TurboCode(["13", "15"], order)
    assert code.n == 3 * 40 + 12
    assert np.array_equal(code.encode(messages(code, 2)), listed.encode(messages(code, 2)))
