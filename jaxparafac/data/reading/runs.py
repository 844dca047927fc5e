"""Runs, or batches, that each have rows of their own, as the slices that PARAFAC2 takes.

Rows are then matched by their place in the run and not by their label, short runs end in rows of
NaN, and the labels are kept beside the array as its stamps.
"""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.columns import Column, Labels, combinations
from jaxparafac.data.reading.levels.sorting import rankings
from jaxparafac.data.reading.messages import listing, note, quoted
from jaxparafac.data.reading.text.numerals import is_fraction, is_number, to_number

_CLOCK = re.compile(r"time|stamp|clock|retention|elapsed|^(t|rt|scan|min|minutes|seconds)$", re.I)
# A few dates of its own make a person's visits, and not a run.
_SHORTEST_RUN = 8
# One mistyped stamp should not decide how a whole file is read.
_MOSTLY = 0.85


def names_clock(name: str) -> bool:
    return bool(_CLOCK.search(name))


def are_times(labels: Labels, name: str = "") -> bool:
    """Whole numbers may as well identify persons, so those need a name that speaks of time."""
    texts = [str(label) for label in labels]
    numbers = list(filter(is_number, texts))
    if len(numbers) < _MOSTLY * len(texts):
        return any(":" in text for text in texts) and len(rankings(labels)) == 1
    return names_clock(name) or any(map(is_fraction, numbers))


def shared_stamps(times: Column, runs: Column) -> float:
    """The typical share of a run's stamps that the next run has too, of the shorter of the two."""
    own = _by_run(times, runs)
    shares = [len(np.intersect1d(*pair)) / min(map(len, pair)) for pair in pairwise(own)]
    return float(np.median(shares)) if shares else 1.0


def have_own_stamps(times: Column, runs: Column) -> bool:
    """Whether the runs are long, share few of their labels, and give them in rising order."""
    lengths = [len(own) for own in _by_run(times, runs)]
    if np.median(lengths) < _SHORTEST_RUN or shared_stamps(times, runs) >= 0.5:
        return False
    ways = rankings(times.levels)
    numbers = [to_number(str(label).replace(",", "."), ".") for label in times.levels]
    keys = ways[0] if len(ways) == 1 else np.array(numbers, dtype=float)
    first = np.sort(np.unique(combinations([runs, times]), return_index=True)[1])
    rows = first[np.argsort(runs.codes[first], kind="stable")]
    steps = keys[times.codes[rows]]
    return bool(np.mean((steps[1:] > steps[:-1])[np.diff(runs.codes[rows]) == 0]) >= _MOSTLY)


def note_runs(times: Column, mode: str) -> None:
    note(
        f"Each level of {quoted(mode)} has time stamps of its own ({listing(times.levels, most=3)}"
        "), so its rows are numbered from its start, as PARAFAC2 needs them. Set the runs option "
        f"to {quoted(mode)} to confirm this, or to 'none' to match the rows by their labels."
    )


def numbered_rows(times: Column, runs: Column) -> tuple[Column, np.ndarray]:
    """Each row's place in its run, and the stamp at each place of each run.

    Numbers and dates are sorted; other labels stay in the order of the rows.
    """
    moments = combinations([runs, times])
    first = np.unique(moments, return_index=True)[1]
    keys = times.levels if times.numbers is None else times.numbers
    ways = rankings(keys if times.ranks is None else times.ranks)
    order = np.argsort(ways[0][times.codes[first]] if len(ways) == 1 else first, kind="stable")
    places = np.empty_like(order)
    places[order] = occurrences(runs.codes[first[order]])
    labels = _as_stamps(times.levels)
    blank = np.nan if labels.dtype.kind == "f" else ""
    stamps = np.full((places.max() + 1, len(runs.levels)), blank, labels.dtype)
    stamps[places, runs.codes[first]] = labels[times.codes[first]]
    return Column(np.arange(len(stamps)), places[moments]), stamps


def occurrences(keys: np.ndarray) -> np.ndarray:
    """For each key, how often it came before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def padded(data: Labelled, stamps: np.ndarray) -> Labelled:
    """`data`, whose rows are labelled by place, with its stamps and with NaN beyond each run."""
    data = data.take(np.argsort(data.levels[0].astype(int)), axis=0)
    values = np.where(within_runs(stamps)[:, None], data.values, np.nan)
    return Labelled(values, data.modes, (np.arange(len(values)), *data.levels[1:]), stamps)


def with_rows(data: Labelled, kept: np.ndarray) -> Labelled:
    """Runs with only the `kept` places of each, moved up to its start."""
    assert data.stamps is not None, "only runs have places"
    order = np.argsort(~kept, axis=0, kind="stable")[: kept.sum(axis=0).max()]
    stamps = np.where(kept, data.stamps, np.nan if data.stamps.dtype.kind == "f" else "")
    values = np.take_along_axis(data.values, order[:, None], axis=0)
    rows = Labelled(values, data.modes, (np.arange(len(order)), *data.levels[1:]))
    return padded(rows, np.take_along_axis(stamps, order, axis=0))


def within_runs(stamps: np.ndarray) -> np.ndarray:
    """Which places of each run hold a row."""
    return ~np.isnan(stamps) if stamps.dtype.kind == "f" else stamps != ""


def _by_run(times: Column, runs: Column) -> list[np.ndarray]:
    count = len(times.levels)
    run, time = np.divmod(np.unique(runs.codes.astype(np.int64) * count + times.codes), count)
    return np.split(time, np.flatnonzero(np.diff(run)) + 1)


def _as_stamps(labels: Labels) -> np.ndarray:
    texts = [str(label) for label in labels]
    for mark in ".," if all(map(is_number, texts)) else "":
        if None not in (numbers := [to_number(text, mark) for text in texts]):
            return np.array(numbers)
    return np.array(texts)
