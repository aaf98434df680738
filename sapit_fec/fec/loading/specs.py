"""From a spec, a catalogue name, a file or a plug-in to a code.

`single_spec` handles the spec of one code, and `compounds` a spec that contains other specs.

docs/glossary.md defines spec, catalogue, family, plug-in and stream.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError, check_int
from sapit_fec.fec.contract import Code
from sapit_fec.fec.ldpc.code import LdpcCode
from sapit_fec.fec.ldpc.protograph import Protograph
from sapit_fec.fec.loading import plugins
from sapit_fec.fec.loading.compounds import fit_spec, read_spec
from sapit_fec.fec.loading.single_spec import SingleSpec, check_size
from sapit_fec.fec.loading.spec_text import Spec


def load_code(
    spec: Any, *, k: int | None = None, n: int | None = None, seed: int = 0, **options: Any
) -> Code:
    """Return the code that `spec` names.

    Args:
        spec: Text such as "conv:171,133", "wifi-1944-r12", "H.alist" or "my_file.py:MyCode",
            perhaps followed by options; two such joined as "OUTER + INNER"; or a path, a code,
            or a plug-in class or object.
        k, n: The size. If neither is given, a family's code has k = 1024. A smaller k shortens
            the code of a matrix file. Any other code of fixed size must match.
        seed: For random constructions, unless the spec gives its own.
        options: Any option of the spec, as a keyword. `decoder` names a decoder of your own.

    >>> load_code("conv:7,5 tail-biting", k=100).n
    200
    """
    given = {key: value for key, value in (options | {"k": k, "n": n}).items() if value is not None}
    if _is_text(spec):
        return read_spec(spec).load(given, seed)
    if isinstance(spec, type):
        return check_size(plugins.from_class(spec, given), Spec(spec.__name__, given))
    code = spec if isinstance(spec, Code) else plugins.PluginCode(spec)
    Spec(code.name, given).allow(("k", "n", "decoder"))  # Refuses any other option.
    code = check_size(code, Spec(code.name, given))
    return plugins.with_decoder(code, given["decoder"]) if "decoder" in given else code


def fit_code(spec: Any, stream_bits: int, *, seed: int = 0) -> Code:
    """Load a code. If its spec gives no size, choose an n close to but at most `stream_bits`.

    Where one codeword cannot be that long, `stream_bits` is divided equally among several.
    """
    stream_bits = check_int("The length of the stream", stream_bits, 1)
    return fit_spec(spec, stream_bits, seed) if _is_text(spec) else load_code(spec)


def needs_size(spec: Any) -> bool:
    """Whether the spec names a family or a protograph without giving its size."""
    return _is_text(spec) and read_spec(spec).needs_size()


def load_protograph(spec: Any) -> Protograph:
    """The edge counts and the punctured columns of a protograph, without lifting it.

    For any other quasi-cyclic code they are those of its base matrix.
    """
    read = read_spec(spec) if _is_text(spec) else None
    if isinstance(read, SingleSpec) and (protograph := read.protograph()) is not None:
        return protograph
    code = load_code(spec)
    if not isinstance(code, LdpcCode) or (code.lifting == 1 and code.protograph is None):
        raise SapitError(
            f"{code.name} has no protograph. Name a quasi-cyclic code, or a file of edge counts "
            "with the word protograph after its path."
        )
    return code.protograph or Protograph.of_matrix(code.H, code.lifting, code.punctured)


def code_files(spec: Any) -> list[Path]:
    """The user's files that loading the spec reads."""
    return read_spec(spec).files() if _is_text(spec) else []


def relocate(spec: Any, moves: Mapping[Path, Path]) -> Any:
    """The same spec with its files, as `code_files` gives them, at other paths."""
    # The parser gets the old paths too, to recognise them even if the files do not exist here.
    return read_spec(spec, moves).relocated(moves) if _is_text(spec) else spec


def _is_text(spec: Any) -> bool:
    return isinstance(spec, str | os.PathLike)
