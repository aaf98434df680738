"""Writing the two codes of a design as the code files tx.toml and ris.toml.

A design is a pair of LDPC codes for the transmitter (Tx) and the reconfigurable intelligent surface
(RIS) of the SAPIT link. docs/code-design.md describes designs and the numbers that their files
record.
"""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from sapit_fec.analysis.design.pair import THRESHOLD_BER, Design
from sapit_fec.base.arguments import check_arguments
from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, make_folder, replacing
from sapit_fec.fec.loading.files.codefile import code_file_text
from sapit_fec.link.settings import Link

_STREAMS = {"tx": "Tx", "ris": "RIS"}
# These settings of the link are not recorded, since the design itself finds the power and the
# codes.
_NOT_DESIGNED_FOR = ("power_dbm", "tx_code", "ris_code")
_ALWAYS_RECORDED = ("tx_antennas", "rx_antennas", "ris_elements", "pilots", "subblocks", "slots")


def save_design(
    design: Design, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> tuple[Path, Path]:
    """Write the two codes of a design to `folder`/tx.toml and `folder`/ris.toml.

    Args:
        design: What `design_codes` returned.
        folder: The folder, which is created if it is missing.
        overwrite: Whether to replace files of these names that have other contents.

    Returns:
        The two paths, which `load_code` and `--tx-code` take.

    >>> import sapit_fec as sf
    >>> design = sf.design_codes(sf.Link(subblocks=4))
    >>> [path.name for path in save_design(design, "my-codes")]
    ['tx.toml', 'ris.toml']
    """
    check_arguments(save_design, locals())
    paths = prepare_folder(folder)
    texts = [_code_file(design, row).encode() for row in design.rows()]
    for path, text in zip(paths, texts, strict=True):
        if not overwrite and path.exists() and path.read_bytes() != text:
            raise SapitError(
                f"{path} exists and differs from this design, so nothing was written. "
                "Choose another folder, or pass overwrite=True."
            )
    with ExitStack() as drafts:
        for path, text in zip(paths, texts, strict=True):
            drafts.enter_context(replacing(path)).write_bytes(text)
    return paths


def prepare_folder(folder: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Create the folder if need be, and return the two paths, which can be written."""
    target = Path(folder).expanduser()
    make_folder(target)
    return check_writable(target / "tx.toml"), check_writable(target / "ris.toml")


def _code_file(design: Design, row: dict[str, Any]) -> str:
    stream = row["stream"]
    about = {
        "description": f"LDPC code matched to the {_STREAMS[stream]} stream of a SAPIT link",
        "source": "sapit-fec design",
    }
    record = {
        "link": _link_settings(design.link),
        "seed": design.seed,
        **({} if design.receiver == "amp" else {"receiver": Path(design.receiver).name}),
        "true_rate": round(row["true_rate"], 6),
        **{key: row[key] for key in ("frames", "girth", "variable_degrees", "check_degrees")},
        # "path" is the decoding path, a number from 0 (Tx decoded first) to 1 (RIS decoded first).
        **{key: round(row[key], 2) for key in ("path", "limit_dbm", "threshold_dbm")},
        "threshold_ber": THRESHOLD_BER,
    }
    return code_file_text(getattr(design, stream).code, about, record)


def _link_settings(link: Link) -> dict[str, Any]:
    """The sizes, the constellations, and every other setting that is not at its default."""
    record = {}
    for field in fields(link):
        value = getattr(link, field.name)
        if field.name.endswith("_mod"):
            record[field.name] = Path(str(getattr(value, "name", value))).name
        elif field.name in _ALWAYS_RECORDED or (
            field.name not in _NOT_DESIGNED_FOR and value != field.default
        ):
            record[field.name] = getattr(value, "name", value)  # A channel's arrays have a name.
    return record
