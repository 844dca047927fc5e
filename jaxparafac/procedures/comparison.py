"""A table of models on one array (Krijnen, 1993, section 6.1)."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, Unpack

from jaxparafac.aliases import ArrayInput, Weights
from jaxparafac.errors import InputError, warn
from jaxparafac.fitting.fitting import fit_checked
from jaxparafac.models.base import Model
from jaxparafac.models.named import name_of
from jaxparafac.present.document import Document, Section, frame
from jaxparafac.present.progress import progress_bar
from jaxparafac.problem.problem import make_problem, require_model
from jaxparafac.problem.settings import Options, Settings
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, plots
from jaxparafac.runtime.threads import in_parallel

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Several models on one array.

    Attributes:
        fits: each model's `Fit`, by name.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> jp.compare(x, {"one": jp.Parafac(1), "two": jp.Parafac(2)}).table["behind"].idxmin()
        'two'
    """

    fits: dict[str, Fit]

    @property
    def table(self) -> DataFrame:
        """One row a model; `behind` is how much less it explains than the best."""
        best = max(fit.explained for fit in self.fits.values())
        rows = [
            (fit.explained, best - fit.explained, fit.converged, fit.degenerate)
            for fit in self.fits.values()
        ]
        columns = ["explained", "behind", "converged", "degenerate"]
        return frame(rows, index=list(self.fits), columns=columns).rename_axis("model")

    def plot(self) -> Figure:
        """A bar for the share that each model explains."""
        return plots().bars(100 * self.table["explained"], "Sum of squares explained (%)")

    def _document(self) -> Document:
        name, best = max(self.fits.items(), key=lambda item: item[1].explained)
        return Document(
            f"Comparison of {len(self.fits)} models",
            [
                f"{name} fits best, with {best.explained:.2%}. A simpler model that is close "
                "behind may serve better."
            ],
            [Section("Fit", table=self.table, figure=self.plot)],
            best.settings.described(),
        )


def compare(
    x: ArrayInput,
    models: Iterable[Model] | Mapping[str, Model],
    *,
    weights: Weights = None,
    **options: Unpack[Options],
) -> Comparison:
    """Fit several models to one array.

    Args:
        x: the raw array.
        models: a list of models, or `{name: model}`.
        weights: cell weights.
        **options: as for `fit`.

    Returns:
        Each model's fit, and a table of them.

    Example:
        >>> import jaxparafac as jp
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> list(jp.compare(x, [jp.Parafac(1), jp.Parafac(2)]).fits)
        ['Parafac(1)', 'Parafac(2)']
    """
    settings = Settings(**options)
    problems = {
        name: make_problem(x, model, weights) for name, model in named_models(models).items()
    }
    results = side_by_side(fit_checked, list(problems.values()), settings)
    warn(warning for _, warnings in results for warning in warnings)
    return Comparison(
        {name: Fit(fits.one(0)) for name, (fits, _) in zip(problems, results, strict=True)}
    )


def side_by_side(
    task: Callable[[Item, Settings], Outcome], items: Sequence[Item], settings: Settings
) -> list[Outcome]:
    """Run tasks whose programs differ, so that one compiles while another runs, under one bar."""

    def run(item: Item) -> Outcome:
        result = task(item, dataclasses.replace(settings, progress=False))
        report(1)
        return result

    with progress_bar("Fitting models", len(items), settings.progress) as report:
        return in_parallel(run, items)


def named_models(models: Iterable[Model] | Mapping[str, Model]) -> dict[str, Model]:
    if not isinstance(models, Iterable) or isinstance(models, str):
        models = [models]
    named: dict[str, Model] = {}
    pairs = models.items() if isinstance(models, Mapping) else [(None, model) for model in models]
    for name, model in pairs:
        require_model(model)
        name = name_of(model) if name is None else str(name)
        named[f"{name} #{len(named) + 1}" if name in named else name] = model
    if not named:
        raise InputError("models is empty. Give at least one model.")
    return named


def fit_quietly(
    x: ArrayInput,
    model: Model,
    weights: Weights,
    settings: Settings,
    padded_rank: int | None = None,
) -> Fit:
    """For a procedure that reports degeneracy and convergence in its own table."""
    fits, _ = fit_checked(make_problem(x, model, weights), settings, padded_rank=padded_rank)
    return Fit(fits.one(0))
