import math

import pytest

from formulations import room
from formulations.errors import NoRoomError

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Writes the files of a Linux machine."""
    monkeypatch.setattr(room.sys, "platform", "linux")
    monkeypatch.setattr(room, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(room, "_CGROUPS", tmp_path / "groups")
    resource = pytest.importorskip("resource")
    limits = {}
    monkeypatch.setattr(resource, "getrlimit", lambda it: (limits.get(it, resource.RLIM_INFINITY),))

    def write(files, **own):
        limits.update({getattr(resource, name): size for name, size in own.items()})
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))
        return room.free_memory()

    return write


def test_the_tightest_bound_on_memory_holds(machine):
    assert machine({}) == math.inf
    assert machine({"proc/meminfo": "MemAvailable: 9000 kB\nSwapFree: 1000 kB\n"}) == 10_240_000
    version_2 = {
        "proc/self/cgroup": "0::/jobs/own\n",
        "groups/jobs/own/memory.max": "max\n",
        "groups/jobs/memory.max": 8_000_000,
        "groups/jobs/memory.stat": "anon 1000000\nfile 6000000\n",
    }
    assert machine(version_2) == 7_000_000 + 1_024_000
    version_1 = {
        "proc/self/cgroup": "4:memory:/outside/the/container\n3:cpu:/\n",
        "groups/memory/memory.limit_in_bytes": 5_000_000,
        "groups/memory/memory.stat": "total_rss 2000000\n",
    }
    assert machine(version_1) == 3_000_000 + 1_024_000
    used = {"proc/self/status": "Name:\tpython\nVmSize:\t2000 kB\nVmData:\t1000 kB\n"}
    assert machine(used, RLIMIT_AS=4_048_000) == 2_000_000
    assert machine({}, RLIMIT_DATA=2_024_000) == 1_000_000


def test_a_refusal_gives_both_sizes_and_the_cure(machine):
    machine({}, RLIMIT_AS=2 * GB)
    room.require_memory(2 * GB, "this", "lower --paths")
    with pytest.raises(NoRoomError, match=r"this would take at least 3 GB .* 2 GB; lower --paths"):
        room.require_memory(3 * GB, "this", "lower --paths")


def test_disk_is_that_of_the_nearest_folder(tmp_path):
    with pytest.raises(NoRoomError, match=r"of disk, and .*new.csv has .*; choose --out"):
        room.require_disk(1e18, tmp_path / "not/yet/new.csv", "this", "choose --out")
    assert 0 < room.free_disk(tmp_path / "not/yet") < 1e18
