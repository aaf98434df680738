"""The one module that imports Sionna, and only when it is used.

The pip extra `sionna` installs Sionna 1, on TensorFlow. Sionna 2 has the same classes on PyTorch.

Sionna's LLRs are ln P(1)/P(0), the opposite of ours. Signs are converted here and nowhere else.

`SionnaLdpc` is loaded like a user's plug-in, whose stored results are identified by a hash of its
source file (docs/result-files.md). So that stored runs still resume after an edit to this file, the
hash is taken of another file, "sionna.hashed", a frozen copy of an earlier version of this one. If
an edit changes the results of the class, give it a `revision`, which does enter the hash.

The detector's input is a `Reduced`: for a channel y = B x + w, `gram` is B^H B and `matched` is
B^H y in each time slot. docs/link.md defines the notation of the link.
docs/glossary.md defines plug-in.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.baselines.reduced import SLICE_VALUES, Matrices, Reduced, gram_of
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.detectors.problems import MimoProblem

_INPUT_LIMIT = 30.0
_MESSAGE_LIMIT = 1000.0
_CHECK_RULES = {"spa": "boxplus-phi", "min-sum": "minsum", "oms": "offset-minsum"}
_REMEDY = 'Install the extra: run pip install ".[sionna]" in the sapit-fec checkout.'
# A run has a worker for each core, so TensorFlow gets one thread unless the user says otherwise.
_ENVIRONMENT = {
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "TF_ENABLE_ONEDNN_OPTS": "0",  # It would announce itself whatever the log level.
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
}
# Diagonal loading, relative to the trace, so that a singular B^H B has a Cholesky factor.
_LOADING = 1e-14


def has_sionna() -> bool:
    """Whether the extra is installed. Unlike importing it, this takes no time."""
    return bool(find_spec("sionna") and find_spec(backend()))


def backend() -> str:
    """The module on which the installed Sionna runs: "tensorflow" or "torch"."""
    for distribution in ("sionna-no-rt", "sionna"):
        with suppress(metadata.PackageNotFoundError):
            is_old = metadata.version(distribution).partition(".")[0] in ("0", "1")
            return "tensorflow" if is_old else "torch"
    return "tensorflow" if find_spec("tensorflow") else "torch"


def check_sionna(user: str) -> None:
    """Raise an error if Sionna or its backend is missing. `user` names what needs it."""
    if not find_spec("sionna"):
        raise SapitError(f"{user} needs Sionna, which is not installed. {_REMEDY}")
    if not has_sionna():
        raise SapitError(f"{user} needs Sionna, which lacks {backend()} here; install that.")


def require_sionna(module: str = "sionna.phy") -> Any:
    """Import a module of Sionna or its backend. On failure, the error says how to install them."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        return import_module(module)
    except ImportError as error:
        raise SapitError(f"This needs Sionna, which did not load ({error}). {_REMEDY}") from None


def on_arrays(block: Any) -> Callable[..., np.ndarray]:
    """A Sionna `Block`, such as a decoder, as a function of NumPy arrays."""
    if backend() == "tensorflow":
        return lambda *arrays: block(*arrays).numpy()
    torch = require_sionna("torch")

    def call(*arrays: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            tensors = (torch.tensor(np.ascontiguousarray(a), device=block.device) for a in arrays)
            return block(*tensors).cpu().numpy()

    return call


def sionna_detector(reduced: Reduced, constellation: Constellation) -> Callable[[Llrs], Llrs]:
    """Sionna's `MMSEPICDetector`, as a function from a block's prior LLRs to extrinsic ones."""
    _, slots, antennas = reduced.matched.shape
    channels, received = _square_system(reduced)
    width = constellation.bits_per_symbol
    detector = _pic_detector(constellation.points.tobytes(), antennas)
    # The slots in one call, to limit memory. For each, Sionna holds a few K x K matrices, and a
    # value for each antenna, constellation point and bit.
    step = max(1, 4 * SLICE_VALUES // (antennas * max(4 * antennas, constellation.order * width)))

    def detect(prior: Llrs) -> Llrs:
        sionna_prior = -np.clip(prior, -_INPUT_LIMIT, _INPUT_LIMIT).reshape(-1, antennas, width)
        extrinsic = np.empty_like(sionna_prior)
        for start in range(0, len(sionna_prior), step):
            rows = np.arange(start, min(start + step, len(sionna_prior)))
            # There is a channel for each sub-block, or one for all.
            slot_channels = channels[rows // slots % len(channels)]
            extrinsic[rows] = detector(received[rows], slot_channels, sionna_prior[rows])
        return -extrinsic.ravel()

    return detect


def sionna_mimo_detector(problem: MimoProblem) -> Callable[[Llrs], Llrs]:
    """The same for the frames of `ber mimo`, whose LLRs are (frames, bits)."""
    (frames, uses, rx), tx = problem.Y.shape, problem.H.shape[3]
    H = problem.H.reshape(-1, rx, tx)
    matched = problem.Y.reshape(len(H), frames * uses // len(H), rx).astype(complex) @ H.conj()
    detect = sionna_detector(Reduced(gram_of(H), matched), problem.constellation)
    return lambda prior: detect(prior).reshape(prior.shape)


def _square_system(reduced: Reduced) -> tuple[Matrices, np.ndarray]:
    """K x K channels R, and an observation (Q T, K) of each slot in white noise of power 1.

    R^H R = B^H B, as in a QR factorisation of B. Given B itself, Sionna would work with M x M
    matrices in each slot.
    """
    antennas = reduced.gram.shape[1]
    loading = _LOADING * (1 + np.trace(reduced.gram, axis1=1, axis2=2).real)
    lower = np.linalg.cholesky(reduced.gram + loading[:, None, None] * np.eye(antennas))
    by_channel = reduced.matched.reshape(len(lower), -1, antennas)
    received = np.linalg.solve(lower, by_channel.mT).mT.reshape(-1, antennas)
    return np.conjugate(lower, out=lower).mT, received


@cache
def _pic_detector(points: bytes, antennas: int) -> Any:
    """The detector, in double precision like that of `lmmse.py`. On TensorFlow it is one graph."""
    phy = require_sionna()
    values = np.frombuffer(points, np.complex64).astype(complex)
    width = len(values).bit_length() - 1
    constellation = phy.mapping.Constellation("custom", width, points=values, precision="double")
    detector = phy.mimo.MMSEPICDetector(
        "bit", demapping_method="app", constellation=constellation, precision="double"
    )
    if backend() == "torch":
        call, white = on_arrays(detector), np.eye(antennas, dtype=complex)
        return lambda received, channels, prior: call(
            received, channels, np.broadcast_to(white, channels.shape), prior.astype(float)
        )
    tf = require_sionna("tensorflow")

    def run(received: Any, channels: Any, prior: Any) -> Any:
        noise = tf.eye(antennas, batch_shape=tf.shape(received)[:1], dtype=tf.complex128)
        return detector(received, channels, noise, prior)

    signature = [
        tf.TensorSpec((None, antennas), tf.complex128),
        tf.TensorSpec((None, antennas, antennas), tf.complex128),
        tf.TensorSpec((None, antennas, width), tf.float32),
    ]
    return on_arrays(tf.function(run, input_signature=signature, autograph=False))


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
        return on_arrays(self._encoder)(bits.astype(np.float32)).astype(np.uint8)

    def decoder(
        self, rule: str = "spa", iterations: int = 20
    ) -> Callable[[Llrs], tuple[Llrs, Llrs]]:
        """A function from channel LLRs to the posterior LLRs of the message and extrinsic LLRs.

        Sionna's 5G decoder returns either the message or the codeword. Its general BP decoder gives
        both in one run, so that one is used, and the rate recovery is done here.
        """
        k, encoder = self.k, self._encoder
        non_filler = np.r_[:k, encoder.k_ldpc : encoder.n_ldpc]
        # 5G punctures the first 2 Z bits. The decoder keeps at least the 4 Z core parity bits.
        sent = non_filler[2 * encoder.z :][: self.n]
        columns = max(sent[-1] + 1, encoder.k_ldpc + 4 * encoder.z)
        # Sionna clips its output, which would make posterior minus input wrong for reliable bits.
        # So the input is clipped instead, far below Sionna's limit.
        block = self._ldpc.LDPCBPDecoder(
            encoder.pcm[: columns - encoder.k_ldpc, :columns],
            cn_update=_CHECK_RULES[rule],
            num_iter=check_int("iterations", iterations, 1),
            hard_out=False,
            llr_max=_MESSAGE_LIMIT,
        )
        propagate = on_arrays(block)

        def decode(llr: Llrs) -> tuple[Llrs, Llrs]:
            channel = np.zeros((len(llr), columns), np.float32)
            channel[:, sent] = np.clip(llr, -_INPUT_LIMIT, _INPUT_LIMIT)
            channel[:, k : encoder.k_ldpc] = _INPUT_LIMIT
            posterior = -propagate(-channel)
            return posterior[:, :k], (posterior - channel)[:, sent]

        return decode
