"""Looking up each lane of a byte vector in a table of 128 bytes, by one AVX-512 VBMI instruction.

LLVM's generic intermediate representation has no such operation. So a kernel asks `has_byte_tables`
while it is being compiled, and if that is false, computes the same values in another way.

`@operation` is numba's `@intrinsic` (see vector.py). Such a function runs at compile time, on
numba's typing context `_` and on the types of its arguments. It returns a signature, written
`result_type(*argument_types)`, and a function that emits the LLVM code.

docs/glossary.md defines kernel and lane.
"""

from typing import Any

from numba.core import codegen, config

from sapit_fec.simd.vector import call_intrinsic, operation


def has_byte_tables() -> bool:
    """Whether the processor that kernels are compiled for can run `look_up_bytes`."""
    chosen = getattr(config, "CPU_FEATURES", None)
    features = codegen.get_host_cpu_features() if chosen is None else chosen
    return {"+avx512f", "+avx512bw", "+avx512vbmi"} <= set(features.split(","))


@operation
def look_up_bytes(_: Any, low: Any, high: Any, index: Any) -> Any:
    """Entry `index`, modulo 128, of the 64 bytes of `low` followed by those of `high`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_intrinsic(builder, "x86.avx512.vpermi2var.qi.512", args[0], args[2], args[1])

    return low(low, high, index), generate
