"""How often default settings give back an exact planted array, for every model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import jaxparafac as jp
from benchmarks.timing import header, row, verdict

ROWS, COLUMNS, SLICES, RANK = 12, 10, 12, 3
_ARRAYS, _MISSING, _TARGET = 100, 0.15, 98
_ERROR = 1e-6
"""The most squared error in a recovered array, hidden cells included, as a share of its own."""
_CLUSTERS = np.arange(COLUMNS) % RANK

Draw = Callable[[Generator, int], np.ndarray]


def signed(rng: Generator, levels: int) -> np.ndarray:
    return rng.standard_normal((levels, RANK))


def positive(rng: Generator, levels: int) -> np.ndarray:
    return rng.uniform(size=(levels, RANK))


def orthonormal(rng: Generator, levels: int) -> np.ndarray:
    return np.linalg.qr(signed(rng, levels))[0]


def signed_rows(rng: Generator, levels: int) -> np.ndarray:
    """Scores without contrast over any observed cells, where PFNC's constraint is taken."""
    return rng.choice([-1, 1], (levels, 1)) * positive(rng, levels)


def clustered(rng: Generator, levels: int) -> np.ndarray:
    return signed(rng, levels) * np.eye(RANK)[_CLUSTERS]


def equal_columns(rng: Generator, levels: int) -> np.ndarray:
    return signed(rng, levels)[:, [0] * RANK]


def ones(rng: Generator, levels: int) -> np.ndarray:
    return np.ones((levels, RANK))


def parafac(a: Draw, b: Draw, c: Draw, rng: Generator) -> np.ndarray:
    return np.einsum("ir,jr,kr->ijk", a(rng, ROWS), b(rng, COLUMNS), c(rng, SLICES))


def tucker(draw: Draw, rng: Generator) -> np.ndarray:
    core = draw(rng, RANK * RANK).reshape(RANK, RANK, RANK)
    a, b, c = (draw(rng, levels) for levels in (ROWS, COLUMNS, SLICES))
    return np.einsum("pqr,ip,jq,kr->ijk", core, a, b, c, optimize=True)


def indscal(weights: Draw, rng: Generator) -> np.ndarray:
    a = signed(rng, COLUMNS)
    return np.einsum("ir,jr,kr->ijk", a, a, weights(rng, SLICES))


def dedicom(saliences: Draw, rng: Generator, *, semidefinite: bool = False) -> np.ndarray:
    a, d, r = signed(rng, COLUMNS), saliences(rng, SLICES), signed(rng, RANK)
    r = _correlations(rng) if semidefinite else r
    return np.einsum("ip,kp,pq,kq,jq->ijk", a, d, r, d, a, optimize=True)


def paratuck2(weights: Draw, rng: Generator) -> np.ndarray:
    a, b, h = signed(rng, ROWS), signed(rng, COLUMNS)[:, :2], signed(rng, RANK)[:, :2]
    d, e = weights(rng, SLICES), weights(rng, SLICES)[:, :2]
    return np.einsum("ip,kp,pq,kq,jq->ijk", a, d, h, e, b, optimize=True)


def parafac2(weights: Draw, rng: Generator) -> list[np.ndarray]:
    f, b = np.linalg.cholesky(_correlations(rng)).T, signed(rng, COLUMNS)
    slices = enumerate(weights(rng, SLICES))
    return [orthonormal(rng, ROWS - k % 3) @ f * c @ b.T for k, c in slices]


def non_negative_parafac2(draw: Draw, rng: Generator) -> list[np.ndarray]:
    """Every slice has the same scores in an order of its own, and the longer ones rows of zeros."""
    scores, b = positive(rng, ROWS - 2) ** 2, draw(rng, COLUMNS)
    slices = enumerate(draw(rng, SLICES))
    return [rng.permutation(np.pad(scores, ((0, k % 3), (0, 0)))) * c @ b.T for k, c in slices]


def linked(rng: Generator) -> list[np.ndarray]:
    a, b, c, e = (signed(rng, levels) for levels in (ROWS, COLUMNS, SLICES, COLUMNS))
    return [np.einsum("ir,jr,kr->ijk", a, b, c), a @ e.T]


def _correlations(rng: Generator) -> np.ndarray:
    return np.corrcoef(signed(rng, 2 * RANK).T)


_NON_NEGATIVE = jp.NonNegative()
CASES: dict[str, tuple[Callable[[], jp.Model], Callable[[Generator], Any]]] = {
    "parafac": (lambda: jp.Parafac(RANK), partial(parafac, signed, signed, signed)),
    "parafac, non-negative": (
        lambda: jp.Parafac(RANK, _NON_NEGATIVE),
        partial(parafac, positive, positive, positive),
    ),
    "pforta": (lambda: jp.pforta(RANK), partial(parafac, orthonormal, signed, signed)),
    "pfortb": (lambda: jp.pfortb(RANK), partial(parafac, signed, orthonormal, signed)),
    "pfortab": (lambda: jp.pfortab(RANK), partial(parafac, orthonormal, orthonormal, signed)),
    "pfnc": (lambda: jp.pfnc(RANK), partial(parafac, signed_rows, positive, positive)),
    "pfcv": (lambda: jp.pfcv(_CLUSTERS), partial(parafac, signed, clustered, signed)),
    "pfocv": (lambda: jp.pfocv(RANK), partial(parafac, signed, clustered, signed)),
    "weighted-pca": (lambda: jp.WeightedPCA(RANK), partial(parafac, signed, signed, equal_columns)),
    "sumpca": (lambda: jp.SumPCA(RANK), partial(parafac, signed, signed, ones)),
    "tucker": (lambda: jp.Tucker((RANK,) * 3), partial(tucker, signed)),
    "tucker, non-negative": (
        lambda: jp.Tucker((RANK,) * 3, nonnegative=True),
        partial(tucker, positive),
    ),
    "linked": (lambda: jp.Linked(RANK, [("a", "b", "c"), ("a", "e")]), linked),
    "indscal": (lambda: jp.Indscal(RANK), partial(indscal, positive)),
    "indscal, signed": (lambda: jp.Indscal(RANK, nonnegative=False), partial(indscal, signed)),
    "dedicom": (lambda: jp.Dedicom(RANK), partial(dedicom, signed)),
    "dedicom, non-negative": (
        lambda: jp.Dedicom(RANK, nonnegative=True),
        partial(dedicom, positive),
    ),
    "indirect-parafac2": (
        lambda: jp.IndirectParafac2(RANK),
        partial(dedicom, signed, semidefinite=True),
    ),
    "paratuck2": (lambda: jp.Paratuck2((RANK, 2)), partial(paratuck2, signed)),
    "parafac2": (lambda: jp.Parafac2(RANK), partial(parafac2, signed)),
    "parafac2, non-negative": (
        lambda: jp.Parafac2(RANK, dict.fromkeys(range(3), _NON_NEGATIVE)),
        partial(non_negative_parafac2, positive),
    ),
}  # fmt: skip


def with_holes(x: Any, share: float, rng: Generator) -> Any:
    if isinstance(x, list):
        return [with_holes(part, share, rng) for part in x]
    return np.where(rng.uniform(size=x.shape) < share, np.nan, x)


def error(truth: Any, fitted: Any) -> float:
    """The squared error of a fit on all the planted cells, as a share of their sum of squares."""
    if not isinstance(truth, list):
        truth, fitted = [truth], [fitted]
    elif not isinstance(fitted, list):
        fitted = [fitted[: len(part), :, k] for k, part in enumerate(truth)]
    errors = sum(np.sum((part - found) ** 2) for part, found in zip(truth, fitted, strict=True))
    return float(errors / sum(np.sum(part**2) for part in truth))


def recovered(name: str, missing: float, starts: int | None = None) -> int:
    build, plant = CASES[name]
    rng = np.random.default_rng(0)
    truths = [plant(rng) for _ in range(_ARRAYS)]
    fits = jp.fit_many(
        [with_holes(truth, missing, rng) for truth in truths], build(), starts=starts
    )
    return sum(error(x, fit.reconstruct()) < _ERROR for x, fit in zip(truths, fits, strict=True))


def main(names: Sequence[str] = tuple(CASES)) -> None:
    header(f"Recovered, of {_ARRAYS}", "Complete", f"{_MISSING:.0%} missing", f"Target {_TARGET}")
    for name in names:
        counts = [recovered(name, missing) for missing in (0, _MISSING)]
        row(name, *counts, verdict(min(counts) >= _TARGET))
