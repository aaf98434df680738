import math

import numpy as np
import pytest

import sapit_fec as sf
from sapit_fec.fec.ldpc.protograph import Protograph

AR4JA = [[1, 2, 0, 0, 0], [0, 3, 1, 1, 1], [0, 1, 2, 2, 1]]


def threshold(graph, **options):
    return sf.protograph_chart(graph, **options).threshold_db


def test_ar4ja_as_a_table_a_file_and_a_code(tmp_path):
    """Divsalar, Dolinar, Jones and Andrews (2009) give 0.628 dB."""
    expected = threshold(AR4JA, punctured=[1])
    assert expected == pytest.approx(0.628, abs=0.01)
    np.savetxt(path := tmp_path / "ar4ja.txt", AR4JA, "%d")
    assert threshold(f"{path} protograph puncture=1") == expected
    assert threshold(f"{path} protograph lifting=64 puncture=1") == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.parametrize("branches", [None, 2])
def test_a_regular_graph_is_its_ensemble(branches):
    expected = sf.LdpcEnsemble(3, 6).threshold_db(branches=branches)
    assert threshold([[3, 3]], branches=branches) == pytest.approx(expected, abs=0.005)


def test_a_matrix_without_blocks_is_grouped_by_degree():
    matrix = Protograph(np.array([[3, 2, 2, 1], [3, 1, 0, 1]])).lifted(101, 0)
    shuffled = matrix[:, np.random.default_rng(0).permutation(404)]
    chart = sf.protograph_chart(sf.LdpcCode(shuffled))
    assert not chart.is_protograph
    assert sorted({edge["degree"] for edge in chart.edges}) == [2, 3, 6]
    whole = sf.protograph_chart(sf.LdpcCode(matrix))
    assert whole.is_protograph
    assert chart.threshold_db == pytest.approx(whole.threshold_db, abs=0.15)


def test_repetition_is_free_and_shortening_removes_columns():
    matrix = Protograph(np.array([[3, 3, 3]])).lifted(101, 0)
    plain, twice = sf.LdpcCode(matrix), sf.LdpcCode(matrix, sent=np.tile(np.arange(303), 2))
    assert threshold(twice) == pytest.approx(threshold(plain), abs=0.003)
    shortened = sf.LdpcCode(matrix, k=plain.k - 101)
    assert shortened.n == 202
    esn0 = threshold(shortened) + 10 * math.log10(shortened.rate)
    assert esn0 == pytest.approx(1.10 + 10 * math.log10(0.5), abs=0.01)


def test_the_edges_show_where_the_decoding_sticks():
    chart = sf.protograph_chart(AR4JA, punctured="1", ebn0_db=0)
    assert not chart.decodes
    assert sum(edge["edges"] for edge in chart.edges) == 15
    leaf = chart.edges[0]
    assert leaf["degree"] == 1
    assert leaf["i_to_check"] == pytest.approx(sf.j_function(2), abs=1e-6)
    assert {edge["column"] for edge in chart.edges if not edge["sent"]} == {1}
    assert sf.protograph_chart(AR4JA, punctured="1", ebn0_db=1).decodes


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ([[2, 2, 1, 1], [2, 2, 1, 1]], {"punctured": [0, 1]}, "at no Eb/N0"),
        ([[0, 0, 0], [1, 2, 3]], {}, "no edge in row 0"),
        ([[3, -1, 3]], {}, "edge counts"),
        ([[1.5, 3]], {}, "whole edge counts"),
        ([[3, 3]], {"punctured": [2]}, "puncture"),
        ([[3, 3]], {"branches": 0}, "branches"),
        ("conv:7,5", {}, "not a plain LDPC code"),
        ("wifi-648-r12", {"punctured": [0]}, "its own puncturing"),
    ],
)
def test_bad_requests(graph, options, message):
    with pytest.raises(sf.SapitError, match=message):
        sf.protograph_chart(graph, **options)
