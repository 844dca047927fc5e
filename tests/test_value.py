"""Models whose traced fields hold JAX arrays, as they do in a training loop."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxparafac as jp
from jaxparafac.results.encoding import decode, encode
from tests.samples import noisy


def model_with(strength, first):
    known = np.column_stack([np.arange(5.0) + first, np.full(5, np.nan)])
    return jp.Parafac(2, {1: jp.Smooth(strength), 2: jp.Fixed(known)})


@pytest.fixture
def trained():
    model = model_with(jnp.array(0.25), 0)
    with jax.numpy_dtype_promotion("standard"):
        return optax.apply_updates(model, jax.tree.map(lambda a: jnp.full_like(a, 0.25), model))


def test_an_updated_model_is_the_value_that_it_holds(trained):
    plain = model_with(0.5, 0.25)
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trained))
    assert (trained, hash(trained), repr(trained)) == (plain, hash(plain), repr(plain))
    assert trained != model_with(0.5, 0)
    assert trained != model_with(0.25, 0.25)
    assert decode(encode(trained)) == plain


def test_equinox_finds_the_arrays_and_puts_them_back():
    model = model_with(jnp.array(0.25), 0)
    arrays, rest = eqx.partition(model, eqx.is_inexact_array)
    assert (len(jax.tree.leaves(arrays)), jax.tree.leaves(rest)) == (2, [])
    assert "Smooth(None)" in repr(rest)
    assert {rest: 1}[jax.tree.map(lambda _: None, model)]
    assert eqx.combine(arrays, rest) == model != rest
    assert eqx.tree_at(lambda m: m.constraints[1].strength, model, 2.0) == model_with(2, 0)


def test_a_traced_value_equals_only_itself():
    def compare(one, other):
        assert one == one != other
        assert len({one, one, other}) == 2
        assert repr(one).startswith("Ridge(")

    jax.eval_shape(compare, jp.Ridge(0.1), jp.Ridge(0.1))


def test_a_negative_array_is_refused():
    with pytest.raises(jp.InputError, match="at least 0"):
        jp.Ridge(jnp.array(-1.0))


@pytest.mark.slow
def test_an_updated_model_can_be_fitted(trained):
    fits = [jp.fit(noisy(), model, starts=2) for model in (trained, model_with(0.5, 0.25))]
    assert fits[0].loss == pytest.approx(fits[1].loss)
