"""How a start ended."""

from enum import IntEnum

from jaxparafac.aliases import Stack

DEGENERATE_BELOW = -0.85
"""Two components whose triple cosine is below this count as degenerate (Krijnen, 1993)."""
_CANCELLING, _EXACT = -0.99, 1e-14


def is_degenerate(triple_cosine: Stack, unexplained: Stack) -> Stack:
    """An exact fit is an optimum, unless it was reached in the limit, as components cancel."""
    is_reached = (unexplained < _EXACT) & (triple_cosine > _CANCELLING)
    return (triple_cosine < DEGENERATE_BELOW) & ~is_reached


class Status(IntEnum):
    """How a start ended: the values of `Solution.status`.

    Attributes:
        CONVERGED: all is well. It is 0, so any other status is true.
        MAX_SWEEPS: the loss was still falling at the last sweep.
        DEGENERATE: two components nearly cancel each other.
        FAILED: the data, the weights, a penalty or the start made the loss meaningless.
        RUNNING: it has not finished. No result has this status.
        OUTRUN: `fit` stopped this start, since it could not catch up with a better one.
        IMPRECISE: float32 has too few digits for this solution and its derivatives.
        STALLED: a plain step raised the loss, so the point is not an optimum.

    Example:
        >>> import jaxparafac as jp
        >>> jp.Status(1).name
        'MAX_SWEEPS'
        >>> jp.Status(1).message
        'The loss was still falling at the last sweep. Raise max_sweeps.'
    """

    CONVERGED = 0
    MAX_SWEEPS = 1
    DEGENERATE = 2
    FAILED = 3
    RUNNING = 4
    OUTRUN = 5
    IMPRECISE = 6
    STALLED = 7

    @property
    def message(self) -> str:
        """What happened, and the remedy."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The loss stopped falling.",
    Status.MAX_SWEEPS: "The loss was still falling at the last sweep. Raise max_sweeps.",
    Status.DEGENERATE: (
        "Two components nearly cancel each other, and no optimum may exist. Make one mode "
        "orthonormal, require non-negative loadings, lower the rank, or preprocess differently."
    ),
    Status.FAILED: (
        "The loss was not finite. Look for infinities, for negative weights or strengths, and for "
        "an init that is NaN or all zero. Pass weights if NaN marks missing cells."
    ),
    Status.STALLED: (
        "A step raised the loss, so the search stopped short of an optimum. If the model, "
        "constraint or solver is your own, check it with jaxparafac.testing. Otherwise lower the "
        "rank, or bring the levels and their weights to similar sizes."
    ),
    Status.RUNNING: "It has not finished.",
    Status.OUTRUN: "It was stopped, since it gained too slowly to catch up with a better start.",
    Status.IMPRECISE: (
        "The optimum is too flat for float32, so the loadings and their derivatives cannot be "
        "trusted: components are collinear, or not unique. Use float64, under jax.enable_x64, or "
        "lower the rank, or add a constraint or a penalty."
    ),
}
