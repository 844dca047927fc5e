"""How often 95% intervals cover the population's solution, for every model.

The population's loadings are the model's own solution for an ideal sample, so they are in the
form that `fit` reports. Where persons are sampled, its cross-products are exactly their expected
values, noise included. Where slices are sampled, it is free of noise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

import jaxparafac as jp
from benchmarks.timing import header, row, verdict
from jaxparafac.results.solution.aligning import Solutions, aligned_parts

LEVELS, RESAMPLES, NOISE = 60, 60, 0.15
FEW_SLICES = 20
"""For the models whose every slice is costly."""
_RNG = np.random.default_rng(0)
B = np.array([[0.8, 0.1], [0.7, 0.3], [0.6, 0.2], [0.2, 0.7], [0.1, 0.8], [0.3, 0.6]])
C = np.array([[1.6, 0.4], [1.2, 0.6], [0.8, 0.9], [0.5, 1.2]])
TRAITS = np.array([[1.0, 0.2], [-0.4, 0.8], [0.5, -0.6]])
OBJECTS = _RNG.standard_normal((6, 2))
CORE = np.array([[[2.0, 0.1], [0.2, 0.6]], [[0.1, -0.3], [0.6, -0.4]]])
PARATUCK2_WEIGHTS = np.hstack(_RNG.uniform(0.3, 2, (2, 2, 6, 2)))[:, :9]

Draw = Callable[[np.random.Generator, bool], Any]
"""From a generator, and whether the sample is to be ideal, the data."""


class Case(NamedTuple):
    model: jp.Model
    draw: Draw
    samples: int
    mode: int = 0
    preprocess: jp.Preprocess | None = None
    options: dict[str, Any] = {}  # noqa: RUF012


def _normal(rng: np.random.Generator, columns: int, ideal: bool) -> np.ndarray:
    drawn = rng.standard_normal((LEVELS, columns))
    return np.linalg.qr(drawn - drawn.mean(axis=0))[0] * np.sqrt(LEVELS) if ideal else drawn


def persons(patterns: np.ndarray, noise: float = NOISE) -> Draw:
    """Each person is a sum of `patterns` with standard normal scores, plus normal noise."""

    def draw(rng: np.random.Generator, ideal: bool) -> np.ndarray:
        mixing = np.vstack([patterns.reshape(len(patterns), -1), noise * np.eye(patterns[0].size)])
        return (_normal(rng, len(mixing), ideal) @ mixing).reshape(-1, *patterns.shape[1:])

    return draw


def slices(middle: list[list[float]], count: int = FEW_SLICES, *, symmetric: bool = True) -> Draw:
    """Each slice is `A D_k middle D_k A'` with uniform saliences, plus normal noise."""

    def draw(rng: np.random.Generator, ideal: bool) -> np.ndarray:
        d = rng.uniform(0.3, 1.5, (count, 2))
        x = np.einsum("ip,kp,pq,kq,jq->ijk", OBJECTS, d, middle, d, OBJECTS)
        noise = NOISE * (not ideal) * rng.standard_normal(x.shape)
        return x + ((noise + noise.transpose(1, 0, 2)) / np.sqrt(2) if symmetric else noise)

    return draw


def _ragged(rng: np.random.Generator, ideal: bool) -> np.ndarray:
    bases = np.linalg.qr(rng.standard_normal((FEW_SLICES, 6, 2)))[0]
    d = rng.uniform(0.5, 3, (FEW_SLICES, 2))
    x = np.einsum("kip,pr,kr,jr->ijk", bases, [[1, 0.3], [0, 1]], d, OBJECTS)
    return x + NOISE / 2 * (not ideal) * rng.standard_normal(x.shape)


def _linked(rng: np.random.Generator, ideal: bool) -> list[np.ndarray]:
    cells = persons(np.hstack([_outer(B, C).reshape(2, -1), TRAITS.T]))(rng, ideal)
    return [cells[:, : -len(TRAITS)].reshape(LEVELS, len(B), len(C)), cells[:, -len(TRAITS) :]]


def _outer(b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.einsum("jr,kr->rjk", b, c)


def cases() -> dict[str, Case]:
    trilinear, standardised = persons(_outer(B, C)), jp.Preprocess(center=[0], scale=[1])
    tucker = np.einsum("pqr,jq,kr->pjk", CORE, np.linalg.qr(B)[0], np.linalg.qr(C)[0])
    d, e = PARATUCK2_WEIGHTS
    paratuck2 = np.einsum("kp,pq,kq,jq->pjk", d, [[1, 0.6], [-0.5, 0.7]], e, OBJECTS)
    correlated = slices([[1, 0.3], [0.3, 1]])
    link = jp.Linked(2, [("person", "item", "time"), ("person", "trait")])
    return {
        "PARAFAC": Case(jp.Parafac(2), trilinear, 100),
        "PARAFAC, standardised": Case(jp.Parafac(2), trilinear, 100, preprocess=standardised),
        "PFORTA": Case(jp.pforta(2), trilinear, 100),
        "Weighted PCA": Case(jp.WeightedPCA(2), persons(_outer(B, C[:, [0, 0]])), 150),
        "SUMPCA": Case(jp.SumPCA(2), persons(_outer(B, np.ones_like(C))), 200),
        "Tucker": Case(jp.Tucker((2, 2, 2)), persons(tucker), 100),
        "Linked": Case(link, _linked, 40),
        "PARATUCK2, 9 slices": Case(jp.Paratuck2((2, 2)), persons(paratuck2), 120),
        "PARATUCK2, 6 slices": Case(jp.Paratuck2((2, 2)), persons(paratuck2[..., :6]), 120),
        "PARAFAC2": Case(jp.Parafac2(2), _ragged, 25, mode=2),
        "PARAFAC2, weights non-negative": Case(
            jp.Parafac2(2, {2: jp.NonNegative()}), _ragged, 25, mode=2
        ),
        "INDSCAL": Case(jp.Indscal(2), slices([[1, 0], [0, 1]], LEVELS), 30, mode=2),
        "DEDICOM": Case(
            jp.Dedicom(2), slices([[1, 0.8], [-0.3, 0.6]], symmetric=False), 120, mode=2
        ),
        "Indirect PARAFAC2": Case(jp.IndirectParafac2(2), correlated, 25, mode=2),
        "Indirect PARAFAC2, non-negative": Case(
            jp.IndirectParafac2(2, nonnegative=True), correlated, 120, mode=2
        ),
    }


def covered(found: jp.Intervals, truth: jp.Fit) -> float:
    """The share of the intervals that hold the truth, leaving out loadings that the model fixes."""
    hits = []
    for mode in found.samples:
        estimate, true = found.fit.loadings(mode).to_numpy(), truth.loadings(mode).to_numpy()
        alike = (estimate / np.linalg.norm(estimate, axis=0)).T @ (
            true / np.linalg.norm(true, axis=0)
        )
        # Order and sign are conventions, so each column meets the true one that is most like it.
        order = linear_sum_assignment(np.abs(alike).round(9), maximize=True)[1]
        true = true[:, order] * np.sign(alike[np.arange(len(order)), order])
        lower, upper = (end.to_numpy() for end in found.interval(mode))
        hits += list(((lower <= true) & (true <= upper))[upper > lower])
    return float(np.mean(hits))


def measure(case: Case) -> np.ndarray:
    """For each sample, the share covered by the bootstrap and by the jackknife."""
    rng, options = np.random.default_rng(1), {"preprocess": case.preprocess, "starts": 4}
    truth = jp.fit(case.draw(rng, True), case.model, **options)
    shares = []
    for seed in range(case.samples):
        x, each = case.draw(rng, False), options | {"mode": case.mode, "seed": seed}
        both = (
            jp.bootstrap(x, case.model, resamples=RESAMPLES, **each),
            jp.jackknife(x, case.model, **each),
        )
        shares.append([covered(found, truth) for found in both])
    return np.array(shares)


def solution_cases() -> dict[str, Case]:
    """For a rotated or derived solution, and for the parts beside the loadings."""
    clusters = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])
    situations = np.kron(np.eye(2), [[0.8], [0.6]])
    core = np.array([[[1.5, 0], [0, 0.2]], [[0, 0.3], [0, 1.0]], [[0, 0], [0.8, 0]]])
    simple = persons(np.einsum("pqr,jq,kr->pjk", core, clusters, situations))
    oblique = persons(_outer(clusters @ [[1.2, 0], [0.4, 0.9]], C[:, [0, 0]]))
    correlated = persons(np.tensordot([[1, 0.5], [0, 0.87]], _outer(B, C), 1))
    usual, derived = cases(), {"derive": jp.covariances}
    return {
        "PARAFAC, fit": usual["PARAFAC, standardised"]._replace(samples=300),
        "Tucker, principal axes": usual["Tucker"]._replace(samples=200),
        "Tucker, joint rotation": Case(
            jp.Tucker((3, 2, 2)), simple, 50, options={"rotate": "joint"}
        ),
        "Weighted PCA, oblimin": Case(
            jp.WeightedPCA(2), oblique, 50, options={"rotate": "oblimin"}
        ),
        "INDSCAL, persons resampled": Case(
            jp.Indscal(2), persons(_outer(B, C)), 100, options=derived
        ),
        "Indirect PARAFAC2, persons resampled": Case(
            jp.IndirectParafac2(2, nonnegative=True), correlated, 50, options=derived
        ),
    }


def covered_by_part(found: jp.Intervals, truth: jp.Fit) -> dict[str, float]:
    """The share covered of the loadings, of each other part, and of the share explained."""

    def solution(fit: jp.Fit) -> Solutions:
        factors = {
            fit.modes.index(mode): fit.loadings(mode).to_numpy()[None] for mode in found.samples
        }
        parts = {name: part[None] for name, part in fit.params.items() if name != "slice_weights"}
        return Solutions(factors, parts)

    alignment = "separate" if "core" in truth.params else "shared"
    true = aligned_parts(solution(found.fit), solution(truth), alignment)
    shares = {"loadings": covered(found, truth)}
    for name, values in (true | {"explained": np.array([truth.explained])}).items():
        lower, upper = map(np.asarray, found.interval(name))
        shares[name] = np.mean(((lower <= values[0]) & (values[0] <= upper))[upper - lower > 1e-9])
    return shares


def measure_solution(case: Case) -> dict[str, np.ndarray]:
    """As `measure`, for each part. Covariances divide by one less than the ideal sample has."""
    rng, options = np.random.default_rng(1), {"preprocess": case.preprocess, "starts": 4}
    ideal = case.draw(rng, True)
    if "derive" in case.options:
        ideal = jp.covariances(ideal) * (LEVELS - 1) / LEVELS
    truth = jp.fit(ideal, case.model, **options)
    truth = truth.rotate(case.options["rotate"]) if "rotate" in case.options else truth
    shares = []
    for seed in range(case.samples):
        x, each = case.draw(rng, False), options | case.options | {"seed": seed}
        both = (
            jp.bootstrap(x, case.model, resamples=RESAMPLES, **each),
            jp.jackknife(x, case.model, **each),
        )
        shares.append([covered_by_part(found, truth) for found in both])
    return {
        part: np.array([[one[part] for one in both] for both in shares]) for part in shares[0][0]
    }


def _row(name: str, shares: np.ndarray, highest: int) -> None:
    means, errors = 100 * shares.mean(axis=0), 100 * shares.std(axis=0, ddof=1) / len(shares) ** 0.5
    cells = (f"{mean:.1f} ± {error:.1f}" for mean, error in zip(means, errors, strict=True))
    row(name, len(shares), *cells, verdict(bool(np.all((means >= 92) & (means <= highest)))))


def main(names: list[str] | None = None) -> None:
    header("Coverage of 95% intervals", "Samples", "Bootstrap", "Jackknife", "92% to 98%")
    for name, case in cases().items():
        if names is None or name in names:
            _row(name, measure(case), 98)
    header("The rest of a solution", "Samples", "Bootstrap", "Jackknife", "92% to 97%")
    for name, case in solution_cases().items():
        if names is None or name in names:
            for part, shares in measure_solution(case).items():
                _row(f"{name}: {part}", shares, 97)
