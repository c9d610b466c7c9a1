import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import scbdgm as bd
from scbdgm._parallel import _resources
from scbdgm.model import _limits

GB = 10**9


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A host with 64 cores and 1,000 GB; call it with the process's cgroups and their files."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000 * GB))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("os.environ", {})
    monkeypatch.setattr(_resources, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(_resources, "_CGROUP_ROOT", tmp_path)

    def place(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return place


@pytest.mark.parametrize(
    ("own", "files", "gigabytes", "cores"),
    [
        ("0::/", {"memory.max": "max", "cpu.max": "max 100000"}, 1000, 64),
        ("0::/", {"memory.max": 4 * GB, "cpu.max": "250000 100000"}, 4, 3),
        (
            "0::/job/step/task",
            {
                "job/memory.max": 8 * GB,
                "job/memory.stat": f"anon {3 * GB}\nfile {4 * GB}",
                "job/step/memory.max": 6 * GB,
                "job/step/cpu.max": "50000 100000",
                "job/step/task/memory.max": "max",
                "other/memory.max": GB,
            },
            5,
            1,
        ),
        (
            "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n1:name=systemd:/elsewhere",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job/memory.limit_in_bytes": 8 * GB,
                "memory/slurm/job/memory.stat": f"rss 5\ntotal_rss {GB}",
                "cpu/cpu.cfs_quota_us": -1,
                "cpu/slurm/cpu.cfs_quota_us": 400_000,
                "cpu/slurm/cpu.cfs_period_us": 100_000,
            },
            7,
            4,
        ),
        ("4:memory:/docker/only_the_host_has_this", {"memory/memory.limit_in_bytes": 2 * GB}, 2, 64),
    ],
    ids=["unlimited", "container", "nested v2", "nested v1", "v1 container"],
)
def test_the_tightest_cgroup_limit_counts(machine, own, files, gigabytes, cores):
    machine(own, files)
    assert (_resources.available_bytes(), _resources.available_cores()) == (gigabytes * GB, cores)


@pytest.mark.usefixtures("machine")
@pytest.mark.parametrize(
    ("variables", "mebibytes", "cores"),
    [
        ({"MEM_PER_NODE": 50_000, "CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2}, 50_000, 2),
        ({"MEM_PER_CPU": 10_000, "CPUS_ON_NODE": 4}, 40_000, 4),
    ],
)
def test_slurm_without_cgroups(monkeypatch, variables, mebibytes, cores):
    monkeypatch.setattr("os.environ", {f"SLURM_{name}": str(value) for name, value in variables.items()})
    left = mebibytes * 2**20 - psutil.Process().memory_info().rss
    assert _resources.available_bytes() == pytest.approx(left, abs=10**7)
    assert _resources.available_cores() == cores


@pytest.mark.usefixtures("machine")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_on_the_address_space(monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + GB}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    assert _resources.available_bytes() == pytest.approx(GB, rel=0.1)


def test_idle_threads_need_no_memory(machine):
    machine("0::/", {"memory.max": 4 * GB})
    _limits.check_memory(300, 2000, 250_000, n_threads=64)
    with pytest.raises(MemoryError, match=r"500,000 cells x 2,000 genes.*a lower `n_jobs` than 64"):
        _limits.check_memory(500_000, 2000, 10**7, n_threads=64)
    with pytest.raises(MemoryError, match=r"^15,000 genes need.*Use fewer genes,"):
        _limits.check_memory(0, 15_000, 0, n_threads=64)


@pytest.mark.parametrize("max_count", [1e30, 10**30, [5, 2.0**63], np.uint64(2**63)], ids=str)
def test_a_huge_bound_meets_the_limit_on_levels(max_count):
    with pytest.raises(ValueError, match="the limit is 4,095"):
        bd.BRIDGE(max_count=max_count).fit([[0, 1], [1, 0]])
