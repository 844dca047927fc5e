"""Which objectives have parameters that can follow a gradient."""

from __future__ import annotations

from typing import cast

import jax

from jaxparafac.errors import InputError
from jaxparafac.models.capabilities import Unconstrainable
from jaxparafac.solvers.objective import Objective


def smooth(objective: Objective) -> Unconstrainable:
    return cast(Unconstrainable, objective.model)


def require_smooth(objective: Objective, refusal: str) -> None:
    if not isinstance(objective.model, Unconstrainable):
        raise InputError(f"{refusal} {type(objective.model).__name__} is fitted by sweeps only.")

    def mapped(objective: Objective) -> object:
        start = objective.model.init(jax.random.key(0), objective.data)
        return smooth(objective).from_unconstrained(start)

    try:
        jax.eval_shape(mapped, objective)
    except InputError as error:
        raise InputError(f"{refusal} {error}") from None
