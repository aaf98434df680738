"""Builds the codes of the specs `ldpc:`, `ira:` (irregular repeat-accumulate) and `nr:` (5G).

docs/codes.md describes their options, and docs/glossary.md defines spec, family, stream and
block (all that a link sends over one draw of its channel).

`request.room` is the number of coded bits available, or None if k decides the size. It is the
spec's n, or else `request.stream_bits`, the coded bits in one block of a link's stream.
loading/request.py defines these, and the fields of `Family`.
"""

from fractions import Fraction

import numpy as np

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc import nr
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.ensembles import ira_matrix, length_for_stream, regular_matrix
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request
from sapit_fec.fec.loading.spec_text import Spec, literal, parse_rate


def _regular(request: Request) -> Code:
    dv, dc = request.integers(2)
    if not 2 <= dv < dc:
        raise SapitError(
            f"{request.spec.head} needs a variable degree of at least 2 and a larger check "
            "degree, as in ldpc:3,6."
        )
    rate, lifting = 1 - Fraction(dv, dc), request.spec.integer("lifting")
    unit = lifting or 1
    if request.room:
        n = request.n or _length_to_fill(request, rate)
    else:
        # The shortest length that carries k bits at exactly this rate, in whole circulants.
        n = -(-(request.k or DEFAULT_K) // (rate.numerator * unit)) * rate.denominator * unit
    matrix = regular_matrix(dv, dc, n, request.seed, lifting)
    return LdpcCode(matrix, k=request.k, name=request.name)


def _ira(request: Request) -> Code:
    rate = parse_rate(request.required_argument())
    if request.room:
        n = request.n or _length_to_fill(request, rate)
        k = round(n * rate)
    else:
        k = request.k or DEFAULT_K
        n = round(k / rate)
    degrees, lifting = _degree_fractions(request.spec), request.spec.integer("lifting")
    matrix = ira_matrix(k, n, degrees, request.seed, lifting)
    return LdpcCode(matrix, name=request.name)


def _length_to_fill(request: Request, rate: Fraction) -> int:
    room, lifting = request.room or 0, request.spec.integer("lifting")
    n = room - room % (lifting * rate.denominator) if lifting else length_for_stream(room, rate)
    if not n:
        raise request.too_short()
    return n


def _degree_fractions(spec: Spec) -> dict[int, float] | None:
    value = spec.options.get("degrees")
    if value is None or isinstance(value, dict):
        return value
    pairs = [part.partition(":") for part in str(value).split(",")]
    fractions = {literal(degree): literal(fraction or "1") for degree, _, fraction in pairs}
    if len(fractions) < len(pairs):
        warn_user(f"degrees={value} names a degree twice, and only its last fraction is used.")
    return fractions


def redundancy_versions(spec: Spec) -> tuple[int, ...]:
    """The option `rv`: one redundancy version of 5G NR, or several to be sent in turn."""
    value = spec.options.get("rv", 0)
    listed = value.split(",") if isinstance(value, str) else np.ravel(value).tolist()
    versions = tuple(map(literal, listed))
    if not versions or not all(type(version) is int and 0 <= version <= 3 for version in versions):
        raise SapitError(
            f"rv takes redundancy versions from 0 to 3, as in rv=0 or rv=0,2,3; got {value!r}."
        )
    return versions


def _nr(request: Request) -> Code:
    if request.argument not in ("auto", "1", "2"):
        raise request.malformed()
    spec, k, n = request.spec, request.k, request.n
    graph = None if request.argument == "auto" else int(request.argument)
    rate = parse_rate(spec.options.get("rate", "1/2"))
    # `qm` is the bits per symbol that the code is made for.
    lifting, qm = spec.integer("lifting"), spec.integer("qm", 1, 10) or 1
    if k and n and "rate" in spec.options:
        raise SapitError(f"Give {request.name} only two of k, n and rate.")
    versions = redundancy_versions(spec)
    largest = nr.INFO_BLOCKS[graph or 1] * (lifting or nr.MAX_LIFTING)
    if request.stream_bits:
        # Divide the stream's bits into the fewest equally long codewords that the base graph
        # allows.
        room = request.stream_bits // len(versions)
        frames = max(-(-room // int(largest / rate)), 1)
        if not (n := room // frames // qm * qm):
            raise request.too_short()
    default_k = largest if lifting else DEFAULT_K
    k = k or (max(int(n * rate), 1) if n else default_k)
    n = n or round(k / rate / qm) * qm
    if not graph and lifting and k > nr.INFO_BLOCKS[2] * lifting:
        graph = 1
    return nr.nr_code(k, n, graph, lifting, versions, qm, request.name)


# `is_random` marks codes that depend on the seed. With `own_size`, the builder checks k and n
# itself, since n counts only one redundancy version.
FAMILIES = {
    "ldpc": Family(_regular, "ldpc:3,6", "Regular LDPC code", ("lifting",), is_random=True),
    "ira": Family(
        _ira, "ira:1/2", "Irregular repeat-accumulate code", ("lifting", "degrees"), is_random=True
    ),
    "nr": Family(_nr, "nr:auto", "5G NR LDPC code", ("rate", "lifting", "rv", "qm"), own_size=True),
}
