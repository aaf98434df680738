"""Time TMP against Algorithm 1, and the other baselines, on one thread at the paper's size.

TMP and Algorithm 1 receive the same blocks. Each is timed to its own stop, and to the first
iteration at which both its BERs are within 10% of their last values, which no stop rule affects.
"""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from sapit_fec.baselines.beamforming import beamform
from sapit_fec.baselines.sionna import has_sionna
from sapit_fec.baselines.tmp import TmpDetector
from sapit_fec.experiments.simulate.block import simulate_block
from sapit_fec.link.block import send_block
from sapit_fec.link.channel import draw_channel
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import link_streams
from sapit_fec.receivers.amp import AmpDetector
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.problem import Problem
from sapit_fec.receivers.turbo import run_turbo, soft_streams

LINKS = {
    "uncoded, 12 dBm": Link(power_dbm=12, direct=False, tx_code="none", ris_code="none"),
    "coded, 6 dBm": Link(power_dbm=6),
}
SEEDS = range(3)


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def race(link: Link, detector: Callable, seed: int) -> tuple[float, ...]:
    """Seconds and iterations to the receiver's own stop, and the same to its final BER."""
    streams = link_streams(link)
    block = send_block(link, *streams, seed)
    matrices = block.channel.G, block.channel.F, block.channel.H
    problem = Problem.checked(block.Y, matrices, block.pilots, 1.0, streams)
    errors = []

    def count(_record, tx, ris) -> None:
        errors.append([np.sum(tx.bits != block.tx_bits), np.sum(ris.bits != block.ris_bits)])

    def receive(iterations: int, observer: Callable | None = None) -> None:
        options = ReceiverOptions(turbo_iterations=iterations)
        soft = soft_streams(problem, *streams, options)
        run_turbo(detector(problem), problem, soft, options, observer)

    receive(ReceiverOptions().turbo_iterations, count)
    enough = 1 + int(np.argmax((np.array(errors) <= 1.1 * np.array(errors[-1])).all(axis=1)))
    return seconds(receive, len(errors)), len(errors), seconds(receive, enough), enough


def block_seconds(scheme: str, receiver: str) -> float:
    def run(link: Link, streams: tuple) -> None:
        simulate_block(link, ReceiverOptions(receiver=receiver), *streams, np.random.default_rng(0))

    warm_up, link = Link(scheme=scheme, subblocks=2), Link(scheme=scheme)
    run(warm_up, link_streams(warm_up))
    return seconds(run, link, link_streams(link))


def main() -> None:
    for name, link in LINKS.items():
        for receiver, detector in (("amp", AmpDetector), ("tmp", TmpDetector)):
            means = np.mean([race(link, detector, seed) for seed in SEEDS], axis=0)
            print(
                f"{name:16} {receiver}: {means[0]:.2f} s in {means[1]:.1f} iterations to its stop, "
                f"{means[2]:.2f} s in {means[3]:.1f} to its final BER"
            )
    rng = np.random.default_rng(0)
    channels = [draw_channel(Link(ris_elements=800), rng) for _ in SEEDS]
    print(f"beamforming, N = 800: at most {max(seconds(beamform, c, rng) for c in channels):.1f} s")
    pairs = [(scheme, "lmmse") for scheme in ("no-ris", "random-phase", "beamforming")]
    pairs += [("sapit", "oracle"), *([("no-ris", "sionna-lmmse")] if has_sionna() else [])]
    for scheme, receiver in pairs:
        print(
            f"a default block of {scheme} with {receiver}: {block_seconds(scheme, receiver):.1f} s"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
