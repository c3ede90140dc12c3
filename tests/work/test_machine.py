"""The limits that containers and batch systems set, in control groups made of plain folders."""

import os

import pytest

from hh4b_coffea.work import machine

JOB = "slurm/uid_1/job_7"
CASES = {
    "version 2, nested": (
        f"0::/{JOB}/step_0",
        {f"{JOB}/memory.max": 10**8, f"{JOB}/step_0/memory.max": "max", "slurm/cpu.max": "250000 100000"}
        | {f"{JOB}/cpu.max": "max 100000", "other/memory.max": 1},
    ),
    "version 1, nested": (
        f"5:memory:/{JOB}\n3:cpu,cpuacct:/{JOB}\n2:cpuset:/other",
        {"memory/memory.limit_in_bytes": 2**63, f"memory/{JOB}/memory.limit_in_bytes": 10**8}
        | {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}
        | {f"cpu/{JOB}/cpu.cfs_quota_us": 150000, f"cpu/{JOB}/cpu.cfs_period_us": 50000},
    ),
    "a container that sees the host's names": (
        "0::/docker/abc",
        {"memory.max": 10**8, "cpu.max": "300000 100000"},
    ),
}


@pytest.fixture(autouse=True)
def _many_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path / "groups")


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_group_holds(case, tmp_path):
    (membership, files), top = CASES[case], tmp_path / "groups"
    (tmp_path / "cgroup").write_text(membership)
    for name, content in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{content}\n")
    assert (machine.available_cores(), machine.available_gigabytes()) == (3, 0.1)


def test_without_groups_the_whole_machine_is_free():
    assert machine.available_cores() == 64
    assert machine.available_gigabytes() > 0.1
