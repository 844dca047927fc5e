import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxparafac.disk_cache import DiskCache
from jaxparafac.engine import compiler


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
def folder(tmp_path, monkeypatch):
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
