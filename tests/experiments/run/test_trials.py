"""The noiseless round trip before a run with a plug-in."""

import numpy as np
import pytest
from support.runs import SMALL_LINK, Twice, run

from sapit_fec import Experiment, SapitError, SapitWarning, load_code


class Changed(Twice):
    def __init__(self, change):
        self.trust, self.change = 1, change

    def decode(self, llr):
        return self.change(*super().decode(llr))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (Changed(lambda info, extrinsic: (-info, -extrinsic)), "100.0%.*sign is flipped"),
        (Changed(lambda info, extrinsic: (1.0 * (info < 0), extrinsic)), "holds bits, not LLRs"),
        (Changed(lambda info, extrinsic: info > 0), "sign is flipped"),
        (load_code("none k=8", decoder=lambda code: lambda llr: llr > 0), "sign is flipped"),
    ],
)
def test_output_that_cannot_be_meant_is_refused_before_anything_is_saved(code, cause, tmp_path):
    with pytest.raises(SapitError, match=cause):
        run(Experiment("awgn", code=code, ebn0=9), out=tmp_path / "r.csv")
    assert not list(tmp_path.iterdir())


def test_a_decoder_that_errs_without_noise_runs_with_a_warning():
    code = Changed(lambda info, extrinsic: (info[:, ::-1], extrinsic))
    with pytest.warns(SapitWarning, match="wrong without noise.*order of its bits"):
        assert run(Experiment("awgn", code=code, ebn0=9, max_frames=50))[0].ber > 0.3


def test_a_flipped_extrinsic_output_matters_only_in_a_turbo_loop():
    code = Changed(lambda info, extrinsic: (info, -extrinsic))
    assert run(Experiment("awgn", code=code, ebn0=20, max_frames=50))[0].ber == 0
    with pytest.raises(SapitError, match="extrinsic output has the wrong sign"):
        run(Experiment("sapit", **SMALL_LINK | {"tx_code": code}, power_dbm=30))


class Backwards:
    def __init__(self, problem):
        self.problem = problem

    def iterate(self, tx, ris):
        Y, H = self.problem.Y, self.problem.H
        tx.update(-Y @ H.conj(), np.sum(abs(H) ** 2, axis=0))


def test_a_receiver_that_is_worse_than_guessing_is_named():
    settings = SMALL_LINK | {"tx_mod": "qpsk", "subblocks": 200, "power_dbm": 40, "max_blocks": 1}
    with pytest.warns(SapitWarning, match="Backwards gets .* of the tx bits wrong"):
        run(Experiment("sapit", **settings, receiver=Backwards))
