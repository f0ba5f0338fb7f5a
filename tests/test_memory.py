"""The memory guard, in trees of control groups that are laid out as SLURM and Docker do."""

from types import SimpleNamespace

import psutil
import pytest

from tvhte import DataError, memory

GB = 10**9
PROCESS_BYTES, MACHINE = GB // 10, 64 * GB
JOB_V2, JOB_V1 = "system.slice/slurmstepd.scope/job_7", "slurm/uid_1000/job_7"
UNLIMITED_V1 = 2**63 - 4096


@pytest.fixture
def join(tmp_path, monkeypatch):
    """Put this process in a group, on a large machine. `groups` are the folders and their files."""
    monkeypatch.setattr(memory, "PROCESS", tmp_path, raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=0))
    monkeypatch.setattr(
        psutil.Process,
        "memory_info",
        lambda _: SimpleNamespace(vms=PROCESS_BYTES, rss=PROCESS_BYTES),
    )

    def set_up(kind, membership, groups, root="/"):
        mount = tmp_path / "control groups"
        place = str(mount).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text(
            f"23 1 8:1 / {tmp_path} rw - ext4 /dev/sda1 rw\n"
            f"36 23 0:33 {root} {place} rw,relatime shared:9 - {kind} {kind} rw\n"
        )
        for folder, files in groups.items():
            (mount / folder).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (mount / folder / f"memory.{name}").write_text(f"{content}\n")

    return set_up


def v2(limit, used=PROCESS_BYTES, cached=0):
    return {"max": limit, "current": used, "stat": f"anon 1\nactive_file 0\ninactive_file {cached}"}


def v1(limit, used=PROCESS_BYTES, cached=0):
    stat = f"inactive_file 0\ntotal_active_file {cached}\ntotal_inactive_file 0"
    return {"limit_in_bytes": limit, "usage_in_bytes": used, "stat": stat}


@pytest.mark.parametrize(
    ("kind", "prefix", "job", "files", "unlimited"),
    [
        ("cgroup2", "0::", JOB_V2, v2, "max"),
        ("cgroup", "0::/\n5:cpu,cpuacct:/other\n4:memory:", JOB_V1, v1, UNLIMITED_V1),
    ],
    ids=["v2", "v1"],
)
def test_a_jobs_limit_is_seen_from_its_task(join, kind, prefix, job, files, unlimited):
    """Other processes of the job count against the limit, and cached files do not."""
    task = f"{job}/step_0/task_0"
    groups = {
        task: files(unlimited),
        f"{job}/step_0": files(3 * GB),
        f"{job}7": files(PROCESS_BYTES),
    }
    join(kind, f"{prefix}/{task}\n", groups | {job: files(2 * GB, 2 * GB, 3 * GB // 2)})
    assert memory.available() == 1.5 * GB
    with pytest.raises(DataError, match=r"1\.8 GB of memory, and 1\.5 GB are free"):
        memory.require(1.8 * GB, "The fit")


@pytest.mark.parametrize(
    ("kind", "membership", "root", "files"),
    [
        ("cgroup2", "0::/", "/", v2(GB)),
        ("cgroup2", "0::/", "/", {"max": GB}),
        ("cgroup", "4:memory:/docker/abc", "/docker/abc", v1(GB)),
    ],
    ids=["v2", "use unknown", "v1"],
)
def test_a_containers_limit_is_seen(join, kind, membership, root, files):
    join(kind, membership, {".": files}, root)
    assert memory.available() == GB - PROCESS_BYTES


def test_without_a_limit_the_machines_memory_counts(join):
    assert memory.available() == MACHINE
    join("cgroup2", "0::/user.slice", {"user.slice": v2("max")})
    assert memory.available() == MACHINE
