"""The one damped step: raise the damping until the step is good (Levenberg, 1944)."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Scalar

Trial = TypeVar("Trial")

_GROWTH = 4
_MOST_DAMPING = 4.0**12


def damped(
    attempt: Callable[[Scalar], tuple[Trial, Bool[Array, ""]]], damping: Scalar, blank: Trial
) -> tuple[Trial, Scalar]:
    """The first good trial, or else the most damped one, and its damping.

    Args:
        attempt: from a damping, a trial and whether it is good. It is compiled once.
        damping: the first to try.
        blank: anything with the shapes of a trial.
    """

    def again(state: tuple[Scalar, Trial, Array]) -> tuple[Scalar, Trial, Array]:
        return _GROWTH * state[0], *attempt(_GROWTH * state[0])

    first = damping / _GROWTH, jax.tree.map(jnp.asarray, blank), jnp.array(False)
    damping, trial, _ = lax.while_loop(lambda s: ~s[2] & (s[0] < _MOST_DAMPING), again, first)
    return trial, damping
