"""The specs `bch:`, `ebch:`, `hamming:`, `golay` and `rs:`.

In `bch:127,64 m=7`, `spec.head` is `bch:127,64` and `request.argument` is `127,64`.
docs/glossary.md defines spec.
"""

from typing import Any

from sapit_fec.base.errors import SapitError, check_int, warn_user
from sapit_fec.fec.algebraic.bch import t_by_dimension
from sapit_fec.fec.algebraic.field import MAX_DEGREE
from sapit_fec.fec.algebraic.golay import GolayCode
from sapit_fec.fec.algebraic.hamming import bch_class
from sapit_fec.fec.algebraic.reed_solomon import ReedSolomonCode
from sapit_fec.fec.contract import Code
from sapit_fec.fec.loading.request import Family, Request, family_name

_FIELD_OPTIONS = ("m", "polynomial")


def _size(request: Request) -> list[int]:
    """n and k, from `bch:n,k` or else from the options `n=` and `k=`."""
    if not request.argument and request.n and request.k:
        return [request.n, request.k]
    return request.integers(2)


def _options(request: Request) -> dict[str, Any]:
    spec = request.spec
    return {"m": spec.integer("m"), "polynomial": spec.text("polynomial"), "name": request.name}


def _bch(request: Request) -> Code:
    (n, k), extended = _size(request), family_name(request.spec.head) == "ebch"
    is_ambiguous = not extended and not request.spec.options.keys() & _FIELD_OPTIONS
    m = n.bit_length() - 1
    # With n = 2^m the user may mean an extended code, and not a shortened one.
    if is_ambiguous and n == 1 << m and 2 <= m <= MAX_DEGREE and k in t_by_dimension(m, n - 1):
        if m == MAX_DEGREE or k not in t_by_dimension(m + 1, n):
            raise SapitError(f"There is no bch:{n},{k}; the extended code is ebch:{n},{k}.")
        warn_user(
            f"bch:{n},{k} is taken as shortened from length {2 * n - 1}; add m={m + 1} to "
            f"confirm. The extended code, which is stronger, is ebch:{n},{k}."
        )
    kind = bch_class(n, k, extended, request.spec.integer("m"))
    return kind(n, k, extended=extended, **_options(request))


def _hamming(request: Request) -> Code:
    """The size tells whether the code is extended."""
    n, k = _size(request)
    check_int("n of a Hamming code", n, 3, 1 << MAX_DEGREE)
    # The keys are the k of the plain and of the extended code of length n.
    is_extended = {n - n.bit_length(): False, n - (n - 1).bit_length() - 1: True}
    if k not in is_extended:
        nearest = " and ".join(f"hamming:{n},{size}" for size in is_extended if size > 0)
        raise SapitError(f"There is no hamming:{n},{k}. Nearest: {nearest or 'hamming:7,4'}.")
    return bch_class(n, k, is_extended[k], None)(n, k, extended=is_extended[k], **_options(request))


def _golay(request: Request) -> Code:
    n, k = request.integers(2) if request.argument else (23 if request.n == 23 else 24, 12)
    return GolayCode(n, k, name=request.name)


def _reed_solomon(request: Request) -> Code:
    spec = request.spec
    roots: dict[str, Any] = {
        key: spec.integer(key, low=0) for key in ("first_root", "root_step") if key in spec.options
    }
    return ReedSolomonCode(*request.integers(2), **_options(request) | roots)


FAMILIES = {
    "bch": Family(_bch, "bch:127,64", "BCH code, shortened if necessary", _FIELD_OPTIONS),
    "ebch": Family(_bch, "ebch:128,64", "Extended BCH code", _FIELD_OPTIONS),
    "hamming": Family(_hamming, "hamming:7,4", "Hamming code, extended or not", ("polynomial",)),
    "golay": Family(_golay, "golay", "The (24,12) Golay code; also golay:23,12"),
    "rs": Family(
        _reed_solomon,
        "rs:255,223",
        "Reed-Solomon code, with its size in symbols",
        (*_FIELD_OPTIONS, "first_root", "root_step"),
    ),
}
