from pathlib import Path

import pytest

from sapit_fec.base.errors import SapitError
from sapit_fec.paper.checkpoint import Checkpoint
from sapit_fec.paper.claims import rate_claims

FROZEN = Path(__file__).parent / "data" / "checkpoint-1.json"


def test_a_part_is_worked_out_once_for_each_setting(tmp_path):
    started = []
    for setting in (1, 2, 1):
        checkpoint = Checkpoint(tmp_path / "checkpoint.json", started.append)
        rows = checkpoint.rows("part", [setting], lambda: [{"panel": len(started)}])
        assert rows == [{"panel": setting}]
    assert started == ["part", "part"]


def test_a_version_1_file_opens(tmp_path):
    copy = tmp_path / "checkpoint.json"
    copy.write_bytes(FROZEN.read_bytes())
    rows = [row for part in Checkpoint(copy, print).parts.values() for row in part]
    assert next(rate_claims(rows))["value"] == pytest.approx(2.29, abs=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FROZEN.read_bytes().replace(b'"format": 1', b'"format": 2'), "later release"),
        (FROZEN.read_bytes()[:200], "damaged"),
        (FROZEN.read_bytes().replace(b"rate_sum", b"sum"), "damaged"),
        (b'{"epoch": 3}', "not a checkpoint"),
        (b"\xff\x00\x93", "not a checkpoint"),
    ],
    ids=["newer", "cut", "edited", "foreign", "binary"],
)
def test_other_files_are_refused_and_kept(content, message, tmp_path):
    path = tmp_path / "checkpoint.json"
    path.write_bytes(content)
    with pytest.raises(SapitError, match=message):
        Checkpoint(path, print)
    assert path.read_bytes() == content
