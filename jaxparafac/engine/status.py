"""How a start ended."""

from enum import IntEnum

DEGENERATE_BELOW = -0.85
"""Two components whose triple cosine is below this count as degenerate (Krijnen, 1993)."""


class Status(IntEnum):
    """The values of `Solution.status`; `Status(int(status)).message` gives the remedy."""

    CONVERGED = 0
    MAX_SWEEPS = 1
    DEGENERATE = 2
    FAILED = 3
    RUNNING = 4
    OUTRUN = 5

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "The loss stopped falling.",
    Status.MAX_SWEEPS: "The loss was still falling at the last sweep. Raise max_sweeps.",
    Status.DEGENERATE: (
        "Two components nearly cancel each other, and no optimum may exist. Make one mode "
        "orthonormal, require non-negative loadings, lower the rank, or preprocess differently."
    ),
    Status.FAILED: (
        "The loss was not finite. Look for infinities and negative weights, and pass weights if "
        "NaN marks missing cells."
    ),
    Status.RUNNING: "It has not finished.",
    Status.OUTRUN: "It was stopped, since it gained too slowly to catch up with a better start.",
}
