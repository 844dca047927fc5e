"""How much of each component a sample holds, in the data's own units."""

from __future__ import annotations

import numpy as np

from jaxparafac.data.preprocess import undo
from jaxparafac.errors import InputError
from jaxparafac.models.capabilities import SeparateComponents
from jaxparafac.models.named import name_of
from jaxparafac.results.deviance import means
from jaxparafac.results.samples.intake import only_scale
from jaxparafac.results.state import FitState


def why_no_amounts(fit: FitState, axis: int) -> str | None:
    if not isinstance(fit.bound, SeparateComponents):
        return f"The components of {name_of(fit.model)} do not each have a sum of their own."
    if axis not in fit.layout.shared_axes(fit.modes):
        return f"The levels of {fit.modes.names[axis]!r} differ by slice. Ask for mode 2."
    if not only_scale(fit.prepared.steps, axis):
        return (
            "The data were centred, logged or scaled jointly, so a component's sum is no amount. "
            "Fit them as they are."
        )
    if fit.descent and not np.allclose(means(fit), fit.fitted()):
        return f"Under {fit.descent.loss} the components do not add up to the data."
    return None


def amounts(fit: FitState, axis: int) -> np.ndarray:
    """The sums of each component's fitted cells, those of missing cells among them."""
    if refusal := why_no_amounts(fit, axis):
        raise InputError(refusal)
    params, last = fit.best.params, fit.factors[-1]

    def sums(column: np.ndarray) -> np.ndarray:
        alone = fit.fitted(params.with_factor(len(params.factors) - 1, last * column))
        return fit.layout.level_sums(undo(fit.prepared.steps, alone), axis)

    return np.stack(list(map(sums, np.eye(last.shape[1], dtype=last.dtype))), axis=1)
