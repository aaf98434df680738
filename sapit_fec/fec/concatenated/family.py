"""The specs `product:` and `accumulator`. `loading.compounds` reads specs that contain others.

docs/glossary.md defines spec.
"""

from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.code import ConvolutionalCode
from sapit_fec.fec.loading.compounds import from_request
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request


def _accumulator(request: Request) -> Code:
    request.refuse_argument()  # The text after a colon, of which this spec has none.
    # The recursive code 1/(1 + D), in octal with the feedback polynomial first. `puncture` drops
    # its systematic bits, so n = k. `room` is the most coded bits that n or a stream allows.
    return ConvolutionalCode(
        ["3", "2"],
        request.room or request.k or DEFAULT_K,
        recursive=True,
        termination="truncated",
        puncture=[[0], [1]],
        name=request.name,
    )


FAMILIES = {
    "product": Family(
        from_request,
        "product:ebch:64,57",
        "Product of a code with itself or another",
        is_random=True,  # A component code may depend on the seed.
    ),
    "accumulator": Family(_accumulator, "accumulator", 'Running sum, as in "OUTER + accumulator"'),
}
