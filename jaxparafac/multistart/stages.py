"""The stages of a search: which solver runs on what, and which starts go on to it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxparafac.errors import InputError
from jaxparafac.models.data import Data
from jaxparafac.runtime.editions import edition_of
from jaxparafac.solvers.als import ALS, accelerated
from jaxparafac.solvers.anderson import Anderson
from jaxparafac.solvers.base import Solver
from jaxparafac.solvers.levenberg_marquardt import LevenbergMarquardt
from jaxparafac.solvers.loop import Stopping
from jaxparafac.solvers.objective import Objective

_SWEEPS_A_STEP = 10
"""A second-order step costs at least so many sweeps, and `max_sweeps` counts it as such."""
_UNEVEN = 0.01
_HANDOVER = 1e4
"""Under a likelihood, sweeps hand over at so many times the tolerance, since they then crawl."""


class Stage(NamedTuple):
    """One run of the loop over some starts.

    Attributes:
        keep: how many of the best distinct solutions of the stage before go on, or None for all.
        is_rough: it runs on a cheaper stand-in: compressed, in float32, or under least squares.
        in_doubt: it runs only for arrays whose sweeps may have stopped short of their optimum.
    """

    name: str
    solver: Solver
    stopping: Stopping
    keep: int | None = None
    is_rough: bool = False
    in_doubt: bool = False

    @property
    def is_finishing(self) -> bool:
        """Whether it goes on from solutions of the same objective."""
        return self.name in ("finishing", "optimizer")

    @property
    def sweeps(self) -> bool:
        """Whether its steps are accelerated sweeps, whose pace says where they will end."""
        return isinstance(self.solver, Anderson)

    def is_plain(self, data: Data) -> bool:
        """Whether its steps are the model's own sweeps on these data, which its hints are about."""
        return self.sweeps and data.loss is None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ran:
    """For each array: a stage's starts, iterations and lowest objective, and if it was kept."""

    name: str = field(metadata={"static": True})
    solver: str = field(metadata={"static": True})
    starts: np.ndarray
    iterations: np.ndarray
    objective: np.ndarray
    kept: np.ndarray

    def joined(self, other: Ran) -> Ran:
        """With what the same stage did for other starts."""
        counts = self.starts + other.starts, self.iterations + other.iterations
        lowest = np.minimum(self.objective, other.objective)
        return Ran(self.name, self.solver, *counts, lowest, self.kept | other.kept)


def stages_of(
    objective: Objective,
    stopping: Stopping,
    solver: Solver | None,
    optimizer: Solver | None,
    screens: bool,
    *,
    uneven: bool = False,
    exact: bool = False,
) -> tuple[Stage, ...]:
    """The whole path of a search on arrays like the objective's. Its tolerances may be traced.

    Args:
        screens: the first stage runs on a stand-in.
        uneven: some cells have weights far below those of others.
        exact: keep to the arrays' own precision, and do not finish float32 in float64.
    """
    for given in filter(None, (solver, optimizer)):
        given.require(objective)
    main = Stage("search", accelerated(solver or ALS()), stopping)
    finishing = None if solver else _finishing(objective, stopping, uneven)
    if finishing and finishing.keep is None:
        main = main._replace(stopping=stopping._replace(tol=_HANDOVER * stopping.tol))
    stages = [main]
    is_single = objective.data.values.dtype != np.float64 and not exact
    if screens or is_single:
        single = Stopping.of(np.float32, max(main.stopping.tol, 1e-7), stopping.max_sweeps)
        name, own = ("screening", accelerated(ALS())) if screens else ("float32", main.solver)
        rough = Stage(name, own, single if is_single else stopping, is_rough=True)
        stages = [rough, main._replace(name="whole array")]
    stages += [finishing] if finishing else []
    stages += [Stage("optimizer", optimizer, stopping, keep=1)] if optimizer else []
    return tuple(stages)


def is_uneven(weights: np.ndarray) -> np.ndarray:
    """For each array of a stack, whether a sweep that fills it in would hardly move some cells."""
    rows = weights.reshape(len(weights), -1)
    return rows.min(axis=1, where=rows > 0, initial=np.inf) < _UNEVEN * rows.max(axis=1)


def _finishing(objective: Objective, stopping: Stopping, uneven: bool) -> Stage | None:
    """Second-order steps from where the sweeps ended, for the models that can take them."""
    steps = -(-stopping.max_sweeps // _SWEEPS_A_STEP)
    stage = Stage("finishing", LevenbergMarquardt(), stopping._replace(max_sweeps=steps))
    loss, is_known = objective.data.loss, objective.model.hints.curvature is not None
    if loss is None or loss.majorised:
        if is_known:
            return stage._replace(keep=3, in_doubt=True)
        # A user's sweep may keep constraints that nothing else knows of.
        if not uneven or edition_of(jax.tree.structure(objective.model)):
            return None
    with suppress(InputError):
        stage.solver.require(objective)
        return stage if is_known else stage._replace(keep=1)
    return None
