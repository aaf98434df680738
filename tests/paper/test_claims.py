from types import SimpleNamespace

import pytest

from sapit_fec.paper.claims import crossing, mse_claims


def points(*rates):
    return [SimpleNamespace(point=2 * i, ber=rate, ber_bound=1e-6) for i, rate in enumerate(rates)]


def test_a_crossing_is_interpolated_in_the_logarithm():
    assert crossing(points(0.3, 1e-2, 1e-4), 1e-3) == pytest.approx(3)
    assert crossing(points(1e-2, 0), 1e-3) == pytest.approx(0.5)
    assert crossing(points(1e-2, 1e-4, 1e-2, 1e-4), 1e-3) == pytest.approx(5)
    assert crossing(points(0.3, 0.2), 1e-3) is None
    assert crossing(points(1e-4, 0), 1e-3) is None


def test_the_gap_to_state_evolution_leaves_out_what_cannot_be_measured():
    keys = "mse_tx", "sim_mse_tx", "mse_ris", "sim_mse_ris"
    table = [(0.5, 0.6, 1, 1), (0.1, 0.01, 0.1, 0.2), (1e-6, 0, 0.1, 0.1)]
    rows = [{"panel": "uncoded"} | dict(zip(keys, row, strict=True)) for row in table]
    values = [claim["value"] for claim in mse_claims(rows)]
    assert values == [pytest.approx(-10), pytest.approx(3.0103), None, None]
