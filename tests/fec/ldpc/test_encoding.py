import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from support.gf2 import messages, rank, syndromes

from sapit_fec import SapitError, load_code
from sapit_fec.fec.ldpc import encoder
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.girth import girth
from sapit_fec.fec.ldpc.matrix import as_matrix, from_entries
from sapit_fec.fec.ldpc.qc import base_matrix, expand, find_lifting

HAMMING = [[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]]


def random_matrix(seed):
    """Sparse or dense, with dependent rows, and often with empty rows and columns."""
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(1, 200))
    columns, density = rows + int(rng.integers(1, 150)), rng.choice([0.01, 0.03, 0.1, 0.5])
    independent = (rng.random((rows, columns)) < density).astype(int)
    sums = (rng.random((rng.integers(0, 100), rows)) < 0.05) @ independent % 2
    return rng.permutation(np.vstack([independent, sums]))


@pytest.mark.parametrize("seed", range(40))
def test_any_matrix_encodes_with_its_true_dimension(seed):
    matrix = random_matrix(seed)
    code = LdpcCode(matrix)
    assert code.k == matrix.shape[1] - rank(matrix)
    bits = messages(code, [1, 7, 64, 137][seed % 4])
    codewords = code.encode(bits)
    assert not syndromes(matrix, codewords).any()
    assert np.array_equal(codewords[:, code.info_positions], bits)


def test_message_comes_first_whenever_the_last_columns_are_independent():
    rng = np.random.default_rng(0)
    matrices = [(rng.random((90, 150)) < 0.1).astype(int) for _ in range(20)]
    suitable = [matrix for matrix in matrices if rank(matrix[:, 60:]) == 90]
    assert suitable
    assert all(LdpcCode(matrix).info_positions.tolist() == [*range(60)] for matrix in suitable)


def test_long_unstructured_matrix_encodes():
    regular = load_code("ldpc:3,6 n=120000").H
    rng = np.random.default_rng(0)
    code = LdpcCode(regular[rng.permutation(60000)][:, rng.permutation(120000)])
    assert code.k == 60000
    assert not syndromes(code.H, code.encode(messages(code, 2))).any()


def test_too_large_a_gap_is_refused(monkeypatch):
    monkeypatch.setattr(encoder, "MAX_GAP", 10)
    with pytest.raises(SapitError, match="too little structure"):
        LdpcCode(np.random.default_rng(0).integers(0, 2, (50, 100)))


def test_punctured_shortened_and_repeated_columns():
    whole = LdpcCode(HAMMING).encode([1, 0, 1, 0])
    assert whole.tolist() == [1, 0, 1, 0, 1, 0, 1]
    assert LdpcCode(HAMMING, punctured=[0, 5]).encode([1, 0, 1, 0]).tolist() == [0, 1, 0, 1, 1]
    assert LdpcCode(HAMMING, k=3).encode([1, 0, 1]).tolist() == [1, 0, 1, 1, 0, 1]
    assert LdpcCode(HAMMING, sent=[6, 5, 1, 1, 0]).encode([1, 0, 1, 0]).tolist() == [1, 0, 0, 0, 1]


def test_fingerprint_covers_the_matrix_but_not_the_name():
    redundant = np.vstack([HAMMING, np.sum(HAMMING, axis=0) % 2])
    assert LdpcCode(HAMMING, name="a").fingerprint() == LdpcCode(HAMMING, name="b").fingerprint()
    assert LdpcCode(HAMMING).fingerprint() != LdpcCode(redundant).fingerprint()


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        (np.transpose(HAMMING), {}, "transposed"),
        ([[1, 2, 0]], {}, "found 2 in row 0, column 1"),
        ([[1, np.nan, 0]], {}, "found nan"),
        ([1, 0, 1], {}, "must be a matrix"),
        ([[1, 0], [1]], {}, "rectangular"),
        (sparse.coo_array((1, 1 << 30)), {}, "limit"),
        (HAMMING, {"punctured": [7]}, "column 7"),
        (HAMMING, {"punctured": [0, 1, 2, 3]}, "puncture fewer"),
        (HAMMING, {"k": 5}, "from 1 to 4"),
    ],
)
def test_mistakes_are_named(matrix, options, cause):
    with pytest.raises(SapitError, match=cause):
        LdpcCode(matrix, **options)


def test_expansion_shifts_the_identity_to_the_right_and_is_detected():
    shifts = [[0, 5, -1, 2], [3, -1, 1, 4]]
    blocks = [[np.roll(np.eye(6), s, axis=1) * (s >= 0) for s in row] for row in shifts]
    matrix = expand(shifts, 6)
    assert np.array_equal(matrix.toarray(), np.block(blocks))
    assert find_lifting(matrix) == 6
    assert base_matrix(matrix, 6).tolist() == shifts
    damaged = matrix.toarray()
    damaged[-1, 7] ^= 1
    assert find_lifting(as_matrix(damaged)) == 1


def girth_by_removing_each_edge(matrix):
    lengths = []
    for row, column in zip(*np.nonzero(matrix), strict=True):
        rest = matrix.copy()
        rest[row, column] = 0
        graph = sparse.block_array(
            [[None, sparse.csr_array(rest)], [sparse.csr_array(rest.T), None]]
        )
        lengths.append(shortest_path(graph.tocsr(), indices=row)[len(matrix) + column] + 1)
    return None if min(lengths) == np.inf else min(lengths)


def test_girth_equals_the_shortest_way_round_an_edge():
    rng, seen = np.random.default_rng(0), set()
    for lifting in [1, 7] * 12:
        shape, density = ((14, 18), 0.11) if lifting == 1 else ((2, 3), 0.9)
        shifts = np.where(rng.random(shape) < density, rng.integers(0, lifting, shape), -1)
        matrix = expand(shifts, lifting)
        seen.add(found := girth(matrix, lifting))
        assert found == girth_by_removing_each_edge(matrix.toarray())
    assert {None, 4, 6, 12} <= seen


def test_repeated_entries_cancel_in_pairs_or_are_refused():
    rows, columns = [0, 0, 0, 1, 1, 1], [0, 1, 1, 2, 2, 2]
    assert from_entries(rows, columns, (2, 3)).toarray().tolist() == [[1, 0, 0], [0, 0, 1]]
    with pytest.raises(SapitError, match="found 2 in row 0, column 1"):
        as_matrix(sparse.csr_array(([1, 1, 1], [0, 1, 1], [0, 3]), shape=(1, 3)))
