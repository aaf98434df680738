"""One code over AWGN or fast Rayleigh fading."""

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import check_float, check_int
from sapit_fec.fec.contract import Code
from sapit_fec.link.constellation import Constellation
from sapit_fec.link.noise import complex_noise, gaussian_llrs, random_bits


def send_frames(
    code: Code,
    constellation: Constellation,
    ebn0_db: float,
    frames: int,
    rng: np.random.Generator,
    *,
    fading: bool = False,
) -> tuple[Bits, Llrs]:
    """Send random messages. Returns them (frames, k) and the coded bits' LLRs (frames, n).

    With `fading`, each symbol has its own Rayleigh gain, which the receiver knows. A last symbol
    that the codeword does not fill is completed with random bits, which Eb/N0 does not count.
    """
    width = constellation.bits_per_symbol
    snr = 10 ** (check_float("ebn0_db", ebn0_db, -200, 200) / 10) * code.rate * width
    messages = random_bits(rng, (check_int("frames", frames), code.k))
    coded = code.encode(messages)
    if not fading and _is_antipodal(constellation):
        return messages, gaussian_llrs(rng, coded, 4 * snr / width)
    if code.n % width:
        coded = np.concatenate([coded, random_bits(rng, (frames, -code.n % width))], axis=1)
    sent = constellation.map(coded)
    precision = np.full(1, snr, np.float32)
    if fading:
        precision = precision * abs(complex_noise(rng, sent.shape)) ** 2
    # After matched filtering and scaling by the noise power, the noise has power `precision`.
    eta = precision * sent + np.sqrt(precision) * complex_noise(rng, sent.shape)
    return messages, np.ascontiguousarray(
        constellation.demap_natural(eta, precision, None)[:, : code.n]
    )


def _is_antipodal(constellation: Constellation) -> bool:
    """Whether each bit has an axis of its own, as in BPSK and Gray QPSK."""
    points = constellation.points
    if constellation.order == 2:
        return bool(points[0] == -points[1])
    return constellation.order == 4 and np.allclose(points / points[0], [1, -1j, 1j, -1])
