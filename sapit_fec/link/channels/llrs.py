"""From codewords to a channel's LLRs in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.arrays import Llrs, Seed, as_bits, as_generator, signs_of
from sapit_fec.base.errors import SapitError, check_float
from sapit_fec.base.settings import REQUIRED, checked_values
from sapit_fec.fec.loading.spec_text import Spec
from sapit_fec.link.channels.contract import send_codewords
from sapit_fec.link.channels.registry import find_channel

_NOISELESS_LLR = 20.0


def channel_llrs(
    codewords: ArrayLike,
    channel: Any = None,
    *,
    rate: float | None = None,
    seed: Seed | None = None,
    **settings: Any,
) -> Llrs:
    """Send codewords over a channel, and return the LLRs that a decoder takes.

    Args:
        codewords: Zeros and ones, (..., n).
        channel: A name such as "awgn", "mimo", "isi" or "bsc", or a `BitChannel` of your own. By
            default AWGN, or no noise at all if no setting is given either. A detector runs once.
        rate: The code's k/n, which `ebn0` needs.
        seed: A number or a NumPy generator. By default each call draws new noise.
        **settings: The channel's settings, named like its flags: `ebn0` or `esn0` in dB, `mod`,
            `hard` (LLRs of hard decisions) and `p` (the probability of a flip or an erasure).

    Returns:
        ln P(0)/P(1) of each bit as float32, (..., n). Without noise they are +20 and -20.

    >>> import sapit_fec as sf
    >>> sf.channel_llrs([0, 1, 1])
    array([ 20., -20., -20.], dtype=float32)
    >>> code = sf.load_code("conv:7,5", k=4)
    >>> llr = sf.channel_llrs(code.encode([1, 0, 1, 1]), ebn0=6, rate=code.rate, seed=1)
    >>> code.decode(llr).bits
    array([1, 0, 1, 1], dtype=uint8)
    """
    check_arguments(channel_llrs, locals())
    bits = as_bits(codewords, name="codewords")
    rng = np.random.default_rng() if seed is None else as_generator(seed)
    if (channel is None and not settings) or not bits.size:
        return _NOISELESS_LLR * signs_of(bits)
    kind = find_channel("awgn" if channel is None else channel)
    if kind.name == "sapit":
        raise SapitError("The SAPIT link carries two streams; use send_block and receive.")
    # Refuse unknown keywords, with the error that a spec gives for an unknown option.
    Spec(f"The channel {kind.name}", settings).allow(kind.settings)
    # `kind.given` has the settings that came with a channel's spec or object.
    values = checked_values(kind.settings, {**kind.given, **settings})
    # A channel given by name needs its main setting, such as ebn0, or a substitute, such as esn0.
    axis = {kind.axis} | {name for name, one in kind.settings.items() if one.replaces == kind.axis}
    needed = [name for name, one in kind.settings.items() if one.default is REQUIRED]
    if isinstance(channel, str | None) and kind.settings and not axis & values.keys():
        needed.append(kind.axis)
    for name in sorted(set(needed) - values.keys()):
        raise SapitError(f"The channel {kind.name} needs a value for {name}, as in {name}=...")
    if rate is None and values.get("ebn0") is not None and values.get("esn0") is None:
        raise SapitError(
            "Eb/N0 depends on the code's rate: give rate=code.rate too, or use "
            + ("esn0." if "esn0" in kind.settings else "snr_db.")
        )
    rate = 1.0 if rate is None else check_float("rate", rate, 1e-9, 1)
    frames = bits.reshape(-1, bits.shape[-1])
    return send_codewords(frames, kind.build(**values), rng, rate).reshape(bits.shape)
