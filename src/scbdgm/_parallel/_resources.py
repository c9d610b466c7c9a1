"""The memory and cores that this process may use, which a container, a batch job or ``ulimit`` can limit."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path, PurePosixPath

import psutil

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# The file with the limit, and the line of memory.stat that counts use without the file cache: cgroup v2, then v1.
_MEMORY_FILES = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))
# With fewer, the gaps that temporary arrays leave in the heap are too small to matter.
_MANY_CELLS = 200_000


def available_bytes() -> int:
    """Return what is left under the tightest limit on memory."""
    left = [psutil.virtual_memory().available, *_left_in_cgroups(), *_left_in_slurm_job(), *_left_under_ulimit()]
    return max(min([*left, *_left_on_dask_worker()]), 0)


def available_cores() -> int:
    """Return the tightest limit on cores."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = _slurm_number("CPUS_PER_TASK") or _slurm_number("CPUS_ON_NODE") or allowed
    return min(allowed, granted, *_cgroup_cores())


def _left_in_cgroups() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for file, counter in _MEMORY_FILES:
            if (limit := _read(folder / file)).isdigit():
                counters = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
                yield int(limit) - int(counters.get(counter, 0))


def _left_in_slurm_job() -> Iterator[int]:
    """Slurm without cgroups polls a job's memory, and kills it beyond what these variables grant."""
    mebibytes = _slurm_number("MEM_PER_NODE") or _slurm_number("MEM_PER_CPU") * _slurm_number("CPUS_ON_NODE")
    if mebibytes:
        yield mebibytes * 2**20 - psutil.Process().memory_info().rss


def _left_under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # no other system enforces these
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken


def _left_on_dask_worker() -> Iterator[int]:
    if "distributed" in sys.modules:
        with suppress(ValueError):  # not inside a task
            if limit := sys.modules["distributed"].get_worker().memory_manager.memory_limit:
                yield limit - psutil.Process().memory_info().rss


def _cgroup_cores() -> Iterator[int]:
    """Yield each quota of processor time per period, in cores; "max" or -1 means no limit."""
    for folder in _cgroup_folders("cpu"):
        version_1 = [_read(folder / "cpu.cfs_quota_us"), _read(folder / "cpu.cfs_period_us")]
        quota, period = _read(folder / "cpu.max").split() or version_1
        if quota.isdigit() and period.isdigit():
            yield ceil(int(quota) / int(period))


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the process's cgroup and all above it, since the limit of each applies."""
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            # Version 1 has a tree for each controller; version 2 has one, and names none.
            root = _CGROUP_ROOT / controller if controllers else _CGROUP_ROOT
            own = PurePosixPath(group.lstrip("/"))
            yield from (root / folder for folder in (own, *own.parents))


def _slurm_number(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdigit() else 0


def _read(file: Path) -> str:
    try:
        return file.read_text().strip()
    except OSError:
        return ""


def release_freed_memory(n_cells: int) -> None:
    """Have glibc return the gaps in its heap to the system. Threads have heaps of their own, and cannot reuse them."""
    if n_cells > _MANY_CELLS and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
