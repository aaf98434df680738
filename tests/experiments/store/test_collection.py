import sys
from types import SimpleNamespace

import pytest
from support.runs import SMALL_LINK, run, uncoded

import sapit_fec as sf


@pytest.fixture(scope="module")
def results():
    return run(uncoded(mod=["bpsk", "8psk"], ebn0=[4, 20], max_frames=100, label="<b>"))


def test_results_are_a_list_that_prints_as_a_table(results):
    heading, *lines = repr(results).splitlines()
    assert heading.split() == ["curve", "ebn0", "frames", "failed", "BER", "FER"]
    assert len(lines) == len(results) == 4
    assert f"{results[2].ber:.2e}" in lines[2]
    assert len(repr(results[:2]).splitlines()) == 3
    assert results == list(results)
    assert len(repr(results[0])) < 80


def test_a_notebook_gets_html_in_which_labels_stay_text(results):
    page = results._repr_html_()
    assert page.count("<tr>") == 5
    assert "&lt;b&gt;, 8psk" in page


def test_a_data_frame_has_counts_and_settings(results):
    frame = results.to_dataframe()
    assert frame.query("mod == '8psk' and ebn0 == 4").ber.tolist() == [results[2].ber]
    link = run(sf.Experiment("sapit", **SMALL_LINK, snr_db=5, receiver="ep", max_blocks=1))
    row = link.to_dataframe().iloc[0]
    assert (row.turbo_iterations, row.turbo_iterations_setting) == (link[0].turbo_iterations, 100)


def test_progress_names_its_curve(capsys):
    run(uncoded(mod=["bpsk", "8psk"], ebn0=4, max_frames=10), progress=True)
    assert "[2/2] 8psk, ebn0 4 done" in capsys.readouterr().err


def test_a_notebook_gets_a_bar(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data["text/html"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle)
    )
    run(uncoded(max_frames=10), progress=True)
    assert shown[-1].startswith('<progress value="1.000">')
