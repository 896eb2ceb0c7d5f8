"""Limits in cgroup trees as the kernel lays them out."""

import pytest

from cellca_jax.ensemble.executing import hardware

UNLIMITED = 9223372036854771712
TREES = {
    "version 2": (
        "0::/job/step",
        {"job/memory.max": 10**8, "job/step/memory.max": "max", "job/cpu.max": "50000 100000"},
    ),
    "version 1 under SLURM": (
        "9:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/user\n0::/user",
        {
            "memory/slurm/job_7/memory.limit_in_bytes": 10**8,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            "memory/user/memory.limit_in_bytes": 10**6,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 50000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
    "version 1 in a container": (
        "9:memory:/docker/abc\n4:cpuacct,cpu:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 10**8,
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("name", TREES)
def test_a_cgroup_limits_memory_and_cores(name, tmp_path, monkeypatch):
    own, files = TREES[name]
    monkeypatch.setattr(hardware, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(hardware, "_OWN_CGROUPS", tmp_path / "own")
    assert hardware.host_memory() > 10**8
    for path, content in {"own": own, **files}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{content}\n")
    assert (hardware.host_memory(), hardware.core_count()) == (0.8 * 10**8, 1)
