import errno
import os
import subprocess
import sys
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxparafac as jp
from jaxparafac import source
from jaxparafac.linalg.products import outer_sum
from jaxparafac.runtime import compiler, disk_cache
from jaxparafac.runtime.compiler import program
from jaxparafac.runtime.compiling import keys, options
from jaxparafac.runtime.disk_cache import DiskCache
from jaxparafac.value import FrozenDict

FACTORS = [np.arange(6, dtype=np.float32).reshape(3, 2), np.ones((2, 2), np.float32)]
ONE_FIT = """if True:
    import sys, jax, jaxparafac as jp
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **k: events.append(name))
    fit = jp.fit(jp.simulate((12, 5, 4), 2, noise=0.1).x, jp.Parafac(2))
    print(sum("backend_compile" in event for event in events), "scipy.linalg" in sys.modules)
    print(b"".join(factor.tobytes() for factor in fit.factors).hex())
    import scipy.linalg.cython_lapack
    assert scipy.linalg.cython_lapack and scipy.linalg.det([[2.0]]) == 2
"""


def call_afresh():
    """As a new process would: with nothing in memory."""
    compiler.clear()
    np.testing.assert_array_equal(program()(outer_sum)(FACTORS), FACTORS[0] @ FACTORS[1].T)
    compiler.wait()


def key(*arguments, function=outer_sum):
    return keys.key_of(program()(function)._signature(arguments)[0])


def test_a_saved_program_is_not_compiled_again(cache_folder, compiles):
    call_afresh()
    call_afresh()
    assert len(compiles) == 1
    assert [path.stat().st_mode & 0o777 for path in (cache_folder, *cache_folder.iterdir())] == [
        0o700,
        0o600,
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: path.write_bytes(path.read_bytes()[:200] + b"??" + path.read_bytes()[202:]),
        lambda path: DiskCache(path.parent).write(path.stem, b"whole, but no program"),
        lambda path: path.chmod(0o666),
    ],
    ids=["empty", "truncated", "corrupt", "unloadable", "open to others"],
)
def test_a_bad_entry_costs_one_compile(damage, cache_folder, compiles):
    call_afresh()
    damage(*cache_folder.iterdir())
    call_afresh()
    call_afresh()
    assert len(compiles) == 2


@pytest.mark.parametrize("failing", ["open", "replace", "utime"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_refuses_leaves_no_litter(failing, code, cache_folder, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(os, failing, refuse)
        DiskCache(cache_folder).write("a", b"content")
        found = DiskCache(cache_folder).read("a")
    assert found == (b"content" if failing == "utime" else None)
    assert len(list(cache_folder.iterdir())) == (found is not None)


@pytest.mark.parametrize("word", ["0", "off", "False", " NO "])
def test_it_can_be_turned_off(word, cache_folder, monkeypatch):
    cache_folder.rmdir()
    monkeypatch.setenv("JAXPARAFAC_CACHE", word)
    call_afresh()
    assert not cache_folder.exists()


def test_a_folder_that_is_not_private_or_not_a_folder_is_not_used(cache_folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: cache_folder.stat().st_uid + 1)
        assert DiskCache.open() is None
    cache_folder.chmod(0o770)
    call_afresh()
    assert not list(cache_folder.iterdir())
    cache_folder.rmdir()
    cache_folder.touch()
    assert DiskCache.open() is None


def test_the_entries_unused_for_longest_go(cache_folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    cache, content = DiskCache(cache_folder), np.random.default_rng(0).bytes(1000)
    cache.write("a", content)
    cache.write("b", content)
    (cache_folder / "killed.unfinished").touch()
    (cache_folder / "notes.txt").touch()
    for path in cache_folder.iterdir():
        os.utime(path, (1, 1))
    assert cache.read("a") == content
    cache.write("c", content)
    assert sorted(path.stem for path in cache_folder.iterdir()) == ["a", "c", "notes"]
    (cache_folder / "a.program").rename(cache_folder / "d.program")
    assert cache.read("d") is None


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(source, "_digest", lambda: "upgraded"),
        lambda patch: patch.setattr(jax, "__version__", "99"),
        lambda patch: patch.setattr(np, "__version__", "99"),
        lambda patch: patch.setattr(keys, "_processor", lambda: {"flags": "sse2"}),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda patch: patch.setitem(options.CPU_OPTIONS, "xla_cpu_prefer_vector_width", 128),
    ],
    ids=["source", "jax", "numpy", "processor", "flags", "options"],
)
def test_another_environment_has_another_key(change, monkeypatch):
    before = key(FACTORS)
    change(monkeypatch)
    assert key(FACTORS) not in (before, None)


def test_models_have_keys_of_their_own_but_traced_fields_share_one():
    models = [
        jp.Parafac(2),
        jp.Parafac(3),
        jp.Parafac(2, {0: jp.NonNegative()}),
        jp.Parafac(2, {1: jp.NonNegative()}),
        jp.Parafac(2, {1: jp.Smooth(1.0)}),
        jp.Parafac2(2),
        jp.Tucker((2, 2, 2)),
        jp.Dedicom(2),
    ]
    assert len({key(model) for model in models} - {None}) == len(models)
    assert key(jp.Parafac(2, {1: jp.Smooth(5.0)})) == key(models[4])


def test_the_users_own_code_has_no_key():
    class Mine(jp.NonNegative):
        pass

    lookalike = type("FrozenDict", (FrozenDict,), {"__module__": FrozenDict.__module__})
    assert key(jp.Parafac(2, {0: Mine()})) is None
    assert keys._describe(FrozenDict({}))
    with pytest.raises(keys._Foreign):
        keys._describe(lookalike({}))
    assert key(jax.tree_util.Partial(call_afresh)) is None
    assert key(FACTORS, function=lambda factors: factors) is None


def test_source_that_changed_under_a_running_process_has_no_key(monkeypatch):
    monkeypatch.setitem(source._AT_IMPORT, source.__file__, (0, 0))
    assert key(FACTORS) is None


@contextmanager
def cache_of_jax(cache_folder):
    least = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_compilation_cache_dir", str(cache_folder))
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", least)


def test_a_program_out_of_the_cache_of_jax_is_not_saved_again(cache_folder, tmp_path):
    with cache_of_jax(tmp_path / "jax"):
        call_afresh()
        (entry,) = cache_folder.iterdir()
        entry.unlink()
        call_afresh()
    assert not list(cache_folder.iterdir())


@pytest.mark.slow
def test_processes_get_the_same_digits_with_an_empty_cache_a_full_one_and_none(cache_folder):
    def start(**variables):
        environment = os.environ | {"TF_CPP_MIN_LOG_LEVEL": "1"} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            [sys.executable, "-W", "error", "-c", ONE_FIT], env=environment, text=True, **pipes
        )

    def outcome(process):
        output, errors = process.communicate()
        assert (process.returncode, errors) == (0, "")
        return output.split()

    at_once = list(map(outcome, [start(), start()]))
    full, none = outcome(start()), outcome(start(JAXPARAFAC_CACHE="0"))
    assert full[:2] == ["0", "False"], "a later process neither compiles nor imports scipy.linalg"
    assert int(none[0]) > 0
    assert len({digits for *_, digits in [*at_once, full, none]}) == 1
