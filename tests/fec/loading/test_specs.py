import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.vectors import AFF3CT_MATRICES, matrix_digest

from sapit_fec import SapitError, load_code
from sapit_fec.fec.loading import catalogue
from sapit_fec.fec.loading.files.write import save_code
from sapit_fec.fec.loading.specs import code_files, fit_code, needs_size, relocate

HEADER = 'format = "sapit-fec code"\nversion = 1\n'


@pytest.mark.parametrize(
    ("spec", "n", "k"),
    [
        ("none k=7", 7, 7),
        ("conv:171,133", 2060, 1024),
        (" conv:171, 133  n=212 ", 212, 100),
        ("rsc:23,33 k=1024 terminated", 2056, 1024),
        ("conv:7,5 k=12 tail-biting puncture=110,101", 16, 12),
        ("wifi-conv-r56 k=94", 120, 94),
        ("lte-tbcc k=40 terminated", 138, 40),
        ("lte-turbo n=132", 132, 40),
        ("ldpc:3,6 k=100", 200, 100),
        ("ldpc:4,8 k=200", 399, 200),
        ("ira:0.75 k=300", 400, 300),
        ("nr-ldpc n=900 rate=2/3", 900, 600),
        ("nr-ldpc lifting=16", 704, 352),
        ("WiFi-1944-R12 k=972", 1944, 972),
        ("wifi-648-r12 puncture=600-647", 600, 324),
    ],
)
def test_specs_give_their_size(spec, n, k):
    code = load_code(spec)
    assert (code.n, code.k) == (n, k)
    assert code.decoder()(np.zeros((0, n))).extrinsic.shape == code.encode(np.zeros((0, k))).shape


@pytest.mark.parametrize(
    "spec",
    [
        "none",
        "repetition:3",
        "sapit-conv",
        "wifi-conv-r34",
        "turbo:13,15",
        "lte-turbo",
        "ldpc:3,6",
        "ira:2/3",
        "nr-ldpc",
    ],
)
@pytest.mark.parametrize("capacity", [4001, 100_000])
def test_families_fill_a_stream_with_whole_codewords(spec, capacity):
    code = fit_code(spec, capacity)
    assert needs_size(spec)
    assert not needs_size(f"{spec} k=1024")
    assert capacity // code.n * code.n > 0.98 * capacity
    assert fit_code(f"{spec} k=1024", capacity).k == 1024


def test_fixed_codes_and_objects_load_as_they_are():
    code = load_code("wifi-648-r12")
    assert not needs_size("wifi-648-r12") and not needs_size(code)
    assert fit_code("wifi-648-r12", 10_000).n == 648
    assert fit_code(code, 10_000) is code


@pytest.mark.parametrize(
    ("name", "distance"),
    [
        ("sapit-conv", 10),
        ("wifi-conv-r23", 6),
        ("wifi-conv-r34", 5),
        ("wifi-conv-r56", 4),
        ("lte-tbcc", 15),
    ],
)
def test_catalogue_has_the_known_free_distances(name, distance):
    assert load_code(name).describe()["free_distance"] == distance


@pytest.mark.parametrize("n", [648, 1296, 1944])
@pytest.mark.parametrize("rate", ["12", "23", "34", "56"])
def test_catalogue_has_all_wifi_codes(n, rate):
    code = load_code(f"wifi-{n}-r{rate}")
    assert (code.n, code.k, code.lifting) == (n, n * int(rate[0]) // int(rate[1]), n // 24)


def test_catalogue_equals_an_independent_copy_of_a_wifi_matrix():
    assert matrix_digest(load_code("wifi-648-r56").H) == AFF3CT_MATRICES["WIFI_540_648.alist"]


def test_adding_a_code_is_adding_one_file(tmp_path, monkeypatch):
    (tmp_path / "small.toml").write_text(HEADER + 'spec = "conv:7,5 truncated"')
    monkeypatch.setattr(catalogue, "folder", lambda: tmp_path)
    assert load_code("small k=5").n == 10


def test_files_of_a_spec_are_listed_and_can_move(tmp_path):
    folder = tmp_path / "Bob's new codes"
    matrix, order = folder / "H 1.alist", folder / "order.txt"
    save_code(load_code("wifi-648-r12"), matrix)
    order.write_text("3 1 4 2 5\n")
    for spec, path in (
        (matrix, matrix),
        (f"{matrix} puncture=0-9", matrix),
        (f'turbo:7,5 interleaver="{order}"', order),
    ):
        assert code_files(spec) == [path]
        moved = relocate(spec, {path: shutil.copy(path, tmp_path / "a copy")})
        assert code_files(moved) == [tmp_path / "a copy"]
        assert load_code(moved).fingerprint() == fit_code(spec, 9999).fingerprint()
    assert load_code("turbo:7,5", interleaver=order).interleaver.permutation.tolist() == [
        2,
        0,
        3,
        1,
        4,
    ]
    assert code_files("lte-turbo") == code_files("conv:7,5") == []


@pytest.mark.parametrize(
    "inner", ["code.py:Code", "os:getcwd", "other.toml", "turbo:7,5 interleaver=x.txt"]
)
def test_a_code_file_cannot_run_code_or_read_other_files(tmp_path, inner):
    (tmp_path / "code.toml").write_text(HEADER + f'spec = "{inner}"')
    with pytest.raises(SapitError, match="must name no other file"):
        load_code(tmp_path / "code.toml")


@pytest.mark.parametrize(
    ("spec", "options", "cause"),
    [
        ("", {}, "empty"),
        ("wifi-1944-r13", {}, "Did you mean 'wifi-1944-r"),
        ("conv:181,133", {}, "octal"),
        ("conv", {}, "like conv:171,133"),
        ("conv:7,5 tailbiting", {}, "Did you mean 'tail-biting'"),
        ("conv:7,5 truncated tail-biting", {}, "keep one"),
        ("conv:7,5 k=10", {"k": 20}, "keep one"),
        ("conv:7,5 k = 10", {}, "no spaces inside"),
        ("conv:7,5 k=ten", {}, "whole number"),
        ("conv:7,5 n=101", {}, "Ask for n=100"),
        ("conv:7,5 puncture=12,1", {}, "0 and 1"),
        ("conv:7,5", {"k": 10**12}, "16,777,216"),
        ("wifi-648-r12", {"k": 100}, "comes to k=324"),
        ("wifi-648-r12 puncture=640-648", {}, "column 648"),
        ("absent/H.alist", {}, "no file absent/H.alist"),
        (42, {}, "not a code"),
    ],
)
def test_mistakes_are_named(spec, options, cause):
    with pytest.raises(SapitError, match=cause):
        load_code(spec, **options)


HEADS = [
    "none",
    "repetition:0",
    "conv:7,5",
    "rsc:7",
    "turbo:7,5",
    "ldpc:2,3",
    "ira:1/2",
    "nr:2",
    "lte-turbo",
    "wifi-648-r12",
    "nr:",
]
KEYS = [
    "k",
    "n",
    "seed",
    "puncture",
    "lifting",
    "rate",
    "rv",
    "qm",
    "degrees",
    "interleaver",
    "termination",
    "transpose",
    "format",
]
VALUES = [
    "",
    "=",
    "=0",
    "=1",
    "=2",
    "=-1",
    "=48",
    "=1.5",
    "=1/3",
    "=1,0",
    "=nan",
    "=true",
    "=block:0",
    "=3:1",
    "=1e99",
]


@pytest.mark.filterwarnings("ignore::sapit_fec.base.errors.SapitWarning")
@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(HEADS),
    st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=2),
    st.integers(1, 300),
)
def test_odd_specs_give_a_code_or_our_error(head, options, capacity):
    try:
        code = fit_code(" ".join([head, *map("".join, options)]), capacity)
    except SapitError:
        return
    assert code.encode(np.ones(code.k)).shape == (code.n,)
