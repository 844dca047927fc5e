import importlib
import os
import subprocess
import sys

import pytest

from jaxparafac.fingerprint import fingerprint

IMPORTS = """
import collections, dataclasses, enum, functools, logging, threading
import jax, jax.numpy as jnp, numpy as np, pandas as pd, xarray as xr
import jaxparafac as jp
"""
# Each defines `thing`, which depends on the number that takes the place of `@@`.
SOURCES = {
    "constant": "thing = lambda x: x ** @@",
    "default": "def thing(x, power=@@): return x ** power",
    "keyword default": "def thing(x, *, power=@@): return x ** power",
    "global": "power = @@\nthing = lambda x: x ** power",
    "inner function": "power = @@\nthing = lambda xs: [(lambda: x ** power)() for x in xs]",
    "closure": "thing = (lambda power: lambda x: x ** power)(@@)",
    "shadow": "thing = lambda unread: lambda: unread + @@",
    "helper": "def even(n): return n == @@ or thing(n - 1)\nthing = lambda n: even(n - 1)",
    "set": "thing = lambda x: x in {'a', 'b', 'c', @@}",
    "array": "w = np.ones(5000); w[2500] = @@\nthing = lambda x: w * x",
    "appended array": "from numpy import ones\nw = [@@]\nthing = lambda x: np.append(w, x)",
    "log that is read": "log = [@@]\ndef thing(x):\n log.append(x)\n return log[0]",
    "append with a result": "w = pd.Index([@@])\ndef thing(x): return w.append(x)",
    "masked": "thing = np.ma.masked_equal([1, 2, 3], @@)",
    "device array": "thing = {'w': jnp.asarray(np.array([@@]))}",
    "key": "thing = jax.random.key(@@)",
    "generator": "thing = np.random.default_rng(@@)",
    "table": "thing = pd.DataFrame({'a': ['x', 'y'], 'b': [1, @@]})",
    "labelled": "thing = xr.DataArray([1.0], {'nm': [@@]})",
    "partial": "thing = functools.partial(np.quantile, q=@@)",
    "jit": "power = @@\nthing = jax.jit(lambda x: x ** power)",
    "vmap": "thing = jax.vmap(jnp.sum, in_axes=@@)",
    "grad": "thing = jax.grad(lambda x: x ** @@)",
    "custom": "thing = jax.custom_jvp(lambda x: x)\nthing.defjvp(lambda p, t: (p[0], @@ * t[0]))",
    "cache": "thing = functools.cache(lambda x: x ** @@)",
    "library function": "thing = [0, np.linalg.norm, jnp.linalg.norm][@@]",
    "attribute": "class Base: power = @@\nclass thing(Base): pass",
    "property": "class thing:\n power = property(lambda self: @@)",
    "static": "class thing:\n power = staticmethod(lambda: @@)",
    "method": "class A:\n def f(self): return self.n\na = A(); a.n = @@\nthing = a.f",
    "slots": "class A: __slots__ = ('n',)\nthing = A(); thing.n = @@",
    "named tuple": "thing = collections.namedtuple('A', 'n')(@@)",
    "enumeration": "thing = enum.Enum('A', {'n': @@}).n",
    "field": "class Mine(jp.Constraint):\n n: int = jp.traced(default=0)\nthing = Mine(@@)",
    "constraint": "class Mine(jp.Constraint):\n def update(self, e, c): return c * @@\n"
    "thing = jp.Parafac(2, {1: Mine()})",
    "model": "thing = jp.Parafac(@@, jp.NonNegative())",
    "opaque": "held = threading.Lock(), logging.getLogger('a')\nthing = lambda: (held, @@)",
}


def defined(source, number=1):
    scope = {}
    exec(IMPORTS + source.replace("@@", str(number)), scope)
    return scope["thing"]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_it_changes_with_what_is_computed_and_not_with_where_that_is_written(source):
    first = fingerprint(defined(source))
    assert fingerprint(defined("unread = 3  # A comment.\n\n" + source)) == first
    assert fingerprint(defined(source, 2)) != first


@pytest.mark.slow
def test_another_process_gives_the_same():
    script = """if True:
        from tests.test_fingerprint import *
        print(*(fingerprint(defined(source)) for source in SOURCES.values()))
    """
    settings = os.environ | {"PYTHONHASHSEED": "7"}
    ended = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    here = {name: fingerprint(defined(source)) for name, source in SOURCES.items()}
    assert dict(zip(SOURCES, ended.stdout.decode().split(), strict=True)) == here


@pytest.mark.parametrize(
    "source",
    [
        "log = []\ndef thing():\n log.append(len('ab'))\n return 1",
        "calls = 0\ndef thing():\n global calls\n calls += 1",
        "calls = {'n': 0}\ndef thing():\n calls['n'] += 1",
        "class A:\n n = functools.cached_property(lambda self: 1)\n"
        " def __call__(self): return self.n\nthing = A()",
        "thing = jax.jit(lambda: 1)",
    ],
)
def test_a_call_that_only_keeps_count_changes_nothing(source):
    thing = defined(source)
    before = fingerprint(thing)
    thing()
    assert fingerprint(thing) == before


@pytest.mark.parametrize(
    "source",
    [
        "import own_tools\nthing = lambda: own_tools.used()",
        "def thing():\n from own_tools import used\n return used()",
    ],
)
def test_it_follows_what_is_used_of_the_users_own_module(source, tmp_path, monkeypatch):
    (tmp_path / "own_tools.py").write_text("power = unused = 1\ndef used(): return power")
    monkeypatch.syspath_prepend(tmp_path)
    thing = defined(source)
    before, tools = fingerprint(thing), importlib.import_module("own_tools")
    del sys.modules["own_tools"]
    monkeypatch.setitem(sys.modules, "own_tools", tools)
    tools.unused = 2
    assert fingerprint(thing) == before
    tools.power = 2
    assert fingerprint(thing) != before
