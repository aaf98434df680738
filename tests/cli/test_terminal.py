"""What an 80-column terminal shows."""

import shlex

import pytest
from support.release import command_flags
from support.runs import SMALL_FLAGS

from sapit_fec.cli.app import main
from sapit_fec.cli.help import example_of
from sapit_fec.cli.output import Column, print_rows


@pytest.fixture
def screen(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)

    def show(command):
        assert main(shlex.split(command)) == 0
        lines = capsys.readouterr().out.splitlines()
        assert max(map(len, lines)) <= 80, command
        return lines

    return show


@pytest.mark.parametrize("command", command_flags())
def test_help_fits_and_ends_with_an_example(command, screen):
    text = "\n".join(screen(f"{command} --help"))
    assert "bool" not in text
    example = text.partition("\nExample\n")[2].replace("\\\n", "")
    assert shlex.split(example) == ["sapit-fec", *shlex.split(example_of(command))]


def test_the_main_commands_come_first(screen):
    lines = screen("--help")
    first = lines.index("Commands") + 1
    assert [line.split()[0] for line in lines[first : first + 2]] == ["ber", "plot"]


@pytest.mark.parametrize(
    "command",
    [
        "ber awgn --code conv:171,133 --code wifi-648-r12 --ebn0 1,6 --max-frames 200 --workers 1",
        f"ber sapit {' '.join(SMALL_FLAGS)} --snr-db 0,30 --max-blocks 2 --workers 1",
        "se --tx-code none --ris-code none --subblocks 10 --simulate 1",
        "rate --power-dbm 4,8 --paths 2",
        "exit --code 'repetition:2 k=1000 seed=12345678' --bits 2000 --i-a 0.2",
        "codes list",
        "codes info 'nr-ldpc k=1000 n=3000'",
        "codes check conv:7,5",
    ],
)
def test_tables_fit(command, screen):
    assert len(screen(command)) > 3


def test_a_point_without_errors_says_so(screen):
    row = screen("ber awgn --code none --ebn0 20 --max-frames 10 --workers 1")[2]
    assert row.count("<") == 2
    assert "no errors" in row
    assert " to " not in row


def test_the_least_useful_columns_go_first_and_numbers_stay_whole(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "40")
    row = {"name": "a rather long name for a curve", "a": 10**15, "b": 2 * 10**15, "c": 3 * 10**15}
    print_rows(
        [row],
        [Column("name", may_be_heading=True), Column("a"), Column("b", drop_order=1), Column("c")],
    )
    lines = capsys.readouterr().out.splitlines()
    assert lines[2:4] == [f"{row['name']}:", f"{row['a']}  {row['c']}"]
    assert "Too wide to show: b" in lines[4]
