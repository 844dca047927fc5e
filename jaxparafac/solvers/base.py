"""What every solver is: a step that should lower the objective."""

from __future__ import annotations

from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from jaxparafac.errors import InputError
from jaxparafac.models.params import Params
from jaxparafac.solvers.objective import Objective
from jaxparafac.value import Value

State: TypeAlias = PyTree[Array]
Step: TypeAlias = tuple[Params, Scalar, State]
"""The new parameters, their objective, and the solver's new state."""


class Solver(Value):
    """The base of every solver. Subclass this and write `step`; the rest is optional.

    A solver only proposes. The loop that runs it keeps a step unless the objective rose, decides
    when to stop, and gives the status. Its methods are pure, and are for one start on one array.

    Example:
        >>> import jaxparafac as jp
        >>> class TwoSweeps(jp.Solver):
        ...     def step(self, objective, params, state):
        ...         for _ in range(2):
        ...             params, value = objective.model.sweep(params, objective.data)
        ...         return params, value, state
        >>> TwoSweeps().init(None, None) is None
        True
    """

    needs_feasible_start: ClassVar[bool] = True
    """Whether each start gets one sweep first, which meets the constraints and sets the sizes."""

    def init(self, objective: Objective, params: Params) -> State:
        """What the solver remembers between steps, such as a damping: any pytree of arrays.

        It is made afresh whenever a start is resumed, so nothing in it may be essential.
        """
        return None

    def step(self, objective: Objective, params: Params, state: State) -> Step:
        """From the best parameters so far: feasible new ones, their objective, and the state."""
        raise NotImplementedError(f"{type(self).__name__} must define step().")

    def retreat(self, state: State) -> tuple[State, Array | bool]:
        """After a step that was not kept: the state to go on with, and whether to try again."""
        return state, False

    @property
    def name(self) -> str:
        return type(self).__name__

    def require(self, objective: Objective) -> None:
        """Refuse an objective that the solver cannot minimise. Its arrays may be mere shapes."""

    def rounding(self, objective: Objective, value: Scalar) -> Scalar:
        """How far rounding can move a `value` that `step` returns."""
        return 4 * jnp.finfo(value.dtype).eps * objective.data.total

    def moved(
        self, objective: Objective, before: Params, after: Params, state: State
    ) -> list[tuple[Array, Array]]:
        """The arrays that the last step changed, each as it found it and as it left it."""
        return list(zip(jax.tree.leaves(before), jax.tree.leaves(after), strict=True))

    def recycled(self, fresh: State, used: State) -> State:
        """A `fresh` state, which may keep any arrays of a `used` one that it will not read."""
        return fresh


class UnsavedSolver(Solver):
    """What a file keeps of a user's solver, so that it opens without the class."""

    description: str

    def require(self, objective: Objective) -> None:
        raise InputError(f"A file holds no code, so give the solver {self.description} again.")


def storable_solver(solver: Solver) -> Solver:
    is_ours = type(solver).__module__.startswith("jaxparafac.")
    return solver if is_ours else UnsavedSolver(repr(solver))
