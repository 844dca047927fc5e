"""The errors that bad input raises, and the warnings that a doubtful result carries."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy.

    Example:
        >>> import jaxparafac as jp
        >>> try:
        ...     jp.Modes.numbered((12, 5, 4)).axis(3)
        ... except jp.InputError as error:
        ...     print(error)
        There is no mode 3. Give one of 'mode_0', 'mode_1', 'mode_2', or a position from 0 to 2.
    """


class JaxparafacWarning(UserWarning):
    """The base of every warning of this package, so that one filter can handle them all.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> with warnings.catch_warnings(action="error", category=jp.JaxparafacWarning):
        ...     fit = jp.fit(x, jp.Parafac(2))  # A doubtful fit would raise here.
        >>> fit.converged
        True
    """


class ConvergenceWarning(JaxparafacWarning):
    """The best start was still improving when it ran out of sweeps.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x, jp.Parafac(2), max_sweeps=2)
        >>> jp.ConvergenceWarning in [one.category for one in caught]
        True
    """


class DegeneracyWarning(JaxparafacWarning):
    """Two components nearly cancel each other, so the solution cannot be interpreted.

    Their triple cosine is below −0.85, and no optimum may exist (Krijnen, 1993, section 1.6).

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = [[[0, 1], [1, 0]], [[1, 0], [0, 0]]]  # It has no best fit of rank 2.
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x, jp.Parafac(2))
        >>> jp.DegeneracyWarning in [one.category for one in caught]
        True
    """


class LocalOptimumWarning(JaxparafacWarning):
    """Only one start reached the best solution, so a better one may exist.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=9, seed=2).x
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x, jp.pfocv(2), starts=4)
        >>> jp.LocalOptimumWarning in [one.category for one in caught]
        True
    """


class UniquenessWarning(JaxparafacWarning):
    """Other loadings fit as well as these, or missing cells leave some undetermined.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x[:, :, :1], jp.Parafac(2))  # One slice is free to rotate.
        >>> jp.UniquenessWarning in [one.category for one in caught]
        True
    """


class DataWarning(JaxparafacWarning):
    """The data do not suit the model, or a file holds something doubtful.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x, jp.pfnc(2))  # Its variables do not all correlate positively.
        >>> jp.DataWarning in [one.category for one in caught]
        True
    """


class EmptyComponentWarning(JaxparafacWarning):
    """A component ended as zero, so the solution has a lower rank than was asked for.

    Example:
        >>> import warnings
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     fit = jp.fit(x, jp.Parafac(2, {1: jp.Lasso(2)}))
        >>> jp.EmptyComponentWarning in [one.category for one in caught]
        True
    """


def warn(found: Iterable[JaxparafacWarning]) -> None:
    """Issue warnings from the line of the user's code that asked for the result."""
    package, level, caller = __name__.split(".")[0], 1, inspect.currentframe()
    while caller is not None and caller.f_globals.get("__name__", "").split(".")[0] == package:
        level, caller = level + 1, caller.f_back
    for warning in found:
        warnings.warn(warning, stacklevel=level)
