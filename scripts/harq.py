"""Plot the throughput of HARQ against Es/N0, for Chase combining and incremental redundancy.

A transport block is sent again until its CRC holds, at most four times. Throughput is the payload
that arrives without error, over all the symbols that were sent.
"""

import argparse

import numpy as np

import sapit_fec as sf
from sapit_fec.plots.look import Look
from sapit_fec.plots.style import figure, line_style

SCHEMES = {
    "incremental redundancy": (0, 2, 3, 1),
    "Chase combining": (0, 0, 0, 0),
    "one transmission": (0,),
}


def throughput(code, rounds, constellation, esn0_db, frames, fading, rng):
    """Information bits per symbol, and the number of wrong blocks that passed their CRC."""
    decoder, noise_power = code.decoder(), 10 ** (-esn0_db / 10)
    messages = rng.integers(0, 2, (frames, code.k))
    symbols = constellation.map(code.encode(messages)).reshape(frames, rounds, -1)
    # The receiver's soft buffer. An LLR of 0 stands for a bit that has not been sent yet.
    llr = np.zeros((frames, rounds, code.n // rounds), np.float32)
    waiting, sent, delivered, undetected = np.arange(frames), 0, 0, 0
    for turn in range(rounds):
        signal = symbols[waiting, turn]
        # With a known Rayleigh gain for each transmission, equalising scales the noise.
        gain = rng.exponential(size=(len(waiting), 1)) if fading else 1
        power = noise_power / gain
        noise = np.sqrt(power / 2) * (rng.standard_normal((*signal.shape, 2)) @ [1, 1j])
        llr[waiting, turn] = constellation.demap(signal + noise, power)
        out = decoder.decisions(llr[waiting].reshape(-1, code.n))
        right = (out.bits == messages[waiting]).all(axis=1)
        sent += signal.size
        delivered += np.count_nonzero(out.crc_ok & right)
        undetected += np.count_nonzero(out.crc_ok & ~right)
        if not (waiting := waiting[~out.crc_ok]).size:
            break
    return delivered * code.k / sent, undetected


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--code", default="nr-tb k=1032 n=1376", help="nr-tb or lte-tb, without rv")
    parser.add_argument("--mod", default="16qam")
    parser.add_argument("--esn0", type=float, nargs="+", default=np.arange(-2, 14.1, 0.5))
    parser.add_argument("--frames", type=int, default=200, help="transport blocks at each point")
    parser.add_argument("--fading", action="store_true", help="fade each transmission by itself")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="harq.png", help="the figure")
    given = parser.parse_args()
    if given.frames < 1:
        parser.error("--frames must be at least 1")
    try:
        constellation = sf.load_constellation(given.mod)
        qm = constellation.bits_per_symbol
        codes = {name: sf.load_code(given.code, qm=qm, rv=rv) for name, rv in SCHEMES.items()}
        with figure(given.plot, look=Look(size=(6.4, 4.2)), dpi=110) as (axes,):
            axes.set(xlabel="Es/N0 (dB)", ylabel="Throughput (bits a symbol)")
            axes.set_title(f"{given.code}, {given.mod}, {'fading' if given.fading else 'AWGN'}")
            draw(axes, codes, constellation, given)
    except sf.SapitError as error:
        parser.error(str(error))


def draw(axes, codes, constellation, given) -> None:
    rng = np.random.default_rng(given.seed)
    print(f"{'scheme':24}Es/N0  throughput  undetected")
    for index, (name, code) in enumerate(codes.items()):
        curve = []
        for esn0_db in given.esn0:
            bits, undetected = throughput(
                code, len(SCHEMES[name]), constellation, esn0_db, given.frames, given.fading, rng
            )
            print(f"{name:24}{esn0_db:5.1f}{bits:12.3f}{undetected:12}", flush=True)
            curve.append(bits)
        axes.plot(given.esn0, curve, label=name, **line_style(index))
    axes.legend()


if __name__ == "__main__":
    main()
