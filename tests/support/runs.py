"""Small experiments, and ways to compare their results."""

import numpy as np

from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run.runner import run_experiment

SMALL_LINK = {
    "tx_antennas": 4,
    "rx_antennas": 32,
    "ris_elements": 32,
    "pilots": 8,
    "subblocks": 16,
    "tx_code": "none",
    "ris_code": "none",
}
SMALL_FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in SMALL_LINK.items()]

PLUGIN_SOURCE = """
import numpy as np

class Twice:
    k, n = 8, 16

    def encode(self, bits):
        print("a plug-in may print")
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = llr[..., :8], llr[..., 8:]
        return first + second, np.concatenate([second, first], axis=-1)
"""


class Twice:
    """A repetition code as a user would write it. `trust` weighs the second copy."""

    k, n = 8, 16

    def __init__(self, trust=1.0):
        self.trust = trust

    def encode(self, bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = llr[..., :8], self.trust * llr[..., 8:]
        return first + second, np.concatenate([second, first], axis=-1)


def uncoded(**settings):
    return Experiment("awgn", **{"code": "none", "k": 64, "ebn0": [4, 7]} | settings)


def run(experiment, **options):
    return run_experiment(
        experiment, **({} if "scheduler" in options else {"workers": 1}) | options
    )


def counts(results):
    """Everything about results that must not depend on how they were computed."""
    names = ("point", "stream", "blocks", "frames", "bits", "bit_errors", "frame_errors")
    names += ("bit_errors_sq", "frame_errors_sq", "diverged", "turbo_iterations")
    return [tuple(getattr(result, name) for name in names) for result in results]
