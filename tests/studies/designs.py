"""Small designs that the tests of studies share, so that they share compiled programs too."""

import jax
import jax.numpy as jnp

import jaxparafac as jp
from tests.samples import SHAPE


def generate(rng, noise):
    return jp.simulate(SHAPE, 2, congruence=0.3, noise=noise, seed=rng)


def generate_by_key(key, noise):
    *keys, last = jax.random.split(key, 4)
    factors = [jax.random.normal(one, (n, 2)) for one, n in zip(keys, SHAPE, strict=True)]
    return jnp.einsum("ir,jr,kr->ijk", *factors) + noise * jax.random.normal(last, SHAPE), factors


def run(generator=generate, **changes):
    design = {"conditions": {"noise": [0.1, 0.6]}, "replicates": 6, "chunk_size": 2, "starts": 4}
    return jp.study(generator, **design | {"models": [jp.Parafac(2)]} | changes)
