from unittest.mock import Mock

import anndata as ad
import calls
import pytest
from calls import assert_refused, each
from scipy import sparse

import scexshrink as sx
from scexshrink._utils import memory


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/7/step",
            {
                "jobs/7/step/memory.max": "max",
                "jobs/7/memory.max": "4096",
            },
        ),
        (
            "5:memory:/jobs/7\n3:cpu,cpuacct:/jobs",
            {
                "memory/jobs/memory.limit_in_bytes": "4096",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limits_of_any_group_above_count(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "membership")
    assert memory.fits_in_memory(4096)
    assert not memory.fits_in_memory(4097)


@each([calls.exshrink, calls.james_stein, calls.ca, calls.lra])
def test_what_cannot_fit_is_refused_with_its_size(call, adata, monkeypatch):
    monkeypatch.setattr("scexshrink._utils.memory._memory_limit", lambda: 1000)
    assert_refused(call, adata, r"would need [\d.]+ .B of memory", MemoryError)


def test_too_many_axes_for_any_machine_are_refused():
    adata = ad.AnnData(sparse.eye_array(2_000_000, format="csr", dtype="f4"))
    with pytest.raises(MemoryError, match=r"need [\d,.]+ GB.*smaller `n_comps`"):
        sx.tl.ca(adata, 1_900_000)


def test_windows_says_how_much_memory_it_has(monkeypatch):
    windll = Mock()
    ask = windll.kernel32.GetPhysicallyInstalledSystemMemory
    ask.side_effect = lambda pointer: setattr(pointer._obj, "value", 8)
    monkeypatch.setattr("ctypes.windll", windll, raising=False)
    assert memory._memory_limit() == 8192
