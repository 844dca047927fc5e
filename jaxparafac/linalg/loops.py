"""Loops whose length depends on the data."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxparafac.device import by_platform

State = TypeVar("State")


def repeat_while(
    unfinished: Callable[[State], Bool[Array, ""]],
    step: Callable[[State], State],
    state: State,
    *,
    block: int,
) -> State:
    """`lax.while_loop`, but an accelerator takes `block` steps for each time that the host asks.

    Steps past the end change nothing, so the result is the same on every platform.
    """

    def step_if_unfinished(_: int, state: State) -> State:
        return jax.tree.map(partial(jnp.where, unfinished(state)), step(state), state)

    steps = partial(lax.fori_loop, 0, block, step_if_unfinished)
    return by_platform(
        state,
        cpu=partial(lax.while_loop, unfinished, step),
        accelerator=partial(lax.while_loop, unfinished, steps),
    )
