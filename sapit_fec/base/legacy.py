"""What base/ and fec/ need in order to reproduce the hashes in result files of old releases.

The rest of that code is in experiments/legacy/, which these subpackages may not import.

docs/glossary.md defines plug-in, hash, curve and frame.
"""

from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple


class HashRules(NamedTuple):
    """The ways in which releases differ in how they hash a plug-in. The defaults are today's.

    Attributes:
        reads_record_files: Whether a package outside site-packages counts as installed if the
            RECORD file of a distribution, the installer's list of its files, includes it.
        skips_non_inputs: Whether the hash leaves out two things that a plug-in's source names but
            that are not its inputs: result files that it does not read, and the files and
            environment variables that appear only in its unreachable code.
        hashes_archives: Whether a module in a zip archive is hashed, by the whole archive.
        trial_frames: How many frames a decoder is run on, to see which files it opens.
    """

    reads_record_files: bool = True
    skips_non_inputs: bool = True
    hashes_archives: bool = True
    trial_frames: int = 2


hash_rules = ContextVar("hash_rules", default=HashRules())  # noqa: B039
"""The rules in force. Only `experiments/legacy/lookup.py` sets others, to find stored hashes."""


def pinned_source(module: str) -> str:
    """The text that stands for one of our modules in the hash of a plug-in that it defines.

    It is empty, so that editing sapit-fec does not change the hash of stored results. The exception
    is the adapter to Sionna, whose stored runs hashed its source. That source is kept in
    `sionna.hashed`.
    """
    if module != "sapit_fec.baselines.sionna":
        return ""
    text = Path(__file__).with_name("sionna.hashed").read_text(encoding="utf-8")
    return text.partition("\n----\n")[2]  # Above this line, the file explains its purpose.
