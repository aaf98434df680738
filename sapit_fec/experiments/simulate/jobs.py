"""A job is a setup packed to travel, with the user's files and classes that it needs."""

import pickle
import tempfile
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS now, so that the thread limit reaches it)
from threadpoolctl import threadpool_limits

from sapit_fec import __version__
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.experiments.describe.identity import move_files
from sapit_fec.experiments.describe.setups import Setup
from sapit_fec.experiments.describe.user_code import pickle_with_classes
from sapit_fec.experiments.simulate.simulators import Outcome, Simulator, Task, build_simulator

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    """A setup, its hash, the key of the simulator that serves it, and the content of its files."""

    setup: Setup
    hash: str
    simulator_key: str
    files: Mapping[Path, bytes]
    file_settings: Mapping[str, tuple[str, str]]
    """The kind and the text of each setting that names one of `files`."""


class Recent(Generic[T]):
    """The few values stored last. Only a few points are in progress at a time."""

    def __init__(self, size: int = 4) -> None:
        self._size = size
        self._values: dict[str, T] = {}

    def get(self, key: str) -> T | None:
        return self._values.get(key)

    def put(self, key: str, value: T) -> T:
        self._values[key] = value
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return value


class Workbench:
    """Runs tasks, building each code and stream once."""

    def __init__(self) -> None:
        self._simulators: Recent[Simulator] = Recent()
        self._unpacked: Recent[Job] = Recent()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def simulator(self, key: str, setup: Setup) -> Simulator:
        return self._simulators.get(key) or self._simulators.put(key, build_simulator(setup))

    def run(self, job: Job, task: Task) -> Outcome:
        return self.simulator(job.simulator_key, job.setup).run(job.setup, task)

    def run_packed(self, job_hash: str, packed: bytes | None, task: Task) -> Outcome | None:
        """Run a task of a job from elsewhere. Returns None if `packed` is needed and missing."""
        job = self._unpacked.get(job_hash)
        if job is None:
            if packed is None:
                return None
            job = self._unpacked.put(job_hash, self._unpack(packed))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SapitWarning)  # The sender has shown these.
                self.simulator(job.simulator_key, job.setup)
            # One thread a worker: no oversubscription, and sums in the same order everywhere.
            threadpool_limits(1)
        return self.run(job, task)

    def _unpack(self, packed: bytes) -> Job:
        version, body = pickle.loads(packed)
        if version != __version__:
            raise SapitError(
                f"A worker has sapit-fec {__version__} and this run has {version}. "
                "Install the same version everywhere."
            )
        job: Job = pickle.loads(body)
        places = {path: self._place(job.hash, path, data) for path, data in job.files.items()}
        moved = {key: move_files(*part, places) for key, part in job.file_settings.items()}
        return Job(job.setup.changed(moved), job.hash, job.simulator_key, {}, {})

    def _place(self, job_hash: str, path: Path, data: bytes) -> Path:
        """Where a file is on this machine: in its own place if that has the same content."""
        try:
            if path.read_bytes() == data:
                return path
        except OSError:
            pass
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="sapit-fec-")
        copy = Path(tempfile.mkdtemp(prefix=job_hash, dir=self._folder.name)) / path.name
        copy.write_bytes(data)
        return copy


_local = threading.local()


def run_packed(job_hash: str, packed: bytes | None, task: Task) -> Outcome | None:
    """What a worker runs. Each thread has its own workbench, since decoders hold buffers."""
    if not hasattr(_local, "workbench"):
        _local.workbench = Workbench()
    return _local.workbench.run_packed(job_hash, packed, task)


def pack(job: Job) -> bytes:
    """The job as bytes for `run_packed`."""
    try:
        return pickle.dumps((__version__, pickle_with_classes(job)))
    except Exception as error:
        raise SapitError(
            f"A plug-in object cannot be sent to workers ({error}). Run with workers=1, or put "
            'its class in a file and give the spec "my_file.py:MyClass".'
        ) from None
