"""How often `analyze` names the rank and the family that were planted. It is not timed.

If ADVICE_RECORD names a file, each outcome is kept there, and a run that was stopped goes on.
"""

import itertools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

import jaxparafac as jp
from benchmarks.arrays import with_noise
from benchmarks.timing import header, row, verdict
from jaxparafac.models.named import name_of

SCORES = jp.Preprocess(center=[0], scale=[1])
# Each shape has one rank and one core, so that few programs are compiled.
SIZES = {(40, 6, 2): (2, (3, 2, 2)), (30, 8, 12): (3, (3, 3, 3)), (60, 12, 5): (4, (4, 3, 2))}
SPECTRA, SPECTRAL_RANKS = (14, 25, 12), (3, 4)
NOISE, SPECTRAL_NOISE = (0.1, 0.3, 0.6), (0.002, 0.01, 0.03)
FAMILIES = "PARAFAC", "Weighted PCA", "clustered", "positive manifold", "Tucker"
PANEL, PANEL_MODES = (10, 10, 7), ("product", "attribute", "judge")
PANEL_RANKS, PANEL_NOISE = (2, 2, 3, 3), (0.3, 0.6)
NOISY = 1.0
"""A panel with as much noise as signal is at the edge of what seven judges can confirm."""
ROUNDS = 3
FIRST_SEED = 5000
"""The rules were developed on lower seeds."""
_NOISE_ARRAYS = 2


class Case(NamedTuple):
    family: str
    shape: tuple[int, ...]
    rank: int | None
    noise: float
    seed: int


class Outcome(NamedTuple):
    rank_right: bool
    family_right: bool
    recommended: str


def cases(first_seed: int) -> Iterator[Case]:
    """One round of the design."""
    seeds = itertools.count(first_seed)
    for shape, (rank, core) in SIZES.items():
        for family, noise in itertools.product(FAMILIES, NOISE):
            seed = next(seeds)
            own = {"PARAFAC": 1 + seed % 4, "Tucker": max(core)}.get(family, rank)
            yield Case(family, shape, own, noise, seed)
        for _ in range(_NOISE_ARRAYS):
            yield Case("pure noise", shape, None, 1.0, next(seeds))
    panels = [*itertools.product(PANEL_RANKS, PANEL_NOISE), (2, NOISY), (3, NOISY)]
    for family, (rank, noise) in itertools.product(FAMILIES[:2], panels):
        yield Case(family, PANEL, rank, noise, next(seeds))
    for _ in range(_NOISE_ARRAYS):
        yield Case("pure noise", PANEL, None, 1.0, next(seeds))
    for rank, noise in itertools.product(SPECTRAL_RANKS, SPECTRAL_NOISE):
        yield Case("spectra", SPECTRA, rank, noise, next(seeds))


def planted(case: Case) -> np.ndarray:
    """Nothing is redrawn, so some arrays come out close to another family, or to a lower rank."""
    family, shape, rank, noise, seed = case
    rng = np.random.default_rng(seed)
    if rank is None:
        return rng.standard_normal(shape)
    if family == "Tucker":
        ranks = SIZES[shape][1]
        bases = [
            np.linalg.qr(rng.standard_normal(size))[0] for size in zip(shape, ranks, strict=True)
        ]
        signal = np.einsum("pqr,ip,jq,kr->ijk", rng.standard_normal(ranks), *bases, optimize=True)
        return with_noise(signal, noise, rng)
    a, b, c = (rng.standard_normal((length, rank)) for length in shape)
    sizes = np.linspace(1, 0.6, rank)
    if family == "Weighted PCA":
        c = np.repeat(rng.uniform(0.5, 1.5, (shape[2], 1)), rank, axis=1)
    elif family == "clustered":
        b = np.eye(rank)[np.arange(shape[1]) % rank] * rng.uniform(0.6, 1, b.shape)
    elif family == "positive manifold":
        a = _positively_correlated(a.shape, rng)
        b, c = rng.exponential(size=b.shape), rng.exponential(size=c.shape)
    elif family == "spectra":
        a, b, c = rng.uniform(0.1, 1.1, a.shape), *(_peaks(n, rank, rng) for n in shape[1:])
        sizes[-1] = 0.08
    a, b, c = (factor / np.linalg.norm(factor, axis=0) for factor in (a, b, c))
    return with_noise(np.einsum("ir,jr,kr->ijk", a * sizes, b, c), noise, rng)


def _positively_correlated(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Scores that correlate 0.3 in the sample itself, which is otherwise no positive manifold."""
    scores = rng.standard_normal(shape)
    basis = np.linalg.qr(scores - scores.mean(axis=0))[0]
    return basis @ np.linalg.cholesky(0.3 + 0.7 * np.eye(shape[1])).T


def _peaks(length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    centres = rng.permutation(np.linspace(0.2, 0.8, count)) + rng.uniform(-0.04, 0.04, count)
    widths = rng.uniform(0.1, 0.16, count)
    return np.exp(-0.5 * ((np.linspace(0, 1, length)[:, None] - centres) / widths) ** 2)


def analysed(case: Case) -> jp.Analysis:
    if case.shape == PANEL:  # Its attributes share one rating scale, so they are not scaled.
        panel = xr.DataArray(planted(case), dims=PANEL_MODES)
        return jp.analyze(panel, preprocess=jp.Preprocess(center=["product"]))
    return jp.analyze(planted(case), preprocess=None if case.family == "spectra" else SCORES)


def family_of(found: jp.Analysis) -> str:
    """The orthogonal models belong to no planted family."""
    model, rank = found.recommended, found.rank
    if model is None or rank is None:
        return "pure noise"
    families = {
        jp.Parafac(rank): "PARAFAC",
        jp.WeightedPCA(rank): "Weighted PCA",
        jp.pfocv(rank): "clustered",
        jp.pfnc(rank): "positive manifold",
        jp.Parafac(rank, jp.NonNegative()): "spectra",
    }
    return "Tucker" if isinstance(model, jp.Tucker) else families.get(model, "orthogonal")


def outcome_of(case: Case, found: jp.Analysis) -> Outcome:
    if found.recommended is None:
        return Outcome(case.rank is None, case.rank is None, "nothing")
    right = found.rank == case.rank, family_of(found) == case.family
    return Outcome(*right, name_of(found.recommended))


def main() -> None:
    record = Path(os.environ.get("ADVICE_RECORD", os.devnull))
    lines = record.read_text().splitlines() if record.exists() else []
    known = {seed: Outcome(*outcome) for seed, *outcome in map(json.loads, lines)}
    # An odd step, since the seed also decides PARAFAC's rank.
    design = [case for turn in range(ROUNDS) for case in cases(FIRST_SEED + 101 * turn)]
    for shape in [*SIZES, PANEL, SPECTRA]:
        for case in (case for case in design if case.shape == shape and case.seed not in known):
            known[case.seed] = outcome_of(case, analysed(case))
            with record.open("a") as file:
                print(json.dumps([case.seed, *known[case.seed]]), file=file)
        jax.clear_caches()  # The programs of every shape would exhaust the process's memory maps.
    tabulate({case: known[case.seed] for case in design})


def group_of(case: Case) -> str:
    if case.shape != PANEL:
        return case.family
    return "sensory panel, 100% noise" if case.noise == NOISY else "sensory panel"


def tabulate(outcomes: dict[Case, Outcome]) -> None:
    right = {case: outcome[:2] for case, outcome in outcomes.items() if case.rank}
    header("Planted", "Arrays", "Rank right", "Family right")
    for group in dict.fromkeys(map(group_of, right)):
        own = [pair for case, pair in right.items() if group_of(case) == group]
        row(group, len(own), *np.sum(own, axis=0))
    usual = [pair for case, pair in right.items() if case.noise < NOISY]
    silent = [outcome.family_right for case, outcome in outcomes.items() if not case.rank]
    header("`analyze`", "Arrays", "Ours", "Target", "")
    for name, hits, target in [
        ("Rank right, up to 60% noise", [rank for rank, _ in usual], 0.95),
        ("Family right, up to 60% noise", [family for _, family in usual], 0.92),
        ("Rank right, all", [rank for rank, _ in right.values()], 0.95),
        ("Family right, all", [family for _, family in right.values()], 0.92),
        ("No recommendation for noise", silent, 0.95),
    ]:
        share = np.mean(hits)
        row(name, len(hits), f"{share:.1%}", f"at least {target:.0%}", verdict(share >= target))
    header("Failed", "Shape", "Rank", "Noise", "Seed", "Recommended")
    for case, (*hits, model) in outcomes.items():
        if not all(hits):
            row(case.family, "×".join(map(str, case.shape)), *case[2:], model)
