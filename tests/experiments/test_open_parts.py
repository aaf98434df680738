"""Users' channels, receivers and decoders, and options for any part."""

import json
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from support.runs import SMALL_LINK, Twice, counts, run

import sapit_fec as sf
from sapit_fec.cli.app import main
from sapit_fec.experiments.store.results import group_curves

SCRIPTS = Path(__file__).parents[2] / "scripts"
RECEIVER = f"{SCRIPTS / 'lmmse_receiver.py'}:Alternating"
CHANNEL = f"{SCRIPTS / 'impulsive_channel.py'}:Impulsive"
LINK = {"tx_antennas": 4, "rx_antennas": 32, "ris_elements": 16, "pilots": 4, "subblocks": 20}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rows(capsys):
    def command(text):
        assert main([*shlex.split(text), "--workers=1", "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return command


class Majority:
    """Three copies, and a decoder that gives only decisions."""

    k, n = 8, 24

    def encode(self, bits):
        return np.tile(bits, 3)

    def decode(self, llr):
        return (llr < 0).reshape(-1, 3, 8).sum(axis=1) >= 2


@pytest.mark.parametrize("name", ["lmmse_receiver.py", "impulsive_channel.py"])
def test_the_worked_examples_are_short(name):
    assert len((SCRIPTS / name).read_text().splitlines()) < 50


@pytest.mark.parametrize(
    ("channel", "settings", "limit", "sizes"),
    [
        (CHANNEL, {"code": "conv:7,5 k=100", "share": [0.05, 0.1]}, "max_frames", (1500, 2500)),
        ("sapit", LINK | {"receiver": RECEIVER, "snr_db": -4}, "max_blocks", (2, 5)),
    ],
    ids=["channel", "receiver"],
)
def test_the_examples_run_on_two_workers_and_resume_exactly(channel, settings, limit, sizes):
    short, long = (sf.Experiment(channel, **settings, **{limit: size}) for size in sizes)
    run(short, out="r.csv")
    resumed = run(long, out="r.csv", workers=2)
    assert counts(resumed) == counts(run(long)) == counts(sf.read_results("r.csv"))
    assert resumed[-1].bit_errors > 0


def test_a_users_channel_gets_flags_and_an_axis_and_matches_its_closed_form(rows):
    table = rows(f"ber {CHANNEL} --share 0,0.2 --impulse-db 10 --code none --max-frames 300")
    for row, share in zip(table, (0, 0.2), strict=True):
        amplitude = np.sqrt(2 * 10**0.3)
        truth = (1 - share) * norm.sf(amplitude) + share * norm.sf(amplitude / np.sqrt(10))
        assert (row["axis"], row["point"]) == ("share", share)
        assert row["ber"] == pytest.approx(truth, abs=4 * np.sqrt(truth / row["bits"]))


def test_a_channel_is_the_same_as_a_spec_a_class_and_an_object():
    impulsive = runpy.run_path(SCRIPTS / "impulsive_channel.py")["Impulsive"]
    ways = [(f"{CHANNEL} share=0.2", {}), (impulsive, {"share": 0.2}), (impulsive(share=0.2), {})]
    found = [run(sf.Experiment(way, code="none", max_frames=9, **given)) for way, given in ways]
    assert counts(found[0]) == counts(found[1]) == counts(found[2])
    assert found[0][0].axis_title == "Impulse rate"


def test_parts_are_found_beside_an_experiment_file_and_known_by_their_content(tmp_path, rows):
    hashes = []
    for folder, edit in (("a", "20.0"), ("b", "20.0"), ("c", "21.0")):
        (tmp_path / folder).mkdir()
        source = (SCRIPTS / "impulsive_channel.py").read_text().replace("20.0", edit)
        (tmp_path / folder / "my.py").write_text(source)
        text = 'channel = "my.py:Impulsive"\ncode = "none"\nmax_frames = 2\n[options]\nebn0 = 1'
        (tmp_path / folder / "e.toml").write_text(text)
        (row,) = rows(f"run {folder}/e.toml --option ebn0=2")
        assert row["settings"]["ebn0"] == 2
        hashes.append(row["hash"])
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda c: c, "not bits"),
        (lambda c: c[:, 1:] - 0.5, "must have shape"),
        (lambda c: c * np.nan, "NaN"),
        (lambda c: c.no_such_thing, r"test_open_parts.py, line \d+"),
    ],
)
def test_a_faulty_channel_is_named(output, message):
    class Faulty:
        def send(self, codewords, rng):
            return output(codewords)

    with pytest.raises(sf.SapitError, match=message):
        run(sf.Experiment(Faulty, code="none", max_frames=1))


def test_a_channel_with_the_opposite_sign_gets_a_warning():
    class Flipped:
        def send(self, codewords, rng):
            return 2 * codewords - 1

    with pytest.warns(sf.SapitWarning, match="positive LLR must mean bit 0"):
        run(sf.Experiment(Flipped(), code="none", max_frames=1))


@pytest.mark.parametrize("receiver", [RECEIVER, "tmp"])
def test_receive_takes_any_detector(receiver):
    link = sf.Link(**LINK, snr_db=6)
    tx, ris = sf.link_streams(link)
    block = sf.send_block(link, tx, ris, 0)
    arrays = block.Y, block.estimate.G, block.estimate.F, block.estimate.H
    options = sf.ReceiverOptions(receiver=receiver)
    out = sf.receive(*arrays, tx=tx, ris=ris, pilots=block.pilots, options=options)
    assert (out.tx.bits == block.tx_bits).all()
    assert (out.ris.bits == block.ris_bits).all()


def test_a_receivers_option_sweeps_and_reaches_only_that_receiver(rows):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in LINK.items())
    table = rows(
        f"ber sapit {flags} --snr-db -4 --tx-code none --max-blocks 1 --receiver ep "
        f"--receiver {RECEIVER} --option margin=1,30 --axis snr_db"
    )
    ris = [row for row in table if row["stream"] == "ris"]
    assert [row["settings"].get("margin") for row in ris] == [None, 1, 30]
    assert len({row["hash"] for row in ris}) == 3
    assert ris[1]["bit_errors"] != ris[2]["bit_errors"]
    assert ris[0]["mean_iterations"] == ris[0]["turbo_iterations"] > 1


def test_a_receiver_class_travels_and_a_transposed_message_is_refused():
    class Transposed:
        def __init__(self, problem):
            self.eta = problem.Y @ problem.H.conj()

        def iterate(self, tx, ris):
            tx.update(self.eta.T, 1.0)

    with pytest.raises(sf.SapitError, match=r"shape \(20, 2, 4\)"):
        run(sf.Experiment("sapit", **LINK, snr_db=6, receiver=Transposed), workers=2)


def test_each_decoder_in_a_comparison_takes_its_own_options(rows):
    table = rows(
        "ber awgn --code none --code wifi-648-r12 --option iterations=1,10 --ebn0 2,3 "
        "--max-frames 20"
    )
    assert [row["curve"] for row in table[::2]] == [
        "none",
        "wifi-648-r12, iterations=1",
        "wifi-648-r12, iterations=10",
    ]
    assert [row["mean_iterations"] for row in table[:4]] == [None, None, 1, 1]
    assert 1 < table[5]["mean_iterations"] < table[4]["mean_iterations"] < 10


def test_each_stream_takes_its_own_options():
    link = LINK | {"tx_code": "turbo:7,5", "ris_code": "ldpc:3,6", "snr_db": 6, "max_blocks": 1}
    experiment = sf.Experiment(
        "sapit", **link, rule="max-log", scale=0.7, options={"ris.iterations": 3}, receiver="ep"
    )
    tx, ris = run(experiment)[0].settings["decoders"].values()
    assert (tx["rule"], tx["scale"], tx["iterations"]) == ("max-log", 0.7, 8)
    assert (ris["rule"], ris["scale"], ris["iterations"]) == ("spa", None, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"iteratons": 3}, "Did you mean 'iterations'"),
        ({"scale": 0.7}, "belongs to the rule nms"),
        ({"rule": ["nms", "viterbi"]}, "must be one of spa"),
        ({"tx.iterations": 3}, "No part takes"),
    ],
)
def test_an_option_that_nothing_takes_is_an_error(options, message):
    with pytest.raises(sf.SapitError, match=message):
        run(sf.Experiment("awgn", code=["none", "wifi-648-r12"], options=options))


def test_a_plugins_option_sweeps_as_an_axis():
    class Tunable(Twice):
        def decode(self, llr, weight=1.0):
            return Twice(weight).decode(llr)

    experiment = sf.Experiment("awgn", code=Tunable(), ebn0=2, options={"weight": "0.2:0.8:1"})
    results = run(experiment)
    assert [(r.axis, r.point) for r in results] == [("weight", 0.2), ("weight", 1)]
    assert results[0].ber > results[1].ber
    assert len(group_curves(results)) == 1


def test_decisions_alone_serve_error_rates_and_separate_decoding():
    (result,) = run(sf.Experiment("awgn", code=Majority(), esn0=0, max_frames=20_000))
    p = norm.sf(np.sqrt(2))
    assert result.ber == pytest.approx(3 * p**2 - 2 * p**3, rel=0.1)
    link = LINK | {"ris_code": Majority(), "snr_db": 15, "max_blocks": 1, "receiver": "ep"}
    assert run(sf.Experiment("sapit", **link, decoding="separate"))[1].bit_errors == 0
    assert all(check.passed for check in sf.check_code(Majority()))
    for needs_soft in (
        lambda: run(sf.Experiment("sapit", **link)),
        lambda: sf.exit_curve(Majority()),
        lambda: sf.state_evolution(sf.Link(ris_code=Majority(), subblocks=10)),
    ):
        with pytest.raises(sf.SapitError, match="needs soft output"):
            needs_soft()


BIT_FLIPPING = """
import numpy as np

class Flipper:
    def __init__(self, code, passes=20):
        self.code, self.H, self.passes = code, code.H.toarray().astype(float), passes

    def __call__(self, llr):
        bits = llr < 0
        for _ in range(self.passes):
            votes = (bits @ self.H.T % 2) @ self.H / self.H.sum(axis=0)
            bits = bits ^ ((votes == votes.max(axis=1, keepdims=True)) & (votes > 0.5))
        return bits[:, self.code.info_positions]
"""


def test_a_users_decoder_serves_a_built_in_code(tmp_path, rows):
    (tmp_path / "flip.py").write_text(BIT_FLIPPING)
    command = "ber awgn --code 'ldpc:3,6 n=96 decoder=flip.py:Flipper' --esn0 4 --max-frames 300"
    idle, working = rows(f"{command} --option passes=0,20")
    assert idle["ber"] == pytest.approx(norm.sf(np.sqrt(2 * 10**0.4)), rel=0.25)
    assert working["ber"] < idle["ber"] / 2
    (tmp_path / "flip.py").write_text(BIT_FLIPPING.replace("0.5", "0.6"))
    assert rows(f"{command} --option passes=20")[0]["hash"] != working["hash"]


def test_the_documented_trellis_gives_the_codewords():
    code = sf.load_code("rsc:13,15 truncated puncture=11,10", k=30)
    bits, state, outputs = np.random.default_rng(0).integers(0, 2, 30), 0, []
    for bit in bits:
        outputs += list(code.trellis.coded_bits[state, bit])
        state = code.trellis.next_state[state, bit]
    codeword = code.encode(bits)
    assert (np.array(outputs)[code.sent] == codeword).all()
    assert (code.decode(4 - 8.0 * codeword, rule="max-log").bits == bits).all()


def test_the_snr_is_that_of_the_received_signal():
    link = sf.Link(**LINK | {"rx_antennas": 256, "ris_elements": 256}, snr_db=7)
    streams = sf.link_streams(link)
    power = np.mean([abs(sf.send_block(link, *streams, seed).Y) ** 2 for seed in range(5)])
    assert 10 * np.log10(power - 1) == pytest.approx(7, abs=0.2)
    with pytest.raises(sf.SapitError, match="not both"):
        sf.Experiment("sapit", snr_db=1, power_dbm=8)


def test_an_experiment_takes_a_link_and_perfect_estimates_sweep():
    link = sf.Link(**SMALL_LINK, power_dbm=30)
    stop = {"max_blocks": 1, "receiver": "ep"}
    perfect, _, noisy, _ = run(sf.Experiment(link, csi_nmse_db="perfect,-20", **stop))
    assert (perfect.point, noisy.point) == (None, -20)
    assert perfect.hash == run(sf.Experiment("sapit", **SMALL_LINK, power_dbm=30, **stop))[0].hash
    assert sf.Experiment(link, snr_db=3).sweeps[0].setups[0].link.snr_db == pytest.approx(3)


def test_a_small_link_gets_pilots_and_is_told_its_power(capsys):
    command = "ber sapit --tx-antennas 4 --rx-antennas 4 --ris-elements 32 --subblocks 20"
    assert main([*command.split(), "--max-blocks=1", "--workers=1"]) == 0
    messages = capsys.readouterr().err
    assert "Using 8 pilots" in messages
    assert "Try --power-dbm 3" in messages


def test_a_setting_that_no_scheme_uses_gets_a_warning():
    with pytest.warns(sf.SapitWarning, match="water_filling has no effect under the scheme sapit"):
        sf.Experiment("sapit", water_filling=True)
    with pytest.warns(sf.SapitWarning, match="ris_code has no effect"):
        sf.Link(scheme="no-ris", ris_code="none")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sf.Experiment("sapit", scheme=["sapit", "beamforming"], water_filling=True)


def test_new_points_join_the_curve_of_a_released_file(rows):
    shutil.copy(Path(__file__).parents[1] / "release/data/0.1.0/conv.csv", "old.csv")
    rows("ber awgn --code conv:7,5 --k 100 --ebn0 2 --max-frames 9 --rule map --out old.csv")
    (curve,) = group_curves(sf.read_results("old.csv"))
    assert sorted(result.point for result in curve.results) == [1, 2, 3]
    assert {line[:2] for line in Path("old.csv").read_text().splitlines()[1:]} == {"1,"}


def test_iterations_are_stored():
    (result,) = run(sf.Experiment("awgn", code="wifi-648-r12", ebn0=2, max_frames=9), out="r.csv")
    assert sf.read_results("r.csv")[0].mean_iterations == result.mean_iterations > 1
