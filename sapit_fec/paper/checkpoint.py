"""The finished parts of the MSE and rate figures, stored so that a reproduction can resume.

A part is one panel of the MSE figure, or one RIS size in one panel of the rate figure. Its rows are
the data to plot. docs/paper.md describes the figures. A RIS is a reconfigurable intelligent
surface.
"""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, replacing
from sapit_fec.experiments.describe.identity import digest
from sapit_fec.experiments.describe.numpy_draws import draws_hash_entry

Row = dict[str, Any]

FORMAT = 1
_KIND = "sapit-fec reproduce"
# The last release that changed what the parts compute. It is part of the hash, so raising it makes
# every stored part be computed again.
_METHODS_RELEASE = "0.1.0"


class Checkpoint:
    """A JSON file with the rows of each part, under a hash of the settings that made them."""

    def __init__(self, path: Path, announce: Callable[[str], None]) -> None:
        self._path, self._announce = check_writable(path), announce
        # Empty, unless this NumPy draws other random numbers from a seed than earlier ones did.
        self._numpy_draws = draws_hash_entry()
        self.parts = _read(path) if path.exists() and path.stat().st_size else {}

    def rows(
        self, name: str, settings: Sequence[object], job: Callable[[], list[Row]]
    ) -> list[Row]:
        """The stored rows for these settings. If there are none, run `job` and store its rows."""
        key = digest(repr([_METHODS_RELEASE, name, *settings, *self._numpy_draws.values()]))
        if key not in self.parts:
            self._announce(name)
            self.parts[key] = job()
            content = {"kind": _KIND, "format": FORMAT, "digest": digest(self.parts)}
            with replacing(self._path) as draft:
                draft.write_text(json.dumps(content | {"parts": self.parts}), encoding="utf-8")
        return self.parts[key]


def _read(path: Path) -> dict[str, list[Row]]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        content = None
    is_ours = isinstance(content, dict) and content.get("kind") == _KIND
    if is_ours and isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise SapitError(
            f"{path} has format {content['format']}, from a later release of sapit-fec. Upgrade, "
            "or choose another folder."
        )
    if not is_ours or content.get("digest") != digest(content.get("parts")):
        raise SapitError(
            f"{path} is damaged or is not a checkpoint of 'reproduce', so it was left as it is. "
            "Delete it, or choose another folder."
        )
    return content["parts"]
