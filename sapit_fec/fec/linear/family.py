"""The specs `linear:` and `spc:`.

docs/glossary.md defines spec.
"""

import numpy as np

from sapit_fec.base.errors import check_int
from sapit_fec.fec.contract import Code
from sapit_fec.fec.linear.code import LinearCode
from sapit_fec.fec.linear.decoders import MAX_LENGTH
from sapit_fec.fec.loading.compounds import from_request
from sapit_fec.fec.loading.request import Family, Request


def _parity_check(request: Request) -> Code:
    n = check_int("The length of a parity-check code", request.integers(1)[0], 2, MAX_LENGTH)
    return LinearCode(np.c_[np.eye(n - 1), np.ones(n - 1)], name=request.name)


FAMILIES = {
    "linear": Family(
        from_request,  # Loads the spec after the colon, and wraps its code in a `LinearCode`.
        "linear:lte-tbcc k=40",  # An example: the tail-biting convolutional code of LTE.
        "Any short code, with the rules map and osd",
        is_random=True,  # The wrapped code may depend on the seed.
    ),
    "spc": Family(_parity_check, "spc:8", "Single parity check on this many bits"),
}
