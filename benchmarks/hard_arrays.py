"""Whether default fits reach the optimum of the planted loadings, and warn only when due."""

import itertools
import warnings
from collections.abc import Callable, Iterator

import numpy as np

import jaxparafac as jp
from benchmarks.timing import header, row, verdict

Planted = tuple[np.ndarray, list[np.ndarray]]


def array(factors: list[np.ndarray]) -> np.ndarray:
    return np.einsum("ir,jr,kr->ijk", *factors)


def unit_factors(draw: Callable[..., np.ndarray], length: int) -> list[np.ndarray]:
    return [one / np.linalg.norm(one, axis=0) for one in draw(size=(3, length, 3))]


def weak() -> Iterator[Planted]:
    """The third component is about as large as the largest that the noise holds."""
    for length, seed in itertools.product((40, 70, 100), range(16)):
        rng = np.random.default_rng([1, length, seed])
        factors = unit_factors(rng.normal, length)
        factors[0] *= np.sqrt(length) * np.array([24, 12, rng.uniform(2.4, 3.4)])
        yield array(factors) + rng.normal(size=(length,) * 3), factors


def collinear() -> Iterator[Planted]:
    for congruence, noise, seed in itertools.product((0.9, 0.99, 0.999), (1e-6, 1e-4), range(10)):
        x, factors = jp.simulate((12, 12, 12), 3, congruence=congruence, noise=noise, seed=seed)
        yield x, list(factors)


def tiny() -> Iterator[Planted]:
    for size, noise, seed in itertools.product((1e-3, 1e-4, 1e-5), (0, 1e-4), range(8)):
        rng = np.random.default_rng([3, seed])
        factors = unit_factors(rng.uniform if seed % 2 else rng.normal, 12)
        factors[0] *= [1, size**0.5, size]
        yield array(factors) + noise * size * rng.normal(size=(12, 12, 12)), factors


def mostly_missing() -> Iterator[Planted]:
    for share, noise, seed in itertools.product((0.9, 0.95), (0, 0.05), range(12)):
        rng = np.random.default_rng([4, seed])
        factors = unit_factors(rng.normal, 24)
        x = array(factors) + noise * rng.normal(size=(24, 24, 24)) * (3 / 24**3) ** 0.5
        yield np.where(rng.uniform(size=x.shape) < share, np.nan, x), factors


def fitted(x: np.ndarray, model: jp.Model, **options: object) -> tuple[jp.Fit, list[str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = jp.fit(x, model, progress=False, **options)
    return fit, [one.category.__name__ for one in caught]


def outcome(x: np.ndarray, factors: list[np.ndarray]) -> str:
    """A miss counts only if 32 plain, unscreened starts do reach the planted start's optimum."""
    model = jp.Parafac(3)
    goal = fitted(x, model, init=factors)[0].loss * (1 + 1e-6) + 1e-20 * np.nansum(x**2)
    fit, warned = fitted(x, model)
    if fit.loss <= goal:
        return "reached"
    is_reachable = fitted(x, model, solver=jp.ALS(memory=0))[0].loss <= goal
    return ("missed" if is_reachable else "beyond") + (", with a warning" if warned else ", silent")


def sound() -> Iterator[tuple[np.ndarray, jp.Model]]:
    """Well-separated components at their true rank, with and without missing cells."""
    models = jp.Parafac(3), jp.Parafac(3, jp.NonNegative()), jp.pforta(3), jp.Tucker((3, 3, 3))
    for model, missing, noise, seed in itertools.product(
        models, (0, 0.2), (0, 0.1, 0.4), range(10)
    ):
        rng = np.random.default_rng([5, seed])
        factors = [rng.gamma(0.7, size=(length, 3)) for length in (32, 12, 8)]
        if model == jp.pforta(3):
            factors[0] = np.linalg.qr(rng.normal(size=(32, 3))).Q
        x = array([factor / np.linalg.norm(factor, axis=0) for factor in factors])
        x += noise * x.std() * rng.normal(size=x.shape)
        yield np.where(rng.uniform(size=x.shape) < missing, np.nan, x), model


def main(
    kinds: tuple[Callable[[], Iterator[Planted]], ...] = (weak, collinear, tiny, mostly_missing),
) -> None:
    header("Arrays", "Count", "Reached", "Others", "")
    for kind in kinds:
        found = [outcome(*planted) for planted in kind()]
        others = {word: found.count(word) for word in sorted(set(found) - {"reached"})}
        reachable = sum(not word.startswith("beyond") for word in found)
        is_met = found.count("reached") >= 0.98 * reachable and "missed, silent" not in others
        row(
            kind.__name__.replace("_", " "),
            len(found),
            found.count("reached"),
            others or "",
            verdict(is_met),
        )
    warned = [fitted(*case)[1] for case in sound()]
    header("Sound fits", "With a warning", "Kinds", "")
    count = sum(map(bool, warned))
    row(
        len(warned), count, sorted({*itertools.chain(*warned)}), verdict(count < 0.02 * len(warned))
    )
