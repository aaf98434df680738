"""The child process of hdf5.py: an HDF5 file comes on stdin, and a .npz archive goes to stdout.

The archive has NAME/data for the variable that was asked for, and NAME/ir and NAME/jc too if it is
sparse (MATLAB's row indices and column pointers). If none was asked for, it has the variables that
fit in `_SMALL_BYTES` together. Under "/" it has a JSON list of all the variables.

The command-line argument is the request, a JSON object. Its "name" is the variable to read, or
null. The other keys are limits: "bytes" of one variable, "count" of variables, "depth" of nested
groups, and "seconds" of processor time.
"""

import contextlib
import io
import itertools
import json
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_SMALL_BYTES = 1 << 24
_NUMERIC = ("double", "single", "logical", "int", "uint")


class _Reader:
    def __init__(self, request: dict[str, Any], is_matlab: bool) -> None:
        self.arrays: dict[str, Any] = {}
        self._request, self._is_matlab = request, is_matlab
        self._bytes_left, self._seen = _SMALL_BYTES, itertools.count()

    def entries(self, group: Any, prefix: str = "", depth: int = 0) -> Iterator[dict[str, Any]]:
        for key in group:
            if next(self._seen) >= self._request["count"]:
                return
            node = _member(group, key)
            if node is None or key.startswith("#"):  # MATLAB's own groups, such as #refs#.
                continue
            name = prefix + key
            if hasattr(node, "dtype") or "MATLAB_sparse" in node.attrs:
                yield {"name": name} | self._array(node, name)
            elif depth < self._request["depth"]:
                yield {"name": name, "fields": list(self.entries(node, f"{name}.", depth + 1))}

    def _array(self, node: Any, name: str) -> dict[str, Any]:
        """Describe an array for the JSON list, and add its values to `arrays` if they are wanted.

        The description is empty unless the array holds numbers. If it cannot be read, "fault" is
        the error message to give should the user choose it.
        """
        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        # MATLAB stores the members of a cell or of a struct array as references.
        if self._is_matlab and (kind == "cell" or str(getattr(node, "dtype", "")) == "object"):
            cause = "is in a cell or a struct array, which is not read from MATLAB 7.3 files"
            return {"fault": f"{name} {cause}. Save the file again with '-v7'."}
        if not kind.startswith(_NUMERIC) or node.attrs.get("MATLAB_empty", 0):
            return {}
        is_sparse = not hasattr(node, "dtype")
        found = {k: _member(node, k) for k in ("data", "ir", "jc")} if is_sparse else {"data": node}
        parts = {key: part for key, part in found.items() if part is not None}
        if not all(_is_numeric(part.dtype) and part.shape is not None for part in parts.values()):
            return {}
        if any(part.external or part.is_virtual for part in parts.values()):
            return {"fault": f"{name} is stored in other files, which are never read."}
        size = sum(map(_size, parts.values()))
        if size > self._request["bytes"]:
            limit = self._request["bytes"]
            return {"fault": f"{name} unpacks to {size:,} bytes and the limit is {limit:,}."}
        is_wanted = self._request["name"] == name
        if is_wanted or (self._request["name"] is None and size <= self._bytes_left):
            self._bytes_left -= size
            # A damaged variable matters only once it is asked for.
            with contextlib.nullcontext() if is_wanted else contextlib.suppress(OSError):
                read = {key: self._values(parts.get(key)) for key in found}
                self.arrays |= {f"{name}/{key}": values for key, values in read.items()}
        shape: tuple[int, ...]
        if is_sparse:
            shape = int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1
        else:
            # MATLAB stores by column, so HDF5 shows the axes in reverse order.
            shape = node.shape[:: -1 if self._is_matlab else 1] or (1,)
        # Kind "V" is a record, here of the fields real and imag.
        is_complex = "data" in parts and parts["data"].dtype.kind in "cV"
        return {"shape": shape, "complex": is_complex}

    def _values(self, dataset: Any) -> Any:
        if dataset is None:  # A sparse matrix of zeros has no entries.
            return np.zeros(0, int)
        values = dataset[()]
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if self._is_matlab else values


def _member(group: Any, key: str) -> Any:
    """A group's member, unless it is a link, which could lead to another file."""
    link = group.get(key, getlink=True)
    return group[key] if type(link).__name__ == "HardLink" else None


def _size(dataset: Any) -> int:
    """The bytes that reading it takes. A chunk is unpacked whole, however little is used."""
    return max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize


def _is_numeric(dtype: Any) -> bool:
    if dtype.names == ("real", "imag"):
        return all(dtype[name].kind in "uif" for name in dtype.names)
    return dtype.kind in "buifc"


def _limit(seconds: int, size: int) -> None:
    """Cap this process's time on the processor and its memory, where the system can."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        used = resource.getrusage(resource.RUSAGE_SELF)
        seconds += int(used.ru_utime + used.ru_stime) + 1
        limits = {"CORE": 0, "CPU": seconds, "DATA": size}
        for kind, most in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{kind}"), (most, most))


def _main() -> None:
    import h5py

    request, data = json.loads(sys.argv[1]), sys.stdin.buffer.read()
    # The factor 5 leaves room for copies of a large variable, such as that in the archive.
    _limit(request["seconds"], request["bytes"] * (5 if request["name"] else 1))
    reader = _Reader(request, data.startswith(b"MATLAB"))
    with h5py.File(io.BytesIO(data), "r") as file:
        entries = json.dumps(list(reader.entries(file)))
    reader.arrays["/"] = np.frombuffer(entries.encode(), np.uint8)
    archive = io.BytesIO()
    np.savez(archive, **reader.arrays)
    sys.stdout.buffer.write(archive.getbuffer())


if __name__ == "__main__":
    _main()
