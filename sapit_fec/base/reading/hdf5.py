"""HDF5 files, which is what MATLAB 7.3 writes.

The HDF5 library can crash or loop for ever on a damaged file, so it runs in a child process with
a time limit. See hdf5_child.py for what that process answers.
"""

import importlib.util
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

from sapit_fec.base.errors import SapitError
from sapit_fec.base.reading.disk import MAX_ARRAY_BYTES
from sapit_fec.base.reading.npy import npz_variables
from sapit_fec.base.reading.sparse_arrays import compressed_matrix
from sapit_fec.base.reading.variables import MAX_DEPTH, MAX_VARIABLES, Variable

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def hdf5_variables(data: bytes) -> list[Variable]:
    """The datasets of a file, with its groups as structs."""
    arrays = _run_child(data, None)

    def variable(entry: dict[str, Any]) -> Variable:
        name, shape = entry["name"], tuple(entry.get("shape", ()))
        members = [variable(member) for member in entry.get("fields", ())]
        read = partial(_read, data, arrays, name, shape)
        # A fault is the error message to give if this variable is chosen.
        is_complex, fault = entry.get("complex", False), entry.get("fault", "")
        return Variable(name, shape, read, is_complex, lambda: members, fault)

    return [variable(entry) for entry in json.loads(arrays["/"].read().tobytes())]


def _read(data: bytes, arrays: dict[str, Variable], name: str, shape: Any) -> Any:
    """The values of a variable. One that did not come with the listing needs another child."""
    if f"{name}/data" not in arrays:
        arrays = _run_child(data, name)
    values = arrays[f"{name}/data"].read()
    if f"{name}/jc" not in arrays:
        return values
    rows, pointers = (arrays[f"{name}/{part}"].read().ravel() for part in ("ir", "jc"))
    # MATLAB stores compressed sparse columns, which are the compressed rows of the transpose.
    return compressed_matrix(values, rows, pointers, shape[::-1]).T


def _run_child(data: bytes, name: str | None) -> dict[str, Variable]:
    """The arrays that the child sends for the variable `name`, or with None for the listing."""
    if importlib.util.find_spec("h5py") is None:
        raise SapitError("this is an HDF5 or MATLAB 7.3 file, which needs `pip install h5py`.")
    request = {
        "name": name,
        "bytes": MAX_ARRAY_BYTES,
        "count": MAX_VARIABLES,
        "depth": MAX_DEPTH,
        "seconds": 60 if name else 3,  # Processor time, which the child limits itself.
    }
    script = Path(__file__).with_name("hdf5_child.py")
    # "::" disables HDF5's filter plug-ins, which a file could load. BLAS threads are not needed.
    restrictions = {"HDF5_PLUGIN_PRELOAD": "::", "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            [sys.executable, "-P", str(script), json.dumps(request)],
            input=data,
            capture_output=True,
            env=os.environ | restrictions,
            timeout=300,  # Seconds of wall time, in case the limit on processor time fails.
        )
        if child.returncode == 0:
            return {variable.name: variable for variable in npz_variables(child.stdout)}
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    except subprocess.TimeoutExpired:
        cause = ""
    raise SapitError(
        f"the HDF5 (MATLAB 7.3) file is damaged or cut short ({cause or 'its reader gave up'}). "
        "If MATLAB opens it, save it again with '-v7'."
    )
