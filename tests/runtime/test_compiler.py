import gc
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from jax._src.interpreters.partial_eval import trace_to_jaxpr

import jaxparafac as jp
from jaxparafac.runtime import compiler
from jaxparafac.runtime.compiler import one_off, program
from jaxparafac.runtime.compiling import executables, options
from jaxparafac.runtime.compiling.store import Store

X = np.arange(3, dtype=np.float32)
MAPS = Path("/proc/self/maps")


@program("power")
def raised(x, power, shift):
    return {"value": x**power + shift}


def test_values_share_a_program_and_all_else_has_its_own(compiles):
    np.testing.assert_array_equal(raised(X, 2, 1.0)["value"], [1, 2, 5])
    np.testing.assert_array_equal(raised(jax.device_put(X + 1), 2, 2.0)["value"], [3, 6, 11])
    assert len(compiles) == 1
    np.testing.assert_array_equal(raised(X, 3, 1.0)["value"], [1, 2, 9])
    assert raised(X[:2], 2, 1.0)["value"].shape == (2,)
    with one_off(True):
        raised(X, 2, 1.0)
    with jax.default_matmul_precision("highest"):
        raised(X, 2, 1.0)
    assert len(compiles) == 3 + 1 + (not jax.config.read("jax_disable_most_optimizations"))


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("value", [1.0, 1, True, np.float64(1), X.astype(float), X.astype(int)])
def test_types_are_those_of_jit(value, wide):
    with jax.enable_x64(wide):
        assert jax.typeof(program()(lambda x: x)(value)) == jax.typeof(jax.jit(lambda x: x)(value))


def test_a_program_works_under_a_transformation():
    slope = jax.jit(jax.grad(lambda x: raised(x, 2, 0.0)["value"].sum()))(X)
    np.testing.assert_array_equal(slope, 2 * X)


def test_threads_that_want_one_program_compile_it_once(compiles):
    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda shift: raised(X, 2, shift), [0.0, 1.0, 2.0, 3.0]))
    assert [np.asarray(result["value"])[0] for result in results] == [0, 1, 2, 3]
    assert len(compiles) == 1


def test_a_call_waits_for_its_prefetch_which_has_the_callers_settings(compiles):
    began, threads = threading.Event(), []

    @program(hot=True)
    def doubled(x):
        threads.append(threading.current_thread())
        began.set()
        time.sleep(0.05)
        return 2 * x

    with jax.enable_x64(True), jax.default_matmul_precision("highest"), one_off(True):
        doubled.prefetch(jax.ShapeDtypeStruct((3,), np.float64))
        assert began.wait(60)
        assert doubled(np.ones(3)).dtype == np.float64
    assert len(compiles) == len(threads) == 1
    assert threads[0] is not threading.current_thread()


def test_the_error_of_a_prefetch_comes_from_the_call(capfd):
    @program()
    def refuse(x):
        raise jp.InputError("No.")

    refuse.prefetch(X)
    compiler.wait()
    assert capfd.readouterr().err == ""
    with pytest.raises(jp.InputError, match="No"):
        refuse(X)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["sys.exit(3)", "raise KeyboardInterrupt"])
def test_exit_drops_the_prefetches_that_wait(ending):
    script = f"""if True:
        import sys, threading, time, numpy as np
        from jaxparafac.runtime.compiler import program
        began = threading.Event()
        slow = program()(lambda x: (print("traced"), began.set(), time.sleep(0.2), x)[-1])
        for length in range(500):
            slow.prefetch(np.ones(length))
        began.wait()
        {ending}
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == (3 if "exit" in ending else -2), done.stderr
    assert 0 < done.stdout.count("traced") < 100


def test_the_store_drops_what_was_unused_for_longest():
    store = Store(5, len)
    for key in ["aa", "bb", "aa", "cc"]:
        assert store.get(key, key.upper) == key.upper()
    assert [key in store for key in ["aa", "bb", "cc"]] == [True, False, True]


def test_dropped_programs_and_traces_are_freed(compiles, monkeypatch):
    client, own = jax.devices()[0].client, jax.jit(lambda x: x + 1)
    own(X)
    gc.collect()
    before = len(client.live_executables())
    monkeypatch.setattr(compiler._store, "capacity", 100)
    monkeypatch.setattr(executables, "_MOST_TRACES", 5)
    for length in range(1, 9):
        raised(np.ones(length, np.float32), 2, 1.0)
    assert len(client.live_executables()) <= before + 2
    assert trace_to_jaxpr.cache_info().currsize <= 10
    own(X)
    assert len(compiles) == 9, "the user's own function must stay compiled"


@pytest.mark.slow
@pytest.mark.skipif(not MAPS.exists(), reason="only Linux lists a process's memory maps")
def test_new_shapes_stop_adding_memory_maps(monkeypatch):
    compiler.clear()
    monkeypatch.setattr(compiler._store, "capacity", 600)
    counts = []
    for rows in range(6, 11):
        jp.fit(jp.simulate((rows, 5, 4), 1, noise=0.1).x, jp.Parafac(1))
        counts.append(len(MAPS.read_text().splitlines()))
    compiler.clear()
    held = counts[-1] - len(MAPS.read_text().splitlines())
    assert 0 < held <= 600
    assert counts[-1] - counts[1] < held / 2


@pytest.mark.parametrize(
    ("name", "value"), [("xla_no_such_option", True), ("xla_cpu_prefer_vector_width", "wide")]
)
def test_a_rejected_option_is_dropped_alone(name, value, monkeypatch):
    monkeypatch.setitem(options.CPU_OPTIONS, name, value)
    monkeypatch.setattr(options, "_rejected", set())
    np.testing.assert_array_equal(program()(lambda x: -x)(X), -X)
    wanted = options.CPU_OPTIONS.items()
    assert options._rejected == {key for key, one in wanted if not options._is_accepted(key, one)}
    assert name in options._rejected
    assert "xla_disable_hlo_passes" not in options._rejected
