import numpy as np

from sapit_fec.link.channels.contract import send_codewords
from sapit_fec.link.channels.turbo_loop import turbo_loop
from sapit_fec.link.noise import random_bits


def send_frames(code, channel, frames, rng):
    """Random messages, and the LLRs of their codewords."""
    messages = random_bits(rng, (frames, code.k))
    return messages, send_codewords(code.encode(messages), channel, rng, code.rate)


def final_decisions(detector, decoder, limit):
    *_, decided = turbo_loop(detector, decoder, limit)
    return decided


def sent_problem(channel, frames, n, rate=1.0):
    """Random bits, and what a built-in channel gives its detector for them."""
    rng = np.random.default_rng(0)
    bits = random_bits(rng, (frames, n))
    return bits, channel.send(bits, rng, rate).problem
