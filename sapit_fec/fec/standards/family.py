"""The specs `nr-tb`, `lte-tb` and `lte-tbcc`, and the names of the DVB-S2 and WiMAX codes.

`allocation.py` defines MCS and allocation. docs/glossary.md defines spec, family, catalogue and
stream.

`request.argument` is the text after a colon in the spec's first word. `request.room` is the number
of coded bits available, or None if k decides the size. loading/request.py defines these, and the
fields of `Family`.
"""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.fec.contract import Code
from sapit_fec.fec.conv.family import TRELLIS_OPTIONS
from sapit_fec.fec.ldpc.family import redundancy_versions
from sapit_fec.fec.loading.request import DEFAULT_K, Family, Named, Request, families
from sapit_fec.fec.loading.spec_text import Spec, literal, parse_rate
from sapit_fec.fec.standards import dvbs2, wimax
from sapit_fec.fec.standards.allocation import nr_tb_size, quantised_size
from sapit_fec.fec.standards.lte import lte_transport_block, rate_matched_convolutional
from sapit_fec.fec.standards.nr_transport import nr_transport_block
from sapit_fec.fec.standards.transport import BITS_PER_SYMBOL, MAX_LAYERS, Transmissions

# `qm` is the modulation order, in bits per symbol. docs/standards.md defines all these options.
_TRANSMISSION = ("rate", "qm", "layers", "rv", "buffer")
_ALLOCATION = ("mcs", "prbs", "table", "symbols", "dmrs", "overhead", "scaling", "pi2_bpsk")


def _nr_block(request: Request) -> Code:
    if request.spec.options.keys() & _ALLOCATION:
        request = _with_allocation(request)
    rate, transmissions = _transmissions(request)
    k = request.k or (quantised_size(transmissions.n * rate, rate) if request.room else DEFAULT_K)
    # The base graph depends on a target rate. That is the option `rate` or its default, unless the
    # spec gives k and n without a rate. Then None is passed, which stands for k/n.
    has_target = "rate" in request.spec.options or not (request.k and request.n)
    code = nr_transport_block(k, transmissions, rate if has_target else None, request.name)
    code.qm = request.spec.integer("qm")  # An MCS index implies it.
    return code


def _with_allocation(request: Request) -> Request:
    """The request with the k, n, rate and qm that follow from its MCS index and allocation."""
    options = request.spec.options
    if not options.keys() >= {"mcs", "prbs"} or options.keys() & {"k", "n", "rate", "qm"}:
        raise SapitError(
            "Size nr-tb either by k, n, rate and qm, or by an allocation with both mcs and prbs, "
            f"as in nr-tb mcs=16 prbs=52; got {request.name}."
        )
    given = {key: literal(options[key]) for key in (*_ALLOCATION, "layers") if key in options}
    size = nr_tb_size(**given)
    found = {"k": size.k, "n": size.n, "rate": size.rate, "qm": size.qm}
    return replace(request, spec=request.spec.with_options(found), stream_bits=None)


def _lte_block(request: Request) -> Code:
    if request.k and request.n and "rate" in request.spec.options:
        raise SapitError(f"Give {request.name} only two of k, n and rate.")
    rate, transmissions = _transmissions(request)
    k = request.k or (max(int(transmissions.n * rate), 1) if request.room else DEFAULT_K)
    return lte_transport_block(k, transmissions, request.name)


def _transmissions(request: Request) -> tuple[Fraction, Transmissions]:
    """The target rate, and the length and format of the HARQ transmissions.

    On the SAPIT link a spec need not give a size. The coded bits available, `stream_bits`, are then
    divided equally among the redundancy versions.
    """
    request.refuse_argument()
    spec, versions = request.spec, redundancy_versions(request.spec)
    rate = parse_rate(spec.options.get("rate", "1/2"))
    qm = int(check_choice("qm", spec.text("qm") or "1", map(str, BITS_PER_SYMBOL)))
    layers = spec.integer("layers", low=1, high=MAX_LAYERS) or 1
    unit = qm * layers
    if request.stream_bits:
        if not (n := request.stream_bits // len(versions) // unit * unit):
            raise request.too_short()
    else:
        # By default n is k / rate, rounded up to whole symbols on every layer.
        n = request.n or -(-(request.k or DEFAULT_K) // (rate * unit)) * unit
    return rate, Transmissions(n, versions, qm, layers, spec.integer("buffer", high=None))


def _lte_convolutional(request: Request) -> Code:
    """The encoder's output, rate-matched if the spec asks for that or for another length."""
    request.refuse_argument()
    options: dict[str, Any] = {"termination": "tail-biting", **request.spec.options}
    is_lte = options["termination"] == "tail-biting" and "puncture" not in options
    code = families()["conv"].build(replace(request, spec=Spec("conv:133,171,165", options)))
    wanted = request.spec.flag("rate_matching")
    if wanted and not is_lte:
        raise SapitError("LTE's rate matching goes with neither puncture nor another termination.")
    # If the option is not given, the code is rate-matched only if k and n are given and n != 3 k.
    needs_other_length = request.k and request.n not in (None, code.n)
    if wanted or (wanted is None and is_lte and needs_other_length):
        return rate_matched_convolutional(code, request.n or code.n)
    return code


def _single(build: Any, name: str, about: str, source: str, *options: str, **more: Any) -> Family:
    """A family that has a single name in the catalogue."""
    named = Named(name, n=None, k=None, description=about, source=source)
    return Family(build, name, about, options, names=lambda: [named], **more)


# With `own_size`, the builder checks k and n itself, since n counts only one transmission. The
# second argument of `Family` is an example of a name, in which r23 means rate 2/3.
FAMILIES = {
    "nr-tb": _single(
        _nr_block,
        "nr-tb",
        "5G NR transport block with CRCs and HARQ",
        "3GPP TS 38.212, clauses 5.2.2, 5.4.2 and 7.2",
        *_TRANSMISSION,
        *_ALLOCATION,
        own_size=True,
    ),
    "lte-tb": _single(
        _lte_block,
        "lte-tb",
        "LTE transport block with CRCs and HARQ",
        "3GPP TS 36.212, clauses 5.1.2, 5.1.4.1 and 5.3.2",
        *_TRANSMISSION,
        own_size=True,
    ),
    "lte-tbcc": _single(
        _lte_convolutional,
        "lte-tbcc",
        "LTE tail-biting convolutional code, rate 1/3",
        "3GPP TS 36.212, clause 5.1.3.1",
        *TRELLIS_OPTIONS,
        "rate_matching",
    ),
    "dvbs2": Family(
        dvbs2.build, "dvbs2-64800-r23", dvbs2.ABOUT, ("bch", "qm", "puncture"), names=dvbs2.names
    ),
    "wimax": Family(wimax.build, "wimax-576-r12", wimax.ABOUT, ("puncture",), names=wimax.names),
}
