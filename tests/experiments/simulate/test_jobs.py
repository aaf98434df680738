"""Jobs as a worker on another machine gets them."""

import pickle
import pickletools
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.holders import HEADER

from sapit_fec import Experiment, SapitError
from sapit_fec.experiments.run.points import plan_points
from sapit_fec.experiments.simulate import jobs
from sapit_fec.experiments.simulate.simulators import Task

TASK = Task(0, 0, 100)
PLUG = f"""{HEADER}
import helper
class Plug(Base):
    def trust(self):
        return helper.TRUST * WEIGHT
WEIGHT = np.load(pathlib.Path(__file__).with_name("w.npy"))
"""


@pytest.fixture(autouse=True)
def _with_a_plugin(project):
    project.write(mine=PLUG, helper="TRUST = 0.5")
    np.save("w.npy", 0.5)


def job_and_errors(code, **settings):
    bench = jobs.Workbench()
    (point,) = plan_points(Experiment("awgn", code=code, ebn0=0, **settings), bench)
    return point.job, errors(bench.run(point.job, TASK))


def errors(outcome):
    return outcome.counts["data"]["bit_errors"].tolist()


def on_a_worker(job, packed):
    return errors(jobs.Workbench().run_packed(job.hash, packed, TASK))


def test_a_plugin_takes_its_helpers_and_data_along_and_no_path_objects(project, monkeypatch):
    np.save("points.npy", np.array([1, -1], complex))
    job, expected = job_and_errors(f"{project.own}/mine.py:Plug", mod=Path("points.npy"))
    packed = jobs.pack(job)
    words = [argument for _, argument, _ in pickletools.genops(pickle.loads(packed)[1])]
    assert not {"pathlib", "PosixPath", "WindowsPath"} & {w for w in words if isinstance(w, str)}
    monkeypatch.chdir(project.root)
    shutil.rmtree(project.own)
    project.restart()
    assert on_a_worker(job, packed) == expected


def test_an_object_travels_with_its_modules_as_they_are_now(project):
    code = project.load("mine").Plug()
    project.load("helper").TRUST = 0.01
    job, expected = job_and_errors(code)
    packed = jobs.pack(job)
    project.restart()
    assert on_a_worker(job, packed) == expected


def test_data_that_changes_during_a_run_is_refused(project):
    job, _ = job_and_errors("mine.py:Plug")
    packed = jobs.pack(job)
    np.save("w.npy", 0.9)
    with pytest.raises(SapitError, match=r"w\.npy.* not as it was"):
        on_a_worker(job, packed)


def test_a_workers_own_oserror_is_not_a_lost_connection(monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(jobs.Workbench, "run_packed", fail)
    with pytest.raises(SapitError, match=r"The worker on .* failed: .*No space left"):
        jobs.run_packed("h", b"", TASK)
