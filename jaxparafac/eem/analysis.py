"""From an instrument's folder to a checked model and its report."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.data.export import export_tables
from jaxparafac.data.files import PathLike
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.eem import figures
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE
from jaxparafac.eem.components import components, fmax
from jaxparafac.eem.notes import history, note
from jaxparafac.eem.openfluor import to_openfluor
from jaxparafac.eem.preparing import prepare
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fitting.fitting import fit
from jaxparafac.models.parafac import Parafac
from jaxparafac.present.document import Document, Section
from jaxparafac.procedures.rank import RankChoice, select_rank
from jaxparafac.procedures.split_half import SplitHalf, split_half
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, document_of
from jaxparafac.value import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_TO_SPLIT = 4


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """A non-negative PARAFAC model of corrected EEMs, with the evidence for it.

    Attributes:
        x: the corrected samples.
        fit: the model.
        rank_choice: the evidence for each rank, or None if the rank was given.
        stability: the split-half test, or None if none was made.
        notes: what reading and correcting the files warned of.

    Example:
        >>> from jaxparafac import eem
        >>> x, absorbance, _ = eem.simulate(12)
        >>> found = eem.analyze(x, 3, absorbance=absorbance, splits=0)
        >>> found.fmax.shape
        (12, 3)
    """

    x: xr.DataArray
    fit: Fit
    rank_choice: RankChoice | None
    stability: SplitHalf | None
    notes: tuple[str, ...]

    @property
    def fmax(self) -> pd.DataFrame:
        """Each component's fluorescence at its peak, in each sample."""
        return fmax(self.fit)

    @property
    def table(self) -> pd.DataFrame:
        """Where each component peaks, in nm, and its mean Fmax."""
        amounts, emission, excitation = components(self.fit)
        peaks = {EXCITATION: excitation.idxmax(), EMISSION: emission.idxmax()}
        table = pd.DataFrame(peaks).round().astype(int).assign(mean_fmax=amounts.mean())
        return table.rename_axis("component")

    def plot(self) -> Figure:
        """Each component's contours and spectra."""
        return figures.plot_components(self.fit)

    def save(self, path: PathLike) -> None:
        """Write the fit to one NetCDF file, which `load` reads."""
        self.fit.save(path)

    def export(self, path: PathLike) -> None:
        """Write Fmax, and spectra that peak at one, to a .csv or .xlsx file."""
        export_tables(dict(zip(self.fit.modes, components(self.fit), strict=True)), path)

    def to_openfluor(self, path: PathLike, **fields: object) -> None:
        """Do what `eem.to_openfluor` does, with the unit, corrections and validation filled in."""
        known = {"unit": self.x.attrs.get("units"), "methods": "; ".join(history(self.x))}
        if self.stability:
            known["validation"] = (
                f"Split-half: {self.stability.stable:.0%} of the splits are stable"
            )
        to_openfluor(self.fit, path, **(known | fields))

    def _document(self) -> Document:
        own = document_of(self.fit)
        checks = [document_of(one) for one in (self.rank_choice, self.stability) if one]
        levels = self.fit.fit_per_level(SAMPLE)[["explained", "leverage"]]
        units = self.x.attrs.get("units", "the instrument's units")
        sections = [
            Section("Corrections", ". ".join([*(history(self.x) or ["None"]), ""]).strip()),
            Section("Components", table=self.table, figure=self.plot),
            Section(f"Fmax, in {units}", table=self.fmax),
            Section("Corrected samples", figure=partial(figures.plot_samples, self.x)),
            Section("Residuals, largest first", figure=partial(figures.plot_residuals, self.fit)),
            Section("Error and leverage", table=levels, figure=partial(self.fit.plot, "influence")),
            *(section for check in checks for section in check.sections),
        ]
        verdicts = [f"{check.title}. {' '.join(check.conclusion)}" for check in checks]
        return Document(
            own.title, [*own.conclusion, *verdicts, *self.notes], sections, own.settings
        )


def analyze(
    x: Any,
    rank: int | None = None,
    *,
    max_rank: int = 6,
    normalize: bool = False,
    splits: int = 10,
    **options: Any,
) -> Analysis:
    """Correct EEMs, fit non-negative PARAFAC, and test it on halves of the samples.

    Args:
        x: A path for `read`, or EEMs `(sample, emission, excitation)`.
        rank: The number of components. By default `select_rank` chooses it.
        max_rank: The highest rank to choose from.
        normalize: Scale every sample to one size for the fit, so that the strongest do not
            decide the spectra. Fmax keeps the data's units.
        splits: How many random splits to test, or 0 for none.
        **options: Those of `prepare`, such as `absorbance` and `raman_units`, and those of `fit`,
            such as `starts` and `seed`.

    Returns:
        An `Analysis`, with `summary()`, `to_html(path)` and `to_openfluor(path)`.

    Example:
        >>> from jaxparafac import eem
        >>> x, absorbance, _ = eem.simulate(12)
        >>> found = eem.analyze(x, 3, absorbance=absorbance, splits=0)
        >>> sorted(found.table["excitation"])
        [280, 315, 365]
    """
    splits = whole_number("splits", splits, least=0)
    corrections = {n: options.pop(n) for n in inspect.signature(prepare).parameters if n in options}
    if normalize:
        options = {"preprocess": Preprocess(scale=[SAMPLE])} | options
    with _collected() as notes:
        eems = prepare(x, **corrections)
        if len(eems) < 2:
            raise InputError("One sample cannot tell components apart. Give at least two.")
    if rank is None:
        choice, best = _chosen(eems, max_rank, splits, options)
    else:
        choice, best = None, fit(eems, _model(rank), **options)
    halves = None
    try:
        if splits and len(eems) < _FEWEST_TO_SPLIT:
            raise InputError(f"It needs {_FEWEST_TO_SPLIT} samples, and there are {len(eems)}.")
        if splits:
            halves = split_half(eems, best.model, mode=SAMPLE, splits=splits, **options)
    except InputError as refusal:
        notes.append(f"No split-half test was made. {refusal}")
        note(notes[-1])
    return Analysis(eems, best, choice, halves, tuple(notes))


def _model(rank: int) -> Parafac:
    return Parafac(rank, NonNegative())


def _chosen(
    eems: xr.DataArray, max_rank: int, splits: int, options: dict[str, Any]
) -> tuple[RankChoice, Fit]:
    mode = SAMPLE if len(eems) >= _FEWEST_TO_SPLIT else None
    choice = select_rank(eems, _model, ranks=max_rank, mode=mode, splits=splits or 1, **options)
    if not isinstance(choice, RankChoice) or choice.fit is None:
        raise InputError(f"{choice.reason} Look at the samples, or give the rank.")
    return choice, choice.fit


@contextmanager
def _collected() -> Iterator[list[str]]:
    """Keep the texts of our warnings for the report, and issue every warning all the same."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield texts
    finally:
        messages: list[Any] = [one.message for one in caught]
        texts += [str(message) for message in messages if isinstance(message, JaxparafacWarning)]
        warn(messages)
