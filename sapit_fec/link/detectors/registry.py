"""The built-in detectors of each kind of channel, by the name that `--receiver` takes."""

from sapit_fec.link.receiver_lookup import Receiver

MIMO_DETECTORS = {
    "zf": Receiver("link.detectors.linear:ZeroForcing"),
    "lmmse": Receiver("link.detectors.linear:MmsePic"),
    "ep": Receiver("link.detectors.linear:ExpectationPropagation"),
    "ml": Receiver("link.detectors.exhaustive:ExactMap"),
    "kbest": Receiver("link.detectors.k_best:KBest"),
    "sionna-lmmse": Receiver(
        "baselines.sionna:sionna_mimo_detector", check="baselines.sionna:check_sionna"
    ),
}

ISI_DETECTORS = {
    "bcjr": Receiver("link.detectors.trellis:BcjrEqualizer"),
    "lmmse": Receiver("link.detectors.linear:LmmseEqualizer"),
}
