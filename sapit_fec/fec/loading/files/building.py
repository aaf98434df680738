"""Building an LDPC code from what a file holds, with the options of its spec.

`parsed` is the `CodeFile` that read.py makes of a file in any format.

docs/glossary.md defines spec and stream.
"""

from dataclasses import replace

import numpy as np

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.skipped import report_skipped
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.generator import GeneratorCode
from sapit_fec.fec.ldpc.matrix import Indices, format_columns, parse_columns
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.ldpc.qc import block_columns, whole_blocks
from sapit_fec.fec.loading.files.codefile import CodeFile
from sapit_fec.fec.loading.spec_text import Spec


def build_code(
    parsed: CodeFile, file: str, spec: Spec, name: str, seed: int, stream_bits: int | None
) -> tuple[LdpcCode, tuple[str, ...]]:
    """The code, shortened to the spec's k if that is less than its own, and what to warn of."""
    if parsed.protograph is not None:
        parsed, spec = _lifted(parsed, spec, seed, stream_bits)
    code = _code(parsed, spec, name, parsed.k if parsed.shortened else None)
    stated = {"k": parsed.k, "n": parsed.n, "shortened": parsed.shortened}
    actual = {"k": code.k, "n": code.n, "shortened": code.shortened.size}
    for key, value in stated.items():
        # The option `puncture` lowers n, so the file's n need not hold then.
        if value not in (None, actual[key]) and not (key == "n" and "puncture" in spec.options):
            raise SapitError(f"the file says {key} = {value}, but its matrix gives {actual[key]}.")
    if (k := spec.integer("k") or code.k) < code.k:
        if parsed.sent is not None:
            raise SapitError("this code lists the bits that it sends, so it cannot be shortened.")
        code = _code(parsed, spec, name, k)
    code.read_as, code.protograph = parsed.read_as, parsed.protograph
    if parsed.skipped:
        report_skipped(file, parsed.skipped, _sizes(code, parsed))
    if not isinstance(code, GeneratorCode):
        return code, parsed.warnings
    code.read_as += ", with the file's H" if code.has_own_checks else ", with H derived"
    dropped = parsed.generator.shape[0] - code.G.shape[0] if parsed.generator is not None else 0
    warning = f"{dropped} of the rows of G are sums of earlier rows, and are left out."
    return code, (*parsed.warnings, *[warning] * bool(dropped))


def punctured_protograph(parsed: CodeFile, spec: Spec) -> Protograph:
    """The file's protograph, with the columns that the spec's `puncture` names punctured."""
    assert parsed.protograph is not None
    try:
        extra = _puncture_option(spec, parsed.protograph.columns)
    except SapitError:
        if parsed.lifting is None:
            raise
        # They are columns of H, of which only whole blocks show in the protograph.
        bits = _puncture_option(spec, parsed.protograph.columns * parsed.lifting)
        return parsed.protograph.puncturing(whole_blocks(bits, parsed.lifting))
    return parsed.protograph.puncturing(extra.tolist())


def _puncture_option(spec: Spec, columns: int) -> Indices:
    """The columns that the option `puncture` names, in a matrix with this many columns."""
    return parse_columns(spec.options.get("puncture", ""), columns, "puncture")


def _sizes(code: LdpcCode, parsed: CodeFile) -> dict[str, list[int]]:
    """The sizes that a line of words in the file may state: of the code, H or its base matrix.

    m is the number of checks, and z is the circulant size.
    """
    matrix = code.H if parsed.unshortened is None else parsed.unshortened
    z, (rows, columns) = parsed.lifting or code.lifting, matrix.shape
    k = code.k + code.shortened.size
    return {
        "n": [columns, code.n, columns // z],
        "m": [rows, rows // z],
        "k": [k, code.k, columns - rows, (columns - rows) // z],
        "ones": [matrix.nnz, matrix.nnz // z],
        "z": [z],
    }


def _code(parsed: CodeFile, spec: Spec, name: str, k: int | None) -> LdpcCode:
    matrix = parsed.matrix if parsed.generator is None else parsed.generator
    assert matrix is not None
    extra = _puncture_option(spec, matrix.shape[1])
    punctured = np.concatenate([parsed.punctured, extra]).astype(np.int32)
    if parsed.generator is None:
        return LdpcCode(matrix, punctured=punctured, sent=parsed.sent, k=k, name=name)
    return GeneratorCode(
        matrix, parsed.matrix, punctured=punctured, sent=parsed.sent, k=k, name=name
    )


def _lifted(
    parsed: CodeFile, spec: Spec, seed: int, stream_bits: int | None
) -> tuple[CodeFile, Spec]:
    """Lift the protograph. Returns the file with the lifted H, and the spec that applies to it."""
    protograph = punctured_protograph(parsed, spec)
    lifting = parsed.lifting or _lifting(protograph, spec, stream_bits)
    description = f"{parsed.read_as}, lifted by {lifting} with seed {seed}"
    warnings = list(parsed.warnings)
    # Parallel edges are separated by lifting in two steps, first by a small factor of `lifting`.
    if (first := protograph.first_lifting(lifting)) > 1:
        description += f" in steps of {first} and {lifting // first}"
    elif protograph.is_poorly_lifted(lifting):
        warnings.append(
            f"a lifting of {lifting} has no small factor, so parallel edges become a sum of "
            "circulants, which limits the minimum distance. A multiple of 8 gives a better code."
        )
    named = _puncture_option(spec, protograph.columns * lifting)
    if named.size and named.max() < protograph.columns:
        # These are columns of the protograph, which `punctured_protograph` has already punctured.
        spec = replace(spec, options={**spec.options, "puncture": ""})
        # A list 0, 1, ..., j Z - 1 could also mean the first j block columns of H.
        if lifting > 1 and np.array_equal(named, np.arange(named.size // lifting * lifting)):
            warnings.append("puncture= is taken as columns of the protograph, not of H.")
    if protograph.punctured:
        description += (
            f", protograph columns {format_columns(np.array(protograph.punctured))} punctured"
        )
    lifted = CodeFile(
        protograph.lifted(lifting, seed),
        protograph=protograph,
        punctured=block_columns(protograph.punctured, lifting),
        read_as=description,
        warnings=tuple(warnings),
        skipped=parsed.skipped,
        lifting=lifting,
    )
    return lifted, spec


def _lifting(protograph: Protograph, spec: Spec, stream_bits: int | None) -> int:
    """The lifting size that gives the spec's k or n, or an n of at most `stream_bits`."""
    sent = protograph.columns - len(protograph.punctured)
    if k := spec.integer("k"):
        return -(-k // (protograph.columns - protograph.rows))
    if n := spec.integer("n"):
        return max(n // sent, 1)
    if stream_bits is None:
        raise SapitError("a protograph needs a size after the path: lifting=, k= or n=.")
    lifting = stream_bits // sent
    # Round down to a multiple of 128 (whole SIMD vectors), 8 or 4 (a factor for the first of the
    # two lifting steps), as long as that wastes under 2% of the stream.
    multiple = next((size for size in (128, 8, 4) if lifting >= 50 * size), 1)
    return max(lifting - lifting % multiple, 1)
