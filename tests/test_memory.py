"""The check on memory heeds the tightest of the limits that hold."""

import subprocess
import sys

import pytest

from jaxparafac import memory
from jaxparafac.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")
MIB = 2**20


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 100 * MIB}),
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": 100 * MIB}),
        ("0::/jobs/7", {"jobs/7/memory.max": 100 * MIB, "jobs/memory.max": 900 * MIB}),
        ("5:cpu:/\n4:memory:/a:b\n0::/", {"memory/a:b/memory.limit_in_bytes": 100 * MIB}),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 100 * MIB}),
    ],
)
def test_limit_of_a_container(tmp_path, monkeypatch, groups, files):
    for name, content in (files | {"cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    memory.require_memory(99 * MIB, "The job", "")
    with pytest.raises(InputError, match=r"about 101 MiB .* container .* 100 MiB\. Do less"):
        memory.require_memory(101 * MIB, "The job", "Do less.")


@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_limit_of_the_process_counts_what_is_in_use(kind, flag):
    script = f"""if True:
        import resource
        from jaxparafac.memory import require_memory
        resource.setrlimit(resource.{kind}, (500 * 2**20, 500 * 2**20))
        require_memory(300 * 2**20, "The first job", "")
        held = bytes(300 * 2**20)
        require_memory(300 * 2**20, "The second job", "")
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "The second job would need about 300 MiB" in done.stderr
    assert f"(ulimit {flag}) of 500 MiB" in done.stderr
