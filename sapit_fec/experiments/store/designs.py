"""Writing the codes of a design as code files.

A design for the SAPIT link is a pair of LDPC codes, for the transmitter (Tx) and the reconfigurable
intelligent surface (RIS). A design for any other channel is one code. docs/code-design.md describes
designs and the numbers that their files record.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

from sapit_fec.analysis.design.pair import THRESHOLD_BER, Design
from sapit_fec.analysis.design.single import ChannelDesign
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
    design: Design | ChannelDesign, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> tuple[Path, ...]:
    """Write a design's codes into `folder`, as tx.toml and ris.toml, or as code.toml.

    Args:
        design: What `design_codes` or `design_code` returned.
        folder: The folder, which is created if it is missing.
        overwrite: Whether to replace files of these names that have other contents.

    Returns:
        The paths, which `load_code` and flags such as `--code` take.

    >>> import sapit_fec as sf
    >>> design = sf.design_code("awgn", n=1000)
    >>> [path.name for path in save_design(design, "my-codes")]
    ['code.toml']
    """
    check_arguments(save_design, locals())
    if isinstance(design, ChannelDesign):
        files = {"code": _channel_code_file(design)}
    else:
        files = {row["stream"]: _code_file(design, row) for row in design.rows()}
    paths, texts = prepare_folder(folder, files), [text.encode() for text in files.values()]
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


def prepare_folder(folder: str | os.PathLike[str], names: Iterable[str]) -> tuple[Path, ...]:
    """Create the folder if need be, and return the paths NAME.toml, which can be written."""
    target = Path(folder).expanduser()
    make_folder(target)
    return tuple(check_writable(target / f"{name}.toml") for name in names)


def _channel_code_file(design: ChannelDesign) -> str:
    (row,), channel = design.rows(), Path(design.channel).name
    about = {"description": f"LDPC code matched to {channel}", "source": "sapit-fec design"}
    record = {
        "channel": channel,
        "settings": design.settings,
        **{key: row[key] for key in ("turbo_iterations", "seed", "girth", "axis")},
        **{key: row[key] for key in ("variable_degrees", "check_degrees")},
        **{key: float(f"{row[key]:.4g}") for key in ("limit", "threshold")},
    }
    return code_file_text(design.code, about, record)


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
