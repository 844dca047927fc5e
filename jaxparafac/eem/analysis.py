"""From an instrument's folder to a checked model and its report."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Final, Literal

import pandas as pd
import xarray as xr

from jaxparafac.constraints.nonnegative import NonNegative
from jaxparafac.data.export import export_tables
from jaxparafac.data.files import PathLike
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.eem import figures
from jaxparafac.eem.arrays import EMISSION, EXCITATION, SAMPLE, EEMs
from jaxparafac.eem.components import components, fmax
from jaxparafac.eem.notes import history
from jaxparafac.eem.openfluor import to_openfluor
from jaxparafac.eem.preparing import prepare
from jaxparafac.eem.reading.folders import Paths
from jaxparafac.eem.validation import (
    NOT_VALIDATED,
    impossible_emission,
    on_rank,
    on_samples,
    unusual_samples,
    verdict,
)
from jaxparafac.errors import InputError, JaxparafacWarning, warn
from jaxparafac.fitting.fitting import fit
from jaxparafac.models.parafac import Parafac
from jaxparafac.present.document import Document, Section
from jaxparafac.procedures.rank import RankChoice, select_rank
from jaxparafac.procedures.split_half import SplitHalf, split_half
from jaxparafac.results.fit import Fit
from jaxparafac.results.result import Result, document_of, plots
from jaxparafac.value import non_negative_number, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_TO_SPLIT = 4
_QUARTERS: Final = "s4c6t3"


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """A non-negative PARAFAC model of corrected EEMs, with the evidence for it.

    Attributes:
        x: the corrected samples.
        fit: the model.
        rank_choice: the evidence for each rank, or None if the rank was given. `fit` has a lower
            rank than it recommends if only that is validated.
        stability: the comparison of halves in random splits, or None if none was made.
        notes: what reading, correcting and testing warned of.
        validation: the comparison of halves in the three splits of S4C6T3, or None.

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
    validation: SplitHalf | None = None
    _congruences: Mapping[int, float] = field(default_factory=dict)
    """The lowest congruence in S4C6T3 of each rank that was put to that test."""

    @property
    def validated(self) -> bool:
        """Whether every spectrum reached the threshold in all three comparisons of halves."""
        return self.validation is not None and self.validation.stable == 1

    @property
    def outliers(self) -> list[str]:
        """The samples that are badly fitted or have a high leverage, if there are eight or more."""
        return unusual_samples(self.fit)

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

    def plot_halves(self) -> Figure:
        """Each component's spectra in the six halves of `validation`, over each other."""
        if self.validation is None:
            raise InputError("No halves were fitted. That takes four samples, and splits above 0.")
        return figures.plot_halves(self.validation, self.fit)

    def plot_ranks(self) -> Figure:
        """The spectra of every rank that was tried."""
        if self.rank_choice is None:
            raise InputError("The rank was given, so no other was tried. Leave it out.")
        return figures.plot_ranks(self.rank_choice.fits, len(self.table))

    def save(self, path: PathLike) -> None:
        """Write the fit to one NetCDF file, which `load` reads."""
        self.fit.save(path)

    def export(self, path: PathLike) -> None:
        """Write Fmax, and spectra that peak at one, to a .csv or .xlsx file."""
        export_tables(dict(zip(self.fit.modes, components(self.fit), strict=True)), path)

    def to_openfluor(self, path: PathLike, **fields: object) -> None:
        """Do what `eem.to_openfluor` does, with the unit, corrections and validation filled in."""
        known = {"unit": self.x.attrs.get("units"), "methods": "; ".join(history(self.x))}
        known["validation"] = self.validation and verdict(self.validation, self.fit)
        to_openfluor(self.fit, path, **(known | fields))

    def _document(self) -> Document:
        own = document_of(self.fit)
        levels = self.fit.fit_per_level(SAMPLE)[["explained", "leverage"]]
        units = self.x.attrs.get("units", "the instrument's units")
        sections = [
            Section("Corrections", ". ".join([*(history(self.x) or ["None"]), ""]).strip()),
            Section("Components", table=self.table, figure=self.plot),
            Section(f"Fmax, in {units}", table=self.fmax),
            Section("Corrected samples", figure=partial(figures.plot_samples, self.x)),
            Section("Residuals, largest first", figure=partial(figures.plot_residuals, self.fit)),
            Section("Error and leverage", table=levels, figure=partial(self.fit.plot, "influence")),
        ]
        verdicts = []
        if self.validation:
            verdicts.append(" ".join([verdict(self.validation, self.fit), *self._random_splits()]))
            title = "Spectra of the six halves, and each comparison's lowest congruence"
            table = self.validation.table.set_axis(["AB, CD", "AC, BD", "AD, BC"])
            sections.insert(2, Section(title, table=table, figure=self.plot_halves))
        if choice := self.rank_choice:
            rank, table = len(self.table), choice.table
            verdicts.append(on_rank(choice, rank, self._congruences))
            sections += [
                Section(
                    "Evidence by rank",
                    table=table.assign(congruence=pd.Series(self._congruences, dtype=float)),
                    figure=lambda: plots().rank_choice(table, rank),
                ),
                Section("Spectra of each rank", figure=self.plot_ranks),
            ]
        conclusion = [*own.conclusion, *verdicts, on_samples(self.fit), *self.notes]
        return Document(own.title, conclusion, sections, own.settings)

    def _random_splits(self) -> Iterator[str]:
        if self.stability and self.stability is not self.validation:
            count = len(self.stability.halves)
            yield f"Of {count} random splits, {self.stability.stable:.0%} pass."


def analyze(
    x: EEMs | Paths,
    rank: int | None = None,
    *,
    max_rank: int = 6,
    normalize: bool = False,
    splits: int | Literal["s4c6t3"] = 10,
    threshold: float = 0.95,
    **options: Any,
) -> Analysis:
    """Correct EEMs, fit non-negative PARAFAC, and validate it on halves of the samples.

    The samples are dealt into four quarters, which make six halves and three comparisons (S4C6T3;
    Murphy et al., 2013). The model is validated if every spectrum comes back in all three. It
    warns if not, and if a component emits at shorter wavelengths than excite it.

    Args:
        x: A path for `read`, or EEMs `(sample, emission, excitation)`.
        rank: The number of components. By default the one that `select_rank` recommends or, if
            that is not validated, the highest below it that is, down to 2.
        max_rank: The highest rank to choose from.
        normalize: Scale every sample to one size for the fit, so that the strongest do not
            decide the spectra. Fmax keeps the data's units.
        splits: How many random splits to compare besides. "s4c6t3" makes only those three, and
            0 makes no test at all.
        threshold: The congruence from which two spectra count as the same.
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
    splits = splits if splits == _QUARTERS else whole_number("splits", splits, least=0)
    if not 0 < non_negative_number("threshold", threshold) <= 1:
        raise InputError(f"threshold must be above 0 and at most 1, such as 0.95, not {threshold}.")
    corrections = {n: options.pop(n) for n in inspect.signature(prepare).parameters if n in options}
    if normalize:
        options = {"preprocess": Preprocess(scale=[SAMPLE])} | options
    with _collected() as notes:
        eems = prepare(x, **corrections)
        if len(eems) < 2:
            raise InputError("One sample cannot tell components apart. Give at least two.")
    choice = None
    if rank is None:
        fits = _candidates(choice := _choice(eems, max_rank, splits, options))
    else:
        fits = [fit(eems, _model(rank), **options)]
    compare: Callable[..., SplitHalf] = partial(
        split_half, eems, mode=SAMPLE, threshold=threshold, **options
    )
    best, doubts, random = fits[0], [], None
    tested: dict[int, SplitHalf] = {}
    try:
        if splits and len(eems) < _FEWEST_TO_SPLIT:
            raise InputError(f"It needs {_FEWEST_TO_SPLIT} samples, and there are {len(eems)}.")
        if splits:
            best, tested = _first_validated(fits, compare)
            random = None if splits == _QUARTERS else compare(best.model, splits=splits)
    except InputError as refusal:
        doubts.append(f"No split-half test was made. {refusal}")
    if quarters := tested.get(_rank_of(best)):
        doubts += [*map(str, quarters.warnings), *[NOT_VALIDATED] * (quarters.stable < 1)]
    doubts += impossible_emission(best)
    warn(map(JaxparafacWarning, doubts))
    lowest = {rank: float(halves.lowest.min()) for rank, halves in tested.items()}
    return Analysis(eems, best, choice, random or quarters, (*doubts, *notes), quarters, lowest)


def _first_validated(
    fits: list[Fit], compare: Callable[..., SplitHalf]
) -> tuple[Fit, dict[int, SplitHalf]]:
    """The first fit that passes, or else the very first, and the tests that were made, by rank."""
    tested = {}
    for one in fits:
        # Only the halves of the fit that is kept are worth a warning.
        with warnings.catch_warnings(action="ignore", category=JaxparafacWarning):
            tested[_rank_of(one)] = halves = compare(one.model, splits=_QUARTERS)
        if halves.stable == 1:
            return one, tested
    return fits[0], tested


def _rank_of(one: Fit) -> int:
    return int(one.factors[0].shape[1])


def _model(rank: int) -> Parafac:
    return Parafac(rank, NonNegative())


def _choice(
    eems: xr.DataArray, max_rank: int, splits: int | str, options: dict[str, Any]
) -> RankChoice:
    mode = SAMPLE if len(eems) >= _FEWEST_TO_SPLIT else None
    count = 3 if isinstance(splits, str) else splits or 1
    choice = select_rank(eems, _model, ranks=max_rank, mode=mode, splits=count, **options)
    if not isinstance(choice, RankChoice) or choice.fit is None:
        raise InputError(f"{choice.reason} Look at the samples, or give the rank.")
    return choice


def _candidates(choice: RankChoice) -> list[Fit]:
    """From the recommended rank down. One component is the mean EEM, on which any halves agree."""
    top = choice.rank or 0
    return [one for rank, one in reversed(choice.fits.items()) if min(2, top) <= rank <= top]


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
