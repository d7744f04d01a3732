import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ggmsel
from ggmsel.sampling.control import machine
from tests.fits import table

GB = 2**30
V1 = "7:cpu:/other\n4:memory:/job/step\n0::/"
V2 = "0::/job/step"


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A host with 64 GB free, and a function that lays out its cgroups."""
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    for name in "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU":
        monkeypatch.delenv(name, raising=False)

    def lay_out(membership, files, root="/"):
        kind = "cgroup" if membership == V1 else "cgroup2"
        (tmp_path / "cgroup").write_text(membership + "\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
            f"36 32 0:33 {root} {tmp_path}/the\\040groups rw shared:9 - {kind} none rw,memory\n"
        )
        for name, content in files.items():
            path = tmp_path / "the groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    return lay_out


def v1(folder, limit, used, stat="cache 0"):
    names = "limit_in_bytes", "usage_in_bytes", "stat"
    return {f"{folder}/memory.{x}": y for x, y in zip(names, (limit, used, stat), strict=True)}


def v2(folder, limit, used, stat="anon 0"):
    names = "max", "current", "stat"
    return {f"{folder}/memory.{x}": y for x, y in zip(names, (limit, used, stat), strict=True)}


@pytest.mark.parametrize(
    ("membership", "files", "root", "gigabytes"),
    [
        (V2, v2("job/step", 4 * GB, GB), "/", 3),
        (V2, v2("job/step", "max", GB), "/", 64),
        (V2, v2("job/step", 100 * GB, GB), "/", 64),
        (V2, v2("job/step", "max", GB) | v2("job", 8 * GB, 6 * GB), "/", 2),
        (V2, v2("job/step", 4 * GB, 4 * GB, f"active_file {GB}\ninactive_file {GB}"), "/", 2),
        (V2, v2("job/step", GB, 2 * GB), "/", 0),
        (V2, v2("job/other", GB, 0), "/", 64),
        (V2, v2("job/step", 4 * GB, 4 * GB, f"slab_reclaimable {GB}\nslab {2 * GB}"), "/", 1),
        (V2, v2("job/step", "max", GB) | {"job/step/memory.high": 3 * GB}, "/", 2),
        (V2, v2("job/step", 4 * GB, GB) | {"job/step/memory.high": "max"}, "/", 3),
        ("0::/", v2(".", 2 * GB, GB), "/", 1),
        (V1, v1("job/step", 4 * GB, 2 * GB, f"inactive_file 5\ntotal_inactive_file {GB}"), "/", 3),
        (V1, v1("job/step", 2**63 - 4096, GB), "/", 64),
        (V1, v1(".", 4 * GB, GB), "/job/step", 3),
        (V1, v1(".", 2**63 - 4096, GB, f"hierarchical_memory_limit {6 * GB}"), "/job/step", 5),
        ("nonsense", {}, "/", 64),
    ],
)
def test_the_tightest_cgroup_counts(system, membership, files, root, gigabytes):
    system(membership, files, root)
    assert machine.available_memory() == gigabytes * GB


def test_a_fit_too_large_for_its_container_is_refused(system):
    system(V2, v2("job/step", GB + 1000, GB))
    with pytest.raises(ggmsel.DataError, match="memory"):
        ggmsel.fit(table())


@pytest.mark.parametrize(
    ("variables", "limited"),
    [
        ({"MEM_PER_NODE": "32768"}, True),
        ({"MEM_PER_CPU": "8192", "CPUS_ON_NODE": "4"}, True),
        ({"MEM_PER_NODE": "1024", "MEM_PER_CPU": "8192", "CPUS_ON_NODE": "4"}, True),
        ({"MEM_PER_NODE": "32768", "MEM_PER_CPU": "256", "CPUS_ON_NODE": "4"}, True),
        ({"MEM_PER_NODE": "0"}, False),
        ({"MEM_PER_NODE": "plenty"}, False),
    ],
)
def test_a_slurm_job_counts(system, monkeypatch, variables, limited):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    expected = 32 * GB - psutil.Process().memory_info().rss if limited else 64 * GB
    assert machine.available_memory() == pytest.approx(expected, abs=GB / 20)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_counts(limit, usage):
    script = f"""
import psutil, resource, runpy, sys
available_memory = runpy.run_path(sys.argv[1])["available_memory"]
room = psutil.Process().memory_info().{usage} + 10**8
resource.setrlimit(resource.{limit}, (room, room))
print(available_memory())"""
    printed = subprocess.check_output([sys.executable, "-c", script, machine.__file__])
    assert int(printed) == pytest.approx(10**8, rel=0.1)


def test_overlapping_runs_give_the_blas_threads_back():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        first, second = machine.one_blas_thread(), machine.one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before
