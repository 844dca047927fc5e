import gc
import os
import zlib
from collections import Counter
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from jax.experimental.compilation_cache import compilation_cache

from jaxparafac.runtime import compiler
from jaxparafac.runtime.disk_cache import DiskCache

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
os.environ["JAXPARAFAC_CACHE"] = "0"  # The cache's own tests turn it on, in a folder of theirs.
# The workers, their subprocesses and later runs share what they compile. JAX keys it by the
# program's own text, so a change to the source never meets a stale entry.
for name, value in {
    "jax_compilation_cache_dir": os.environ.get("JAX_COMPILATION_CACHE_DIR")
    or str(Path(__file__).parents[1] / ".pytest_cache" / "programs"),
    "jax_persistent_cache_min_compile_time_secs": 0.0,
}.items():
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)
gc.set_threshold(50_000)  # Tracing makes many objects, and each full collection visits them all.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


# What rests on the versions of other libraries, or on how XLA compiles.
SMOKE = (
    "tests/data/",
    "tests/release/test_release.py::test_no_",
    "tests/release/test_release.py::test_a_saved_fit_opens_whole_and_can_be_saved_again[parafac-",
    "tests/present/test_present_export.py",
    "tests/present/test_present_html.py",
    "tests/linalg/test_linalg.py",
    "tests/models/test_models.py::test_planted_loadings_come_back_from_exact_data[parafac",
    "tests/multistart/test_engine.py::test_screening_ends_where",
    "tests/fitting/test_losses.py::test_huber_is_not_captured",
    "tests/solvers/test_solvers.py::test_the_stages_account",
    "tests/runtime/test_compiler.py",
)


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the slow tier too")
    parser.addoption("--exhaustive", action="store_true", help="run every case of every test")
    parser.addoption("--smoke", action="store_true", help="run a few tests, with XLA optimising")


def pytest_configure(config):
    """The arrays are small, so compiling is most of the work. Subprocesses must round alike."""
    if not config.getoption("--smoke"):
        jax.config.update("jax_disable_most_optimizations", True)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
        # Every core has a worker of its own, so splitting one compilation among threads only costs.
        os.environ["XLA_FLAGS"] = (
            "--xla_cpu_parallel_codegen_split_count=1 --xla_llvm_disable_expensive_passes=true "
            + os.environ.get("XLA_FLAGS", "")
        )


def pytest_collection_modifyitems(config, items):
    """Each test that is `sampled` takes another third of its cases, so all models are met."""
    cases, places = Counter(), {}
    for item in items:
        places[item] = cases[item.function] + zlib.crc32(item.originalname.encode())
        cases[item.function] += 1

    def is_wanted(item):
        if config.getoption("--exhaustive"):
            return True
        if item.get_closest_marker("sampled") and places[item] % 3:
            return False
        if config.getoption("--smoke"):
            if item.nodeid.startswith(tuple(name for name in SMOKE if "::" in name)):
                return True
            if not item.nodeid.startswith(SMOKE):
                return False
        return config.getoption("--all") or not item.get_closest_marker("slow")

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture
def x64():
    """For tests that call pure functions, which follow JAX's own setting."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """The tests' own `jit`s would exhaust the memory maps. Until then, modules share programs."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()


@pytest.fixture
def compiles():
    """The compilations made during a test, which starts with no program in memory."""
    found = []

    def listen(event, *_, **details):
        if "backend_compile" in event:
            found.append(details)

    compiler.program()(lambda x: x)(0)  # A first program may take two tries, to drop an option.
    compiler.clear()
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield found
    compiler.wait()
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """Turn the cache on, in an empty folder, and JAX's own cache off."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXPARAFAC_CACHE")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield DiskCache.open().folder
    compiler.wait()
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()
