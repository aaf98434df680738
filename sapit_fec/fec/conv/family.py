"""The specs `conv:` and `rsc:`."""

import re
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request, family_name
from sapit_fec.fec.loading.spec_text import Spec

TRELLIS_OPTIONS = ("termination", "puncture")


def trellis_options(spec: Spec) -> dict[str, Any]:
    pattern = spec.options.get("puncture")
    if isinstance(pattern, str | int):
        rows = str(pattern).split(",")
        if not all(re.fullmatch("[01]+", row) and len(row) == len(rows[0]) for row in rows):
            raise SapitError(
                "puncture takes one equally long row of 0 and 1 for each output, as in "
                f"puncture=110,101; got {pattern!r}."
            )
        pattern = [[int(bit) for bit in row] for row in rows]
    return {"termination": spec.text("termination") or "terminated", "puncture": pattern}


def _convolutional(request: Request) -> Code:
    recursive = family_name(request.spec.head) == "rsc"
    options = trellis_options(request.spec)
    options.update(recursive=recursive, name=request.name)
    if request.room:
        return ConvolutionalCode.fitting(request.generators(), request.room, **options)
    return ConvolutionalCode(request.generators(), request.k or DEFAULT_K, **options)


FAMILIES = {
    "conv": Family(
        _convolutional, "conv:171,133", "Feed-forward convolutional code", TRELLIS_OPTIONS
    ),
    "rsc": Family(_convolutional, "rsc:23,33", "Recursive systematic code", TRELLIS_OPTIONS),
}
