import pytest

from sapit_fec.base.errors import SapitError, SapitWarning
from sapit_fec.experiments.describe.experiment import Experiment
from sapit_fec.experiments.run import resources
from sapit_fec.experiments.run.runner import run_experiment

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/memory.max": "3000\n",
    "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 1900\n",
    "sys/fs/cgroup/job/cpu.max": "50000 100000\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n",
    "sys/fs/cgroup/memory/memory.stat": "total_cache 1900\ntotal_rss 1000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "100000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_container_limits_are_read(tmp_path, files):
    for name, text in (files | {"proc/meminfo": "MemAvailable: 9000 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert resources.available_memory(tmp_path) == 2000
    assert resources.available_cores(tmp_path) == 1


def test_default_workers_shrink_to_fit_and_requested_ones_are_refused(monkeypatch):
    monkeypatch.setattr(resources, "available_cores", lambda: 8)
    monkeypatch.setattr(resources, "available_memory", lambda: 4e9)
    assert resources.choose_workers(None, 10**8) == 8
    with pytest.warns(SapitWarning, match="3 of 8 cores"):
        assert resources.choose_workers(None, 10**9) == 3
    with pytest.raises(SapitError, match=r"4 workers need about 5\.0 GB.*at most 3"):
        resources.choose_workers(4, 10**9)


def test_a_block_beyond_the_memory_is_refused_before_anything_is_built(tmp_path):
    with pytest.raises(SapitError, match=r"needs about [\d,.]+ GB"):
        run_experiment(Experiment("sapit", subblocks=[10, 10**11]), out=tmp_path / "r.csv")
    assert not (tmp_path / "r.csv").exists()
