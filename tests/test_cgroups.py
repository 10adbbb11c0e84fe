import pytest

from scexshrink import _cgroups


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/7/step",
            {
                "jobs/7/step/memory.max": "max",
                "jobs/7/memory.max": "4096",
                "cpu.max": "max 100000",
                "jobs/cpu.max": "250000 100000",
            },
        ),
        (
            "5:memory:/jobs/7\n3:cpu,cpuacct:/jobs",
            {
                "memory/jobs/memory.limit_in_bytes": "4096",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/jobs/cpu.cfs_quota_us": "300000",
                "cpu/jobs/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_any_group_above_count(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(_cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(_cgroups, "_MEMBERSHIPS", tmp_path / "membership")
    assert set(_cgroups.memory_limits()) == {4096}
    assert set(_cgroups.core_limits()) == {3}
