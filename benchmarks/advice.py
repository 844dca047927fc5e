"""How often `analyze` names the rank and the family that were planted. It is not timed."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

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
FIRST_SEED = 1000
"""The rules were developed on lower seeds."""
_NOISE_ARRAYS = 5


class Case(NamedTuple):
    family: str
    shape: tuple[int, ...]
    rank: int | None
    noise: float
    seed: int


def cases(first_seed: int) -> Iterator[Case]:
    seeds = itertools.count(first_seed)
    for shape, (rank, core) in SIZES.items():
        for family, noise in itertools.product(FAMILIES, NOISE):
            seed = next(seeds)
            own = {"PARAFAC": 1 + seed % 4, "Tucker": max(core)}.get(family, rank)
            yield Case(family, shape, own, noise, seed)
        for _ in range(_NOISE_ARRAYS):
            yield Case("pure noise", shape, None, 1.0, next(seeds))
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
        a += 0.6 * rng.standard_normal((shape[0], 1))
        b, c = rng.exponential(size=b.shape), rng.exponential(size=c.shape)
    elif family == "spectra":
        a, b, c = rng.uniform(0.1, 1.1, a.shape), *(_peaks(n, rank, rng) for n in shape[1:])
        sizes[-1] = 0.08
    a, b, c = (factor / np.linalg.norm(factor, axis=0) for factor in (a, b, c))
    return with_noise(np.einsum("ir,jr,kr->ijk", a * sizes, b, c), noise, rng)


def _peaks(length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    centres = rng.permutation(np.linspace(0.2, 0.8, count)) + rng.uniform(-0.04, 0.04, count)
    widths = rng.uniform(0.1, 0.16, count)
    return np.exp(-0.5 * ((np.linspace(0, 1, length)[:, None] - centres) / widths) ** 2)


def analysed(case: Case) -> jp.Analysis:
    return jp.analyze(planted(case), preprocess=None if case.family == "spectra" else SCORES)


def family_of(found: jp.Analysis) -> str:
    """SUMPCA is a Weighted PCA. The orthogonal models belong to no planted family."""
    model, rank = found.recommended, found.rank
    if model is None or rank is None:
        return "pure noise"
    families = {
        jp.Parafac(rank): "PARAFAC",
        jp.WeightedPCA(rank): "Weighted PCA",
        jp.SumPCA(rank): "Weighted PCA",
        jp.pfocv(rank): "clustered",
        jp.pfnc(rank): "positive manifold",
        jp.Parafac(rank, jp.NonNegative()): "spectra",
    }
    return "Tucker" if isinstance(model, jp.Tucker) else families.get(model, "orthogonal")


def outcome_of(case: Case, found: jp.Analysis) -> tuple[bool, bool, str]:
    """Whether the rank is right, whether the family is, and what was recommended."""
    if found.recommended is None:
        return case.rank is None, case.rank is None, "nothing"
    return found.rank == case.rank, family_of(found) == case.family, name_of(found.recommended)


def main() -> None:
    outcomes = {}
    design = list(cases(FIRST_SEED))
    for shape in [*SIZES, SPECTRA]:
        for case in (case for case in design if case.shape == shape):
            outcomes[case] = outcome_of(case, analysed(case))
        jax.clear_caches()  # The programs of every shape would exhaust the process's memory maps.
    tabulate(outcomes)


def tabulate(outcomes: dict[Case, tuple[bool, bool, str]]) -> None:
    header("Planted", "Arrays", "Rank right", "Family right")
    for family in (*FAMILIES, "spectra"):
        own = [outcome[:2] for case, outcome in outcomes.items() if case.family == family]
        row(family, len(own), *np.sum(own, axis=0))
    ranks, families = np.mean([o[:2] for case, o in outcomes.items() if case.rank], axis=0)
    silent = np.mean([outcome[1] for case, outcome in outcomes.items() if not case.rank])
    header("`analyze`", "Ours", "Target", "")
    for name, share, target in [
        ("Rank right", ranks, 0.9),
        ("Family right", families, 0.85),
        ("No recommendation for noise", silent, 0.95),
    ]:
        row(name, f"{share:.1%}", f"at least {target:.0%}", verdict(share >= target))
    header("Failed", "Shape", "Rank", "Noise", "Seed", "Recommended")
    for case, (*right, model) in outcomes.items():
        if not all(right):
            row(case.family, "×".join(map(str, case.shape)), *case[2:], model)
