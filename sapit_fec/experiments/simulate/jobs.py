"""Jobs: a setup with the user's files and classes that it needs, to run here or on a worker.

A simulator holds the codes and decoders of a setup. To pack a job is to serialise it for a worker.

docs/glossary.md defines hash, point and plug-in; docs/development.md defines setup and task.
"""

import math
import pickle
import platform
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS now, so that the thread limit reaches it)
from threadpoolctl import threadpool_limits

from sapit_fec import __version__
from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.experiments.describe.numpy_draws import unexpected_rng_digest
from sapit_fec.experiments.describe.setups import SapitSetup, Setup
from sapit_fec.experiments.describe.user_code import pickle_with_classes
from sapit_fec.experiments.simulate.deadline import OverdueError, call_within
from sapit_fec.experiments.simulate.file_transfer import WorkerFiles, pack_files
from sapit_fec.experiments.simulate.sapit import SapitSimulator
from sapit_fec.experiments.simulate.simulators import Outcome, Simulator, Task
from sapit_fec.experiments.simulate.single_code import SingleCodeSimulator

T = TypeVar("T")


@dataclass(frozen=True)
class Job:
    """A setup, ready to run here or to be packed.

    Attributes:
        simulator_key: Jobs with the same key share a simulator.
        files: The content of each file that a setting names.
        dependencies: The digest of each of the user's files that a plug-in imports or reads.
        has_plugins: Whether it runs any code of the user's.
    """

    setup: Setup
    hash: str
    simulator_key: str
    files: Mapping[Path, bytes] = field(default_factory=dict)
    dependencies: Mapping[Path, str] = field(default_factory=dict)
    has_plugins: bool = False


class RecentCache(dict[str, T]):
    """A cache of the few values stored last. Only a few points are in progress at a time."""

    def __init__(self, size: int = 4) -> None:
        self._size = size

    def put(self, key: str, value: T) -> T:
        self[key] = value
        if len(self) > self._size:
            del self[next(iter(self))]
        return value


def simulator_class(setup: Setup) -> type[Simulator]:
    return SapitSimulator if isinstance(setup, SapitSetup) else SingleCodeSimulator


class Workbench:
    """Runs tasks, and keeps the last few simulators that it built."""

    def __init__(self, cache_size: int = 4) -> None:
        self._simulators: RecentCache[Simulator] = RecentCache(cache_size)
        self._unpacked: RecentCache[Job] = RecentCache()
        self._files = WorkerFiles()

    def simulator(self, key: str, setup: Setup) -> Simulator:
        """The cached simulator, or else a new one, built from its `recipe` of settings."""
        kind = simulator_class(setup)
        return self._simulators.get(key) or self._simulators.put(key, kind(kind.recipe(setup)))

    def run(self, job: Job, task: Task, seconds: float = math.inf) -> Outcome:
        """Run a task, or raise `OverdueError` once it has taken `seconds`."""
        call = partial(self._simulator_without_warnings(job).run, job.setup, task)
        if job.has_plugins and seconds == math.inf:
            return call()  # Users' code stays on their thread, for their debugger.
        try:
            return call_within(seconds, call)
        except OverdueError:
            self._simulators.clear()
            raise

    def run_packed(
        self, job_hash: str, packed: bytes | None, task: Task, seconds: float = math.inf
    ) -> Outcome | None:
        """Run a task of a job that `pack` made. Returns None if `packed` is needed and missing."""
        job = self._unpacked.get(job_hash)
        if job is None:
            if packed is None:
                return None
            job = self._unpacked.put(job_hash, self._unpack(packed))
            self._simulator_without_warnings(job)
            # One thread a worker: no oversubscription, and sums in the same order everywhere.
            threadpool_limits(1)
        return self.run(job, task, seconds)

    def _simulator_without_warnings(self, job: Job) -> Simulator:
        if simulator := self._simulators.get(job.simulator_key):
            return simulator
        # `plan_points` in run/points.py has shown these warnings.
        with warnings.catch_warnings(action="ignore", category=SapitWarning):
            return self.simulator(job.simulator_key, job.setup)

    def _unpack(self, packed: bytes) -> Job:
        version, body = pickle.loads(packed)
        if version != __version__:
            raise SapitError(
                f"A worker has sapit-fec {__version__} and this run has {version}. "
                "Install the same version everywhere."
            )
        rng_digest, job, files = pickle.loads(body)
        if rng_digest != unexpected_rng_digest():
            raise SapitError(
                f"A worker's NumPy, {np.__version__}, draws other random numbers than this run's. "
                "Install the same version everywhere."
            )
        # A copy of the job, whose settings have the paths of the files on this machine.
        return replace(job, setup=job.setup.changed(self._files.unpack(files)))


_local = threading.local()


def run_packed(
    job_hash: str, packed: bytes | None, task: Task, seconds: float = math.inf
) -> Outcome | None:
    """What a worker runs. Each thread has its own workbench, since decoders hold buffers."""
    if not hasattr(_local, "workbench"):
        _local.workbench = Workbench()
    try:
        return _local.workbench.run_packed(job_hash, packed, task, seconds)
    except OSError as error:  # To the sender, an OSError would look like a lost connection.
        raise SapitError(f"The worker on {platform.node()} failed: {error}") from None


def pack(job: Job) -> bytes:
    """The job as bytes for `run_packed`."""
    files = pack_files(job.setup, job.files, job.dependencies)
    bare = replace(job, files={}, dependencies={})
    try:
        body = pickle_with_classes((unexpected_rng_digest(), bare, files))
        return pickle.dumps((__version__, body))
    except Exception as error:
        raise SapitError(
            f"A plug-in object cannot be sent to workers ({error}). Run with workers=1, or put "
            'its class in a file and give the spec "my_file.py:MyClass".'
        ) from None
