"""Alternating least squares: the model's own sweep."""

from __future__ import annotations

from dataclasses import field
from typing import ClassVar

from jaxparafac.models.params import Params
from jaxparafac.solvers.anderson import Anderson
from jaxparafac.solvers.base import Solver, State, Step
from jaxparafac.solvers.irls import reweighted_sweep
from jaxparafac.solvers.objective import Objective
from jaxparafac.value import whole_number


class ALS(Solver):
    """Alternating least squares, which suits every model, constraint and loss.

    A step is the model's `sweep`. Under another loss than squares, the cells are reweighted first.
    Each sweep starts from a point that Anderson's (1965) method extrapolates from the last few.

    Args:
        memory: how many past sweeps to extrapolate from. With 0 the sweeps are plain.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.fit(x, jp.Parafac(2), solver=jp.ALS()).stages["solver"].tolist()
        ['ALS']
    """

    memory: int = field(default=4, kw_only=True)

    needs_feasible_start: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._store(memory=whole_number("memory", self.memory, least=0))

    def step(self, objective: Objective, params: Params, state: State) -> Step:
        if objective.data.loss is None:
            return *objective.model.sweep(params, objective.data), state
        return *reweighted_sweep(objective, params), state


def accelerated(solver: Solver) -> Solver:
    """The solver as the loop runs it."""
    return Anderson(solver, solver.memory) if isinstance(solver, ALS) and solver.memory else solver
