"""The errors that bad input raises, and the warnings that a doubtful result carries."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class JaxparafacWarning(UserWarning):
    """The base of every warning of this package."""


class ConvergenceWarning(JaxparafacWarning):
    """The best start was still improving when it ran out of sweeps."""


class DegeneracyWarning(JaxparafacWarning):
    """Two components nearly cancel each other, so the solution cannot be interpreted."""


class LocalOptimumWarning(JaxparafacWarning):
    """Only one start reached the best solution, so a better one may exist."""


class UniquenessWarning(JaxparafacWarning):
    """Other loadings fit exactly as well as these."""


class DataWarning(JaxparafacWarning):
    """The data do not suit the model that was asked for."""


class EmptyComponentWarning(JaxparafacWarning):
    """A component ended as zero, so the solution has a lower rank than was asked for."""


def warn(found: Iterable[JaxparafacWarning]) -> None:
    """Issue warnings from the line of the user's code that asked for the result."""
    package, level, caller = __name__.split(".")[0], 1, inspect.currentframe()
    while caller is not None and caller.f_globals.get("__name__", "").startswith(package):
        level, caller = level + 1, caller.f_back
    for warning in found:
        warnings.warn(warning, stacklevel=level)
