"""Builds the codes of the specs `conv:` (feed-forward) and `rsc:` (recursive systematic).

docs/glossary.md defines spec and family.
"""

import re
from typing import Any

from sapit_fec.base.arrays import Bits, as_bits
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request, family_name
from sapit_fec.fec.loading.spec_text import Spec

TRELLIS_OPTIONS = ("termination", "puncture")


def trellis_options(spec: Spec, outputs: int) -> dict[str, Any]:
    """The termination and the puncturing of a code that sends `outputs` bits a step.

    `puncture=110,101` has a row for each output and a column for each step, with 1 for a bit that
    is sent. The serial vector `111001` is the same pattern, read column by column.
    """
    pattern = spec.options.get("puncture")
    if isinstance(pattern, str | int):
        rows = re.split("[,;]", str(pattern).strip("[]").replace(" ", ""))
        if not all(re.fullmatch("[01]+", row) and len(row) == len(rows[0]) for row in rows):
            raise SapitError(
                "puncture takes one equally long row of 0 and 1 for each output, as in "
                f"puncture=110,101, or MATLAB's serial vector, as in 111001; got {pattern!r}."
            )
        pattern = [[int(bit) for bit in row] for row in rows]
    if pattern is not None:
        pattern = _by_output(as_bits(pattern, name="The puncturing pattern"), outputs)
    return {"termination": spec.text("termination") or "terminated", "puncture": pattern}


def _by_output(pattern: Bits, outputs: int) -> Bits:
    """Reshape a serial vector, which is in the order of sending, to one row for each output."""
    if pattern.size not in pattern.shape:  # No axis holds all entries, so it is not a vector.
        return pattern
    if pattern.size % outputs:
        raise SapitError(
            f"puncture needs {outputs} rows, or one serial vector whose length is a multiple of "
            f"{outputs}; got {pattern.size} bits."
        )
    return pattern.reshape(-1, outputs).T


def _convolutional(request: Request) -> Code:
    recursive = family_name(request.spec.head) == "rsc"
    options = trellis_options(request.spec, len(request.generators()))
    options.update(recursive=recursive, name=request.name)
    if request.room:  # The spec gives no k, so take the longest code within this many coded bits.
        return ConvolutionalCode.fitting(request.generators(), request.room, **options)
    return ConvolutionalCode(request.generators(), request.k or DEFAULT_K, **options)


FAMILIES = {
    "conv": Family(
        _convolutional, "conv:171,133", "Feed-forward convolutional code", TRELLIS_OPTIONS
    ),
    "rsc": Family(_convolutional, "rsc:23,33", "Recursive systematic code", TRELLIS_OPTIONS),
}
