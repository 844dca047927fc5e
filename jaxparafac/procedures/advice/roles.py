"""Which mode holds the cases, the variables and the occasions, and whether any is a sample."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError
from jaxparafac.modes import Mode, Modes

LEAST_TO_SPLIT = 4


def _names(words: str) -> re.Pattern[str]:
    return re.compile(rf"({'|'.join(words.split())})(e?s)?([ _.]?(id|name|no))?", re.IGNORECASE)


_PERSONS = _names(
    "id sample specimen batch person people subject participant respondent patient student pupil "
    "child children"
)
_RATERS = _names("judge rater assessor panell?ist consumer speaker")
_PLACES = _names("country countries nation state region province county counties city cities site")
_VARIABLES = _names(
    "variable test item scale measure attribute descriptor response behaviou?r symptom trait "
    "indicator"
)
_OCCASIONS = _names(
    "occasion time wave year month week day date age session visit situation condition"
)


class Roles(NamedTuple):
    """The position of the mode that plays each part in the models for scores.

    Attributes:
        cases: what has the scores, such as persons or products.
        samples: the mode that is split and searched for outliers. In a panel it is the judges.
        sampled: whether its levels stand for others like them, so that halves should agree.
        grounds: for the cases, the variables and the occasions, why that mode was taken.
    """

    cases: int
    variables: int
    occasions: int
    samples: int
    sampled: bool
    grounds: tuple[str, ...]


def find_roles(
    modes: Modes,
    preprocess: Preprocess | None,
    *,
    samples: Mode | None = None,
    variables: Mode | None = None,
    sampled: bool | None = None,
) -> Roles:
    """The assignment that the clues support best. Only between equals does position decide."""
    if sampled not in (None, True, False):
        raise InputError(f"sampled must be True or False, not {sampled!r}.")
    split = None if samples is None else modes.axis(samples)
    clues = _clues(modes, preprocess or Preprocess(), split, variables)

    def strongest(role: int, axis: int) -> tuple[int, str]:
        return max((clue[:2] for clue in clues[role] if axis in clue.axes), default=(0, ""))

    def support(axes: tuple[int, ...]) -> int:
        return sum(
            c.weight for own, at in zip(clues, axes, strict=True) for c in own if at in c.axes
        )

    usable = [axis for axis, length in enumerate(modes.shape) if length > 1]
    axes = max(itertools.permutations(usable, 3), key=support)
    grounds = [strongest(role, axis)[1] for role, axis in enumerate(axes)]
    unfounded = "by its position" if grounds.count("") > 1 else "as the mode that is left"
    if split is None:
        named = _called(modes, _RATERS) + _called(modes, _PERSONS)
        split = next((axis for axis in named if modes.shape[axis] >= LEAST_TO_SPLIT), axes[0])
    if sampled is None:
        sampled = split not in _called(modes, _PLACES)
    cases, measured, occasions = axes
    return Roles(cases, measured, occasions, split, sampled, tuple(g or unfounded for g in grounds))


class _Clue(NamedTuple):
    weight: int
    reason: str
    axes: list[int]


def _clues(
    modes: Modes, preprocess: Preprocess, split: int | None, variables: Mode | None
) -> list[list[_Clue]]:
    """For each role. Scaling is the weakest clue, since a panel is often scaled within judges."""
    centred, scaled = (
        [modes.axis(mode) for mode in given if isinstance(mode, str | int)]
        for given in (preprocess.center, preprocess.scale)
    )
    chosen = [] if variables is None else [modes.axis(variables)]
    parts = [] if preprocess.parts is None else [modes.axis(preprocess.parts)]
    by_name = "by its name"
    return [
        [
            _Clue(4, "as the scores are centred across it", centred),
            _Clue(3, by_name, _called(modes, _PERSONS) + _called(modes, _PLACES)),
            _Clue(1, "as it holds the samples", [] if split is None else [split]),
        ],
        [
            _Clue(100, "as you said", chosen),
            _Clue(4, "as it holds the parts of a composition", parts),
            _Clue(3, by_name, _called(modes, _VARIABLES)),
            _Clue(2, "as the scores are scaled within it", scaled),
        ],
        [_Clue(3, by_name, _called(modes, _OCCASIONS) + _called(modes, _RATERS))],
    ]


def _called(modes: Modes, names: re.Pattern[str]) -> list[int]:
    return [axis for axis, name in enumerate(modes.names) if names.fullmatch(name)]
