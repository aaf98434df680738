"""The specs `polar`, `nr-polar` and `rm:`.

`layout.py` defines u and the payload, and `loading/request.py` defines `Request`.
docs/glossary.md defines spec, stream and block.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sapit_fec.base.errors import SapitError, check_choice, check_float, check_int
from sapit_fec.fec.contract import Code
from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Request, family_name
from sapit_fec.fec.loading.spec_text import Spec, literal, parse_rate
from sapit_fec.fec.polar import construction, nr
from sapit_fec.fec.polar.code import PolarCode
from sapit_fec.fec.polar.construction import LONGEST_5G, RateMatching
from sapit_fec.fec.polar.frozen import FrozenSet
from sapit_fec.fec.polar.frozen_file import READING_OPTIONS, SET_KEYS, files_of_set, read_frozen
from sapit_fec.fec.polar.layout import MAX_LENGTH, Positions, frozen_except

_Design = tuple[RateMatching, Positions, dict[str, Any]]
"""The rate matching, the unfrozen bits of u, and the entries for `describe`."""
_GIVEN = {"construction": "given"}


def _polar(request: Request) -> Code:
    request = _with_size_options(request)
    spec = request.spec
    crc = _crc(spec)
    # `SET_KEYS` are frozen= and information=, by which a user gives their own set.
    design = _from_frozen_set if spec.options.keys() & set(SET_KEYS) else _constructed
    matching, unfrozen, details = design(request, crc.length if crc else 0)
    layout = matching.layout(unfrozen, crc, bool(spec.flag("systematic")))
    if request.k not in (None, layout.k):
        raise SapitError(
            f"{request.name} cannot have k={request.k}: its frozen set leaves k={layout.k} message "
            "bits. Ask for that k, or give another set."
        )
    return PolarCode(layout, request.name, details)


def _with_size_options(request: Request) -> Request:
    """Read `polar:128,64` as `polar n=128 k=64`, which keeps that size in any stream."""
    if not request.argument:
        return request
    family = family_name(request.spec.head)
    n, k = replace(request, example=f"{family}:128,64").integers(2)
    if k > n > 0:
        raise SapitError(f"In {family}:n,k the length comes first. Did you mean {family}:{k},{n}?")
    return replace(request, spec=request.spec.with_options({"n": n, "k": k}), stream_bits=None)


def _crc(spec: Spec) -> Crc | None:
    value = spec.options.get("crc")
    name = value.name if isinstance(value, Crc) else spec.text("crc")
    return None if name is None or name.lower() in ("0", "none") else Crc(name)


def _size(request: Request, default_k: int = DEFAULT_K) -> tuple[int, int]:
    """Choose k and n. If the spec gives neither, k is `default_k`, except on the SAPIT link.

    There `request.stream_bits`, the coded bits of a stream in one block, are divided among equal
    codewords. Each has at most 1024 coded bits and `default_k` message bits.
    """
    k, n = request.k, request.n
    if k and n and "rate" in request.spec.options:
        raise SapitError(f"Give {request.name} only two of k, n and rate.")
    rate = parse_rate(request.spec.options.get("rate", "1/2"))
    if request.stream_bits:
        longest = min(LONGEST_5G, int(default_k / rate))
        n = request.stream_bits // -(-request.stream_bits // longest)
    if n and not k and not (k := int(n * rate)):
        raise request.too_short()
    k = k or default_k
    return k, n or round(k / rate)


def _shortens(spec: Spec, default: bool) -> bool:
    """Whether rate matching shortens, not punctures. The option `matching` overrides `default`."""
    choice = spec.text("matching") or ("shorten" if default else "puncture")
    return check_choice("matching", choice, ("puncture", "shorten")) == "shorten"


def _constructed(request: Request, crc_length: int) -> _Design:
    """Choose the frozen set by 5G's sequence or by the Gaussian approximation (ga)."""
    spec, (k, n) = request.spec, _size(request)
    for key in READING_OPTIONS:  # They say how to read a user's frozen set.
        spec.warn_if_given(key, "neither frozen= nor information= is given")
    length = construction.mother_length(check_int("n", n, 1, MAX_LENGTH))
    payload, design_db = k + crc_length, literal(spec.options.get("design_db"))
    if payload > n:
        raise SapitError(
            f"A polar code with k={k:,} and {crc_length} CRC bits needs at least n={payload:,}."
        )
    default = "5g" if length <= LONGEST_5G and design_db is None else "ga"
    method = (spec.text("construction") or default).lower()
    check_choice("construction", method, ("5g", "ga"))
    shorten = _shortens(spec, construction.prefers_shortening(payload, n))
    if request.n == length:
        spec.warn_if_given("matching", f"n={n} is a power of two, so no bit is left out")
    if method == "5g":
        if design_db is not None:
            raise SapitError("design_db belongs to construction=ga; 5G's sequence is fixed.")
        if length > LONGEST_5G:
            raise SapitError(
                f"5G's sequence ends at n={LONGEST_5G}. For n={n} use construction=ga, or "
                "nr-polar, which repeats bits and splits long messages."
            )
        matching = construction.matching_5g(length, n, shorten)
        unfrozen = matching.most_reliable(construction.ranking_5g(length), payload)
        return matching, unfrozen, {"construction": method}
    matching = construction.natural_matching(n, shorten)  # Drops the first or the last bits.
    if design_db is None:
        design_db = construction.default_design_db(matching, k, payload)
    design_db = check_float("design_db", design_db, -20, 30)
    ranking = construction.gaussian_ranking(matching, k, design_db)
    unfrozen = matching.most_reliable(ranking, payload)
    return matching, unfrozen, {"construction": method, "design_db": design_db}


def _from_frozen_set(request: Request, crc_length: int) -> _Design:
    spec, k = request.spec, request.k
    for option in ("construction", "design_db", "rate"):
        if option in spec.options:
            raise SapitError(f"Give frozen or {option}, not both: the frozen set fixes the code.")
    found = read_frozen(spec, k and k + crc_length, request.n)
    n = request.n or found.length
    if construction.mother_length(n) != found.length:
        raise SapitError(
            f"The frozen set is of a mother code of length {found.length:,}, so n must be above "
            f"{found.length // 2:,} and at most that; got {n:,}."
        )
    if not found.ranked:
        return _with_fixed_set(found, n, spec, crc_length)
    if not k:
        raise SapitError(
            f"The given set ranks all {found.length:,} positions by their reliability. Give k too."
        )
    shorten = _shortens(spec, construction.prefers_shortening(k + crc_length, n))
    matching = construction.natural_matching(n, shorten)
    return matching, matching.most_reliable(found.positions, k + crc_length), _GIVEN


def _with_fixed_set(found: FrozenSet, n: int, spec: Spec, crc_length: int) -> _Design:
    """Keep the user's frozen set as it is, and choose the rate matching that it allows."""
    # `found.positions` are the frozen ones, so this mask is true everywhere else.
    is_unfrozen = frozen_except(found.length, found.positions)
    if is_unfrozen.sum() <= crc_length:
        raise SapitError(
            f"The frozen set leaves {is_unfrozen.sum()} bits, and the CRC takes {crc_length}, so "
            "there is no room for a message. Freeze fewer."
        )
    matching = construction.natural_matching(n, _shortens(spec, not is_unfrozen[n:].any()))
    if is_unfrozen[matching.prefrozen].any():
        raise SapitError(
            f"To cut the mother code from {found.length:,} to n={n:,}, its last "
            f"{found.length - n:,} bits must be frozen for shortening, or as many of its first "
            "for puncturing. Freeze them, or give all positions in order of reliability."
        )
    return matching, np.flatnonzero(is_unfrozen), _GIVEN


def _nr_polar(request: Request) -> Code:
    request = _with_size_options(request)
    spec = request.spec
    direction = check_choice("link", spec.text("link") or "uplink", nr.MESSAGE_BITS)
    rnti = spec.options.get("rnti")  # The radio network temporary identifier, which masks the CRC.
    if rnti is not None:
        if direction != "downlink":
            raise SapitError("Only the downlink's CRC has an RNTI; add link=downlink.")
        if isinstance(rnti, str) and re.fullmatch(r"0x[0-9a-f]+", rnti, re.IGNORECASE):
            rnti = int(rnti, 16)
        rnti = check_int("rnti", literal(rnti), 0, 0xFFFF)
    k, n = _size(request, min(nr.MESSAGE_BITS[direction][1], DEFAULT_K))
    return nr.nr_polar_code(k, n, direction, rnti, request.name)


def _reed_muller(request: Request) -> Code:
    order, variables = request.integers(2)
    check_int("m in rm:r,m", variables, 1, MAX_LENGTH.bit_length() - 1)
    check_int(f"The order r in rm:r,{variables}", order, 0, variables)
    systematic = request.spec.flag("systematic") is not False
    layout = construction.reed_muller(order, variables, systematic)
    details = {"family": "Reed-Muller", "minimum_distance": 1 << (variables - order)}
    return PolarCode(layout, request.name, details)


_DESIGN_OPTIONS = ("rate", "crc", "construction", "design_db", "systematic", "matching")
_POLAR_OPTIONS = (*_DESIGN_OPTIONS, *SET_KEYS, *READING_OPTIONS)

FAMILIES = {
    "polar": Family(_polar, "polar", "Polar code of any size", _POLAR_OPTIONS, files_of_set),
    "nr-polar": Family(_nr_polar, "nr-polar", "5G NR polar code", ("rate", "link", "rnti")),
    "rm": Family(_reed_muller, "rm:2,7", "Reed-Muller code", ("systematic",)),
}
