"""What speaks for and against each number of components. The thresholds are this package's own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from jaxparafac.errors import InputError
from jaxparafac.models.capabilities import OuterProducts, Rotatable
from jaxparafac.procedures.cross_validation import Gain
from jaxparafac.results.fit import Fit
from jaxparafac.value import whole_number

MOST_RANKS = 100
LEAST_SHARE = 0.01
"""A gain must remove this share of what was left unexplained."""
LEAST_CONSISTENCY = 50
STABLE_SHARE = 0.5
"""A solution is stable if it comes back in this share of the splits."""
_ELBOW = 50
"""Gains have passed an elbow once one is this many times smaller than the one before."""
_DECISIVE_SHARE = 0.5
_ROUNDING = {"float64": 1e-9, "float32": 1e-5}


class HeldOut(Protocol):
    """What a rank predicts of cells that it has not seen, as `RobustValidation` gives it."""

    @property
    def wild_folds(self) -> int: ...

    def gain_over(self, other: Self | None = None) -> Gain: ...


class Evidence(NamedTuple):
    """One row of the table of ranks. `gain` is in `held_out`, over the best lower rank."""

    explained: float
    core_consistency: float
    stable: float
    held_out: float
    degenerate: bool
    gain: float
    standard_error: float
    wild_folds: int = 0

    @property
    def share(self) -> float:
        """The part of the lower rank's error that this rank removes."""
        left = 1 - self.held_out + self.gain
        return self.gain / left if left > 0 else 0.0

    @property
    def gains(self) -> bool:
        return self.gain > self.standard_error and self.share >= LEAST_SHARE


def ranks_to_try(ranks: int | Iterable[int], name: str = "ranks") -> list[int]:
    """In rising order. A number stands for every rank up to it."""
    given = ranks if isinstance(ranks, Iterable) else range(1, whole_number(name, ranks) + 1)
    first = list(itertools.islice(given, MOST_RANKS + 1))
    if len(first) > MOST_RANKS:
        raise InputError(
            f"{name} asks for more than {MOST_RANKS} ranks to be tried, and each takes many fits. "
            "Give a lower number."
        )
    if not first:
        raise InputError(f"{name} is empty. Give at least one rank.")
    return sorted({whole_number(f"Each of {name}", rank) for rank in first})


def evidence_by_rank(
    fits: Mapping[int, Fit], validations: Mapping[int, HeldOut], stable: Mapping[int, float]
) -> dict[int, Evidence]:
    """`stable` may lack the ranks that were not split.

    The held-out share is the sum of the gains, so that ranks stay comparable if a fold is left out.
    """
    table, best, reached = {}, None, 0.0
    for rank, fit in fits.items():
        own = validations[rank]
        gain, error = own.gain_over(best)
        error = max(_ROUNDING[fit.settings.dtype], error)  # Exact data leave only rounding to gain.
        table[rank] = Evidence(
            fit.explained, core_consistency(fit), stable.get(rank, math.nan),
            min(reached + gain, 1), fit.degenerate, gain, error, own.wild_folds,
        )  # fmt: skip
        if gain > 0:
            best, reached = own, table[rank].held_out
    return table


def core_consistency(fit: Fit) -> float:
    """NaN for a model to which it does not apply."""
    is_unique = isinstance(fit.model, OuterProducts) and not isinstance(fit.model, Rotatable)
    return fit.core_consistency() if is_unique else math.nan


def against_rank(table: Mapping[int, Evidence], rank: int) -> str | None:
    """Why the data do not hold so many components, whatever the model; None if they do."""
    own = table[rank]
    lower = "a lower rank" if any(table[at].gain > 0 for at in table if at < rank) else "no model"
    if not own.gain > 0:
        return f"predicts held-out cells no better than {lower} does"
    gain = f"predicts held-out cells {points(own.gain)} better than {lower} does"
    if not own.gain > own.standard_error:
        return f"{gain}, which is within the standard error of {points(own.standard_error)}"
    if not own.gains:
        return f"{gain}, which is under {LEAST_SHARE:.0%} of the error that was left"
    if (elbow := _elbow_before(table, rank)) is not None:
        return (
            f"{gain}, but that is under 1/{_ELBOW} of what rank {elbow} gains and removes only "
            f"{own.share:.0%} of the error that was left, and such small gains go on to the "
            "highest rank tried. That is the mark of slight misfit, such as scatter, more than of "
            "a component"
        )
    return None


def against_solution(own: Evidence) -> str | None:
    """Why this model's solution cannot be trusted, though another's of the same rank might be.

    Core consistency also falls when true components are much alike, so stability overrules it.
    """
    if own.degenerate:
        return "is degenerate"
    if own.core_consistency < LEAST_CONSISTENCY and not own.stable >= STABLE_SHARE:
        low = "below 0" if own.core_consistency < 0 else f"of only {int(own.core_consistency)}%"
        splits = "" if math.isnan(own.stable) else f", and is stable in {own.stable:.0%} of splits"
        return f"has a core consistency {low}{splits}"
    return None


def wild_fold_note(table: Mapping[int, Evidence]) -> str:
    """Empty if there was no wild fold."""
    if not (ranks := [str(rank) for rank, own in table.items() if own.wild_folds]):
        return ""
    return (
        f"At rank {listed(ranks)}, some hidden cells were predicted far worse than the rest. The "
        "folds that hold them were left out, so that one stray fit does not decide the rank."
    )


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def points(share: float) -> str:
    """A difference between two shares, in percentage points."""
    size = 100 * abs(share)
    return f"{size:.1f} points" if size >= 0.95 else f"{size:.2g} points"


def _elbow_before(table: Mapping[int, Evidence], rank: int) -> int | None:
    """The last large component, if this rank is one of a run of slight gains after it.

    Real measurements are never exactly multilinear, so with little noise every further component
    predicts a little. A true minor component removes most of the error, or ends the gains.
    """
    if table[rank].share >= _DECISIVE_SHARE or not table[max(table)].gains:
        return None
    lower = [at for at in table if at < rank and table[at].gains]
    for at in reversed(lower):
        if all(_ELBOW * table[later].gain < table[at].gain for later in table if later > at):
            # The first component of uncentred data is their mean, which dwarfs any other.
            return at if at > 1 else None
    return None
