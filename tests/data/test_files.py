"""A file is written whole or not at all, in the place and with the rights that it had."""

import os
import stat
import subprocess
import sys

import pytest

from jaxparafac.data.files import expanded, replacing, write_bytes
from jaxparafac.errors import InputError

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.csv"
    path.write_bytes(b"old")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o750])
def test_permissions_are_kept(old, mode):
    old.chmod(mode)
    with replacing(old) as draft:
        assert not draft.stat().st_mode & 0o077
        draft.write_bytes(b"new")
    assert (old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (b"new", mode)


def test_new_file_has_ordinary_permissions(old, tmp_path):
    write_bytes(tmp_path / "new.csv", b"new")
    assert (tmp_path / "new.csv").stat().st_mode == old.stat().st_mode


@pytest.mark.parametrize("name", ["old.csv", "not yet.csv"])
def test_link_is_followed(old, tmp_path, name):
    link = tmp_path / "link.csv"
    link.symlink_to(name)
    write_bytes(link, b"new")
    assert link.is_symlink()
    assert (tmp_path / name).read_bytes() == b"new"


def test_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_bytes(pipe, b"new")
        assert reader.read() == b"new"
    assert pipe.is_fifo()


def test_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_bytes("~/new.csv", b"new")
    assert (tmp_path / "new.csv").read_bytes() == b"new"
    assert str(expanded("~draft.csv")) == "~draft.csv"


@pytest.mark.parametrize(("name", "cause"), [("no/x.csv", "does not exist"), ("", "is a folder")])
def test_wrong_place_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_bytes(tmp_path / name, b"new")


@pytest.mark.parametrize("ending", [".csv", pytest.param(".xlsx", marks=pytest.mark.slow)])
def test_full_disk_leaves_the_old_file(old, ending):
    path = old.rename(old.with_suffix(ending))
    script = """if True:
        import resource, sys, numpy as np, pandas as pd
        from jaxparafac.data.export import export_tables
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        try:
            export_tables({"person": pd.DataFrame(np.ones((5000, 2)))}, sys.argv[1])
        except OSError as error:
            print(error)
    """
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert f"Cannot write {path}: File too large. The old file is as it was." in done.stdout
    assert not done.stderr
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]
