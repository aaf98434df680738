"""Seeded properties: what is written reads back exactly, and damage gives only our own error."""

import numpy as np
import pytest
import scipy.io
from scipy import sparse
from support.damage import RESAVINGS, damaged

from sapit_fec import SapitError, SapitWarning, load_code
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.qc import expand
from sapit_fec.fec.loading.files.read import read_file
from sapit_fec.fec.loading.files.write import FORMATS, save_code

TRIALS = 12
TEXT_FORMATS = ("toml", "alist", "qc", "base", "octave", "mtx", "csv", "txt")


def random_code(rng, format):
    """As small as 1 x 2, where formats are hardest to tell apart; rows and columns may be empty."""
    lifting = int(rng.integers(2, 9)) if format in ("qc", "base") or rng.random() < 0.5 else 1
    rows = int(rng.integers(1, 6))
    shape = rows, rows + int(rng.integers(1, 6))
    shifts = np.where(rng.random(shape) < 0.6, rng.integers(0, lifting, shape), -1)
    shifts[0, 0] = lifting - 1
    return LdpcCode(expand(shifts, lifting))


@pytest.mark.filterwarnings("ignore:.*taken as shifts")
@pytest.mark.parametrize("format", FORMATS)
def test_round_trips_are_exact(tmp_path, format):
    rng, path = np.random.default_rng(1), tmp_path / "code"
    for _ in range(60):
        code = random_code(rng, format)
        save_code(code, path, format=format, overwrite=True)
        assert load_code(path).fingerprint() == code.fingerprint()


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("mat", lambda path: scipy.io.loadmat(path)["H"].toarray()),
        ("mtx", lambda path: scipy.io.mmread(path).toarray()),
        ("npz", lambda path: sparse.load_npz(path).toarray()),
        ("npy", np.load),
        ("csv", lambda path: np.loadtxt(path, delimiter=",")),
    ],
)
def test_other_programs_read_what_we_write(tmp_path, suffix, read):
    code = load_code("ldpc:3,6 n=48")
    save_code(code, tmp_path / f"H.{suffix}")
    assert np.array_equal(read(tmp_path / f"H.{suffix}"), code.H.toarray())


@pytest.mark.parametrize(
    ("spec", "suffix"),
    [
        ("nr-ldpc k=100 n=240", "toml"),
        ("nr-ldpc k=30 n=600 rv=2 qm=4", "toml"),
        ("ldpc:4,8 k=200", "toml"),
        ("wifi-648-r12 puncture=27-53", "qc"),
    ],
)
def test_puncturing_and_shortening_are_kept_or_warned_about(tmp_path, spec, suffix):
    code = load_code(spec)
    save_code(code, tmp_path / f"code.{suffix}")
    assert load_code(tmp_path / f"code.{suffix}").fingerprint() == code.fingerprint()
    with pytest.warns(SapitWarning, match="H alone"):
        save_code(code, tmp_path / "code.alist")


def test_notes_are_kept(tmp_path):
    notes = {"a b": 'é"\\\n', "degrees": {"2": 0.5}, "curve": [1e-9, np.inf], "ok": True}
    save_code(load_code("wifi-648-r12"), tmp_path / "c.toml", notes=notes | {"z": np.arange(2)})
    assert read_file(tmp_path / "c.toml").notes == notes | {"z": [0, 1]}


def test_a_refused_write_leaves_the_old_file(tmp_path):
    path, code = tmp_path / "H.qc", load_code("ldpc:3,6 n=48")
    path.write_text("precious")
    with pytest.raises(SapitError, match="exists"):
        save_code(code, path, format="alist")
    with pytest.raises(SapitError, match="no base matrix"):
        save_code(code, path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("format", TEXT_FORMATS)
def test_encodings_line_ends_and_separators_do_not_matter(tmp_path, format):
    path, code = tmp_path / "code", LdpcCode(expand([[1, 4, 0, -1], [3, -1, 2, 0]], 5))
    save_code(code, path, format=format)
    text = path.read_text()
    for name, resave in RESAVINGS.items():
        path.write_bytes(resave(text))
        assert load_code(path).fingerprint() == code.fingerprint(), name


@pytest.mark.filterwarnings("error", "ignore::sapit_fec.base.errors.SapitWarning")
@pytest.mark.parametrize("format", [*FORMATS, "uncompressed mat"])
def test_damage_gives_only_our_own_error(tmp_path, format):
    rng, path, refused = np.random.default_rng(2), tmp_path / "code", 0
    for trial in range(TRIALS):
        code = random_code(rng, format)
        if format in FORMATS:
            save_code(code, path, format=format, overwrite=True)
        else:
            matrix = code.H.toarray() if trial % 2 else code.H.astype(float)
            scipy.io.savemat(path, {"k": 1, "H": matrix}, appendmat=False)
        original = path.read_bytes()
        for _ in range(20):
            path.write_bytes(damaged(original, rng))
            try:
                read_file(path)
            except SapitError as error:
                assert str(error).startswith(str(path))
                refused += 1
    assert refused > 8 * TRIALS
