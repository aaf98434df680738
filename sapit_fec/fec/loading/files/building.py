"""Building an LDPC code from what a file holds, with the options of its spec.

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
    found: CodeFile, file: str, spec: Spec, name: str, seed: int, stream_bits: int | None
) -> tuple[LdpcCode, tuple[str, ...]]:
    """The code, shortened to the spec's k if that is less than its own, and what to warn of."""
    if found.protograph is not None:
        found, spec = _lifted(found, spec, seed, stream_bits)
    code = _code(found, spec, name, found.k if found.shortened else None)
    stated = {"k": found.k, "n": found.n, "shortened": found.shortened}
    actual = {"k": code.k, "n": code.n, "shortened": code.shortened.size}
    for key, value in stated.items():
        if value not in (None, actual[key]) and not (key == "n" and "puncture" in spec.options):
            raise SapitError(f"the file says {key} = {value}, but its matrix gives {actual[key]}.")
    if (k := spec.integer("k") or code.k) < code.k:
        if found.sent is not None:
            raise SapitError("this code lists the bits that it sends, so it cannot be shortened.")
        code = _code(found, spec, name, k)
    code.read_as, code.protograph = found.read_as, found.protograph
    if found.skipped:
        report_skipped(file, found.skipped, _sizes(code, found))
    if not isinstance(code, GeneratorCode):
        return code, found.warnings
    code.read_as += ", with the file's H" if code.has_own_checks else ", with H derived"
    dropped = found.generator.shape[0] - code.G.shape[0] if found.generator is not None else 0
    warning = f"{dropped} of the rows of G are sums of earlier rows, and are left out."
    return code, (*found.warnings, *[warning] * bool(dropped))


def punctured_protograph(found: CodeFile, spec: Spec) -> Protograph:
    """The file's protograph, with the columns that the spec's `puncture` names punctured."""
    assert found.protograph is not None
    try:
        extra = _puncture_option(spec, found.protograph.columns)
    except SapitError:
        if found.lifting is None:
            raise
        # They are columns of H, of which only whole blocks show in the protograph.
        bits = _puncture_option(spec, found.protograph.columns * found.lifting)
        return found.protograph.puncturing(whole_blocks(bits, found.lifting))
    return found.protograph.puncturing(extra.tolist())


def _puncture_option(spec: Spec, columns: int) -> Indices:
    """The columns that the option `puncture` names, in a matrix with this many columns."""
    return parse_columns(spec.options.get("puncture", ""), columns, "puncture")


def _sizes(code: LdpcCode, found: CodeFile) -> dict[str, list[int]]:
    """The sizes that a line of words in the file may state: of the code, H or its base matrix."""
    matrix = code.H if found.unshortened is None else found.unshortened
    z, (rows, columns) = found.lifting or code.lifting, matrix.shape
    k = code.k + code.shortened.size
    return {
        "n": [columns, code.n, columns // z],
        "m": [rows, rows // z],
        "k": [k, code.k, columns - rows, (columns - rows) // z],
        "ones": [matrix.nnz, matrix.nnz // z],
        "z": [z],
    }


def _code(found: CodeFile, spec: Spec, name: str, k: int | None) -> LdpcCode:
    matrix = found.matrix if found.generator is None else found.generator
    assert matrix is not None
    extra = _puncture_option(spec, matrix.shape[1])
    punctured = np.concatenate([found.punctured, extra]).astype(np.int32)
    if found.generator is None:
        return LdpcCode(matrix, punctured=punctured, sent=found.sent, k=k, name=name)
    return GeneratorCode(matrix, found.matrix, punctured=punctured, sent=found.sent, k=k, name=name)


def _lifted(
    found: CodeFile, spec: Spec, seed: int, stream_bits: int | None
) -> tuple[CodeFile, Spec]:
    """Lift the protograph. Returns the file with the lifted H, and the spec that applies to it."""
    protograph = punctured_protograph(found, spec)
    lifting = found.lifting or _lifting(protograph, spec, stream_bits)
    description = f"{found.read_as}, lifted by {lifting} with seed {seed}"
    warnings = list(found.warnings)
    if (first := protograph.first_lifting(lifting)) > 1:
        description += f" in steps of {first} and {lifting // first}"
    elif protograph.is_poorly_lifted(lifting):
        warnings.append(
            f"a lifting of {lifting} has no small factor, so parallel edges become circulants of "
            "one block, which limits the distance. A multiple of 8 gives a better code."
        )
    named = _puncture_option(spec, protograph.columns * lifting)
    if named.size and named.max() < protograph.columns:
        spec = replace(spec, options={**spec.options, "puncture": ""})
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
        skipped=found.skipped,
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
    return max(lifting - lifting % next((u for u in (128, 8, 4) if lifting >= 50 * u), 1), 1)
