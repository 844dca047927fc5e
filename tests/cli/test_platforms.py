"""What differs on Windows and macOS, as far as it can be imitated here."""

import io
import os
import sys
import types
import unicodedata

import pytest
import typer.core

from jaxparafac import memory
from jaxparafac.cli import main
from jaxparafac.data.reading import read
from jaxparafac.errors import InputError
from jaxparafac.modes import positions
from jaxparafac.present.document import Document
from jaxparafac.present.text import as_text
from jaxparafac.runtime.disk_cache import DiskCache

NAMES = ["Zoë", "Zof", "Łódź"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """As macOS names its files: with each accent apart from its letter."""
    (folder := tmp_path / unicodedata.normalize("NFD", "échantillons")).mkdir()
    for k, name in enumerate(NAMES, start=1):
        content = f",x,y\np,{k},{2 * k}\nq,{4 * k},{8 * k}\n"
        (folder / unicodedata.normalize("NFD", f"{name}.csv")).write_text(content)
    monkeypatch.chdir(folder)
    return folder


def run_in_cp1252(monkeypatch, *arguments):
    streams = {name: io.TextIOWrapper(io.BytesIO(), "cp1252") for name in ("stdout", "stderr")}
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
        for name, stream in streams.items():
            patch.setattr(sys, name, stream)
        patch.setattr(sys, "argv", ["jaxparafac", *arguments])
        patch.setattr(typer.core, "os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
        main()
    for stream in streams.values():
        stream.seek(0)
    return ended.value.code, *(stream.read() for stream in streams.values())


def test_composed_names_find_decomposed_files(folder):
    assert read(folder.parent / "échantillons", name="Zoë*").slice.values.tolist() == ["Zoë"]
    assert read(folder / "Z*.csv").slice.values.tolist() == ["Zof", "Zoë"]
    decomposed = [unicodedata.normalize("NFD", name) for name in NAMES]
    assert positions(decomposed, NAMES[::-1], "The labels").tolist() == [2, 1, 0]


@pytest.mark.usefixtures("folder")
def test_a_pattern_reaches_the_reader_and_any_label_can_be_printed(monkeypatch):
    code, _, errors = run_in_cp1252(
        monkeypatch, "fit", ".", "--name", "*.csv", "--keep", "slice=−1"
    )
    assert code == 2
    assert "no level '-1' to keep. Its levels are 'Zof', 'Zoë', '\\u0141ód\\u017a'" in errors


def test_a_summary_has_only_signs_that_the_output_can_take(monkeypatch):
    document = Document("Zoë", ["Its cosine is ≤ −0.85."], [])
    assert "≤ −0.85" in as_text(document)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert as_text(document) == "Zoë\n\nIts cosine is <= -0.85."


def test_the_memory_guard_needs_no_sysconf(monkeypatch):
    pytest.importorskip("psutil")  # On Linux it needs sysconf to load.
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(memory, "_of_container", list)
    monkeypatch.setattr(memory, "_of_process", list)
    with pytest.raises(InputError, match="this machine has"):
        memory.require_memory(2.0**60, "The job", "Ask for less.")


def test_the_cache_moves_where_platformdirs_would_not_move_it(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "AppData")
    monkeypatch.delenv("JAXPARAFAC_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "moved"))
    assert DiskCache.open().folder == tmp_path / "moved" / "jaxparafac"
    monkeypatch.delenv("XDG_CACHE_HOME")
    assert DiskCache.open().folder == tmp_path / "AppData"
