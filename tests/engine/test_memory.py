import sys

import psutil
import pytest

from sph_app.engine import memory


@pytest.mark.skipif(
    sys.platform != "linux", reason="Windows has no such limit, and macOS ignores it"
)
def test_a_limit_on_the_address_space_counts():
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, before[1]))
    try:
        free = memory.free_memory()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert free == pytest.approx(10**8, rel=0.1)


@pytest.mark.parametrize(
    ("line", "root", "names", "stat", "unlimited"),
    [
        ("0::/job/step", "", ("max", "current"), "inactive_file 100", "max"),
        ("4:memory:/job/step", "memory", ("limit_in_bytes", "usage_in_bytes"),
         "total_inactive_file 100", 2**63 - 4096),
    ],
)  # fmt: skip
def test_the_limit_of_an_enclosing_cgroup_counts(
    tmp_path, monkeypatch, line, root, names, stat, unlimited
):
    (tmp_path / "own").write_text(f"9:pids:/\n{line}\n")
    for group, values in (("job", (5000, 2000)), ("job/step", (unlimited, 1000))):
        (folder := tmp_path / root / group).mkdir(parents=True)
        (folder / "memory.stat").write_text(f"anon 7\n{stat}\n")
        for name, value in zip(names, values, strict=True):
            (folder / f"memory.{name}").write_text(f"{value}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    assert memory.free_memory() == 3100
