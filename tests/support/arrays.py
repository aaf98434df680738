"""Arrays in formats that no installed library writes: MATLAB 7.3 and Octave's text."""

import io

import h5py
import numpy as np
from scipy import sparse


def matlab73(**variables):
    """HDF5 behind a 512-byte header, with axes reversed. A dict is a struct."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        _store(file, variables)
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    return header + buffer.getvalue()[len(header) :]


def _store(group, variables):
    for name, value in variables.items():
        kind = "double"
        if isinstance(value, dict):
            _store(group.create_group(name), value)
            kind = "struct"
        elif isinstance(value, str):
            group[name], kind = np.array([[*map(ord, value)]] * 2, np.uint16).T, "char"
        elif sparse.issparse(value):
            matrix, node = sparse.csc_array(value), group.create_group(name)
            node["data"] = _compound(matrix.data)
            node["ir"], node["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
            node.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
        else:
            group.create_dataset(name, data=_compound(np.atleast_2d(value).T), compression="gzip")
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)


def _compound(values):
    if values.dtype.kind != "c":
        return values.astype(float)
    return np.ascontiguousarray(values).view([("real", "f8"), ("imag", "f8")])


def octave(**variables):
    """What Octave's `save -text` writes. A dict is a struct, and a list a cell array."""
    return ("# Created by Octave\n" + "".join(map(_section, variables.items()))).encode()


def _section(item):
    name, value = item
    start = f"# name: {name}\n# type: "
    if isinstance(value, dict):
        start += f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
        return start + "".join(map(_section, value.items()))
    if isinstance(value, list):
        start += f"cell\n# rows: 1\n# columns: {len(value)}\n"
        return start + "".join(_section(("<cell-element>", one)) for one in value)
    kind = "complex " * np.iscomplexobj(value)

    def number(x):
        return f"({x.real:.17g},{x.imag:.17g})" if kind else f"{x:.17g}"

    if np.ndim(value) == 0:
        return f"{start}{kind}scalar\n{number(value)}\n\n\n"
    size = f"# rows: {value.shape[0]}\n# columns: {value.shape[1]}\n"
    if sparse.issparse(value):
        listed = value.tocsc().tocoo()
        entries = zip(listed.row + 1, listed.col + 1, map(number, listed.data), strict=True)
        lines = "".join("{} {} {}\n".format(*entry) for entry in entries)
        return f"{start}sparse {kind}matrix\n# nnz: {listed.nnz}\n{size}{lines}\n\n"
    rows = value
    if value.ndim > 2:
        size = f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
        rows = value.ravel("F")[:, None]
    lines = "".join(" " + " ".join(map(number, row)) + "\n" for row in rows)
    return f"{start}{kind}matrix\n{size}{lines}\n\n"
