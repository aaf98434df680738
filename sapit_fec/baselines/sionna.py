"""The one module that imports Sionna and TensorFlow, and only when they are used.

Sionna's LLRs are ln P(1)/P(0), the opposite of ours. Signs are converted here and nowhere else.
"""

import os
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from sapit_fec.arrays import Bits, Llrs
from sapit_fec.errors import SapitError, check_int

_INPUT_LIMIT = 30.0
_MESSAGE_LIMIT = 1000.0
_CHECK_RULES = {"spa": "boxplus-phi", "min-sum": "minsum", "oms": "offset-minsum"}


def require_sionna(module: str = "sionna.phy") -> Any:
    """Import a module of Sionna or TensorFlow, or say how to install them."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        return import_module(module)
    except ImportError as error:
        raise SapitError(
            f"This needs Sionna, which did not load ({error}). Install the extra: "
            'run pip install ".[sionna]" in the sapit-fec checkout.'
        ) from None


class SionnaLdpc:
    """Sionna's 5G LDPC encoder and flooding decoder as a plug-in code, `sionna-ldpc`.

    With only one of `k` and `n` the rate is 1/2.
    """

    rules = tuple(_CHECK_RULES)

    def __init__(self, k: int | None = None, n: int | None = None) -> None:
        if k is None:
            k = 1024 if n is None else check_int("n", n, 24) // 2
        self.k = check_int("k", k, 12, 8448)
        self.n = 2 * self.k if n is None else check_int("n", n, self.k + 1)
        self._ldpc = require_sionna("sionna.phy.fec.ldpc")
        try:
            self._encoder = self._ldpc.LDPC5GEncoder(self.k, self.n)
        except ValueError as error:
            raise SapitError(f"Sionna has no LDPC code with k={k}, n={self.n}: {error}") from None

    def encode(self, bits: Bits) -> Bits:
        return self._encoder(bits.astype(np.float32)).numpy().astype(np.uint8)

    def decoder(
        self, rule: str = "spa", iterations: int = 20
    ) -> Callable[[Llrs], tuple[Llrs, Llrs]]:
        """Sionna's 5G decoder returns either the message or the codeword. Its BP decoder gives
        both in one run, so the rate matching is undone here."""
        k, encoder = self.k, self._encoder
        unfilled = np.r_[:k, encoder.k_ldpc : encoder.n_ldpc]
        sent = unfilled[2 * encoder.z :][: self.n]
        columns = max(sent[-1] + 1, encoder.k_ldpc + 4 * encoder.z)
        # Sionna clips its output, which would make posterior minus input wrong for sure bits.
        # So the input is clipped instead, far below Sionna's limit.
        propagate = self._ldpc.LDPCBPDecoder(
            encoder.pcm[: columns - encoder.k_ldpc, :columns],
            cn_update=_CHECK_RULES[rule],
            num_iter=check_int("iterations", iterations, 1),
            hard_out=False,
            llr_max=_MESSAGE_LIMIT,
        )

        def decode(llr: Llrs) -> tuple[Llrs, Llrs]:
            channel = np.zeros((len(llr), columns), np.float32)
            channel[:, sent] = np.clip(llr, -_INPUT_LIMIT, _INPUT_LIMIT)
            channel[:, k : encoder.k_ldpc] = _INPUT_LIMIT
            posterior = -propagate(-channel).numpy()
            return posterior[:, :k], (posterior - channel)[:, sent]

        return decode
