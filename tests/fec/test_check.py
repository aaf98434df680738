import re

import numpy as np
import pytest

from sapit_fec import load_code
from sapit_fec.fec.check import check_code
from sapit_fec.fec.loading import catalogue


def statuses(code, **options):
    return {result.check: result.status for result in check_code(code, **options)}


@pytest.mark.parametrize(
    "spec",
    [
        *catalogue.entries(),
        "none",
        "repetition:3",
        "rsc:23,33",
        "ldpc:3,6 n=48",
        "ira:1/2",
        "lte-turbo k=40",
        "lte-tbcc",
        "lte-tbcc k=100 n=400",
        "wimax-576-r23a",
        "nr-ldpc k=20 n=400",
    ],
)
def test_built_in_codes_pass(spec):
    assert set(statuses(spec).values()) == {"pass"}


@pytest.mark.parametrize(
    ("spec", "rule"), [("sapit-conv", "max-log"), ("lte-turbo", "max-log"), ("wifi-648-r12", "nms")]
)
def test_approximate_rules_only_get_a_warning(spec, rule):
    found = statuses(spec, rule=rule)
    assert found.pop("calibration") == "warn"
    assert set(found.values()) == {"pass"}


class Faulty:
    """A sound code whose output (info_llr, extrinsic) passes through `fault`."""

    def __init__(self, spec, fault):
        code = load_code(spec)
        self.k, self.n, self.encode = code.k, code.n, code.encode
        self.sound, self.fault = code.decoder(), fault

    def decode(self, llr):
        out = self.sound(llr)
        return self.fault(out.info_llr, out.extrinsic, llr)


def every_third(llr):
    return llr * (np.arange(llr.shape[1]) % 3 == 0)


FAULTS = {
    "flipped": (lambda i, e, llr: (-i, -e), "round trip", "sign is flipped"),
    "flipped extrinsic": (lambda i, e, llr: (i, -e), "sign", "extrinsic points to the wrong bit"),
    "posterior": (lambda i, e, llr: (i, e + llr), "extrinsic", "it is a posterior"),
    "partly posterior": (lambda i, e, llr: (i, e + every_third(llr)), "extrinsic", "posterior"),
    "input taken off twice": (lambda i, e, llr: (i, e - llr), "extrinsic", "exactly once"),
    "NaN": (lambda i, e, llr: (i, e * np.nan), "shapes", "NaN"),
    "NaN at zero": (lambda i, e, llr: (i, e * llr / llr), "finite", "With zero LLRs.*NaN"),
    "overflow": (lambda i, e, llr: (i, e + np.log(np.exp(llr)) - llr), "finite", "infinity"),
    "doubled": (lambda i, e, llr: (i, 2 * e), "calibration", "too confident"),
    "halved": (lambda i, e, llr: (i, e / 2), "calibration", "too timid"),
    "silent": (lambda i, e, llr: (i, 0 * e), "calibration", "no information"),
    "swapped": (lambda i, e, llr: (e, i), "shapes", "info_llr must have shape"),
    "one array": (lambda i, e, llr: e, "shapes", "pair"),
    "bits": (lambda i, e, llr: (i < 0, e), "shapes", "LLRs, not bits"),
    "frames mixed": (lambda i, e, llr: (np.roll(i, 1, 0), e), "shapes", "alone than in a batch"),
    "reordered": (lambda i, e, llr: (i[:, ::-1], e), "round trip", "order of its bits"),
}


@pytest.mark.parametrize("spec", ["conv:7,5 k=100", "wifi-648-r12", "lte-turbo k=104"])
@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_caught_and_explained(spec, name):
    fault, check, explanation = FAULTS[name]
    result = next(result for result in check_code(Faulty(spec, fault)) if result.check == check)
    assert result.status == "fail"
    assert re.search(explanation, result.detail)
