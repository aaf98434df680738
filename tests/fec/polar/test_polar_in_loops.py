import numpy as np
import pytest
from support.links import SMALL, send

import sapit_fec as sf


def test_joint_decoding_beats_separate_decoding():
    trial = send(**SMALL, tx_code="polar crc=11", ris_code="nr-polar", power_dbm=18)
    joint, separate = (trial.error_rates(decoding=kind) for kind in ("joint", "separate"))
    assert not joint.any()
    assert separate[1] > 0.1


@pytest.mark.parametrize("spec", ["rm:4,6", "polar k=16 n=32"])
def test_the_exit_curve_has_the_area_of_the_best_decoder(spec):
    """That is 1 minus the rate on erasures, and close to it on the Gaussian channel."""
    code = sf.load_code(spec)
    curve = sf.exit_curve(code, i_a=np.linspace(0, 1, 41), bits=4000)
    assert np.trapezoid(curve.i_e, curve.i_a) == pytest.approx(1 - code.rate, abs=0.015)
