"""Made-up fits that between them use every model, constraint and loss, and a study."""

import numpy as np
import pandas as pd
import xarray as xr

import jaxparafac as jp

_rng = np.random.default_rng(11)
_A, _B, _C = (_rng.uniform(0.2, 2, (n, 2)) for n in (6, 5, 4))
_COORDS = {
    "person": ["007", "NA", "é", "=1+1", "bo", "cy"],
    "nm": np.linspace(250.5, 300, 5),
    "day": pd.date_range("2020-01-01", periods=4),
}
CELLS = np.einsum("ir,jr,kr->ijk", _A, _B, _C) + 0.05 * _rng.standard_normal((6, 5, 4))
X = xr.DataArray(CELLS, _COORDS)
HOLED = X.where(_rng.uniform(size=X.shape) > 0.1)
WEIGHTS = _rng.uniform(0.5, 2, X.shape)
SYMMETRIC = jp.covariances(X)
FLOWS = SYMMETRIC + 0.05 * _rng.standard_normal(SYMMETRIC.shape)
COUNTS = _rng.poisson(3 * CELLS.clip(0))
TRAITS = xr.DataArray(_A[:1:-1] @ _B[:3].T, {"person": _COORDS["person"][:1:-1], "trait": [*"xyz"]})
STANDARD = {"preprocess": jp.Preprocess(center=["person"], scale=["nm"])}
JOINT = {"preprocess": jp.Preprocess(center=[("person", "day"), 1], scale=[2])}


def quartic(x, fitted):
    return (x - fitted) ** 4


def _parafac(*constraints):
    return jp.Parafac(2, {axis: c for axis, c in enumerate(constraints) if c is not None})


_FIXED = jp.Fixed(pd.DataFrame(_A, _COORDS["person"])[::-1])
FITS = {
    "parafac": (HOLED, jp.Parafac(2), STANDARD | {"weights": WEIGHTS, "seed": 2**63}),
    "float32": (CELLS, jp.Parafac(2, jp.NonNegative()), {"dtype": "float32", "tol": 1e-6}),
    "pfortab": (X, jp.pfortab(2), JOINT),
    "pfnc": (X, jp.pfnc(2), {}),
    "pfcv": (X, jp.pfcv(["low", "low", "high", "high", "low"]), STANDARD),
    "pfocv": (X, jp.pfocv(2, nonnegative=True), {}),
    "fixed-linear": (X, _parafac(_FIXED, jp.Linear(np.vander(np.arange(5.0), 3))), {}),
    "uncorrelated-pattern": (X, _parafac(jp.Uncorrelated(), jp.Pattern(np.tri(5, 2))), {}),
    "sparse-proportional": (X, _parafac(jp.Sparse(9), None, jp.Proportional()), {}),
    "shapes": (X, _parafac(None, jp.Unimodal(nonnegative=True), jp.Monotone(decreasing=True)), {}),
    "penalties": (X, _parafac(jp.Lasso(0.01), jp.Smooth(0.1), jp.Ridge(0.01)), {}),
    "weighted-pca": (X, jp.WeightedPCA(2), STANDARD),
    "sumpca": (X, jp.SumPCA(2), STANDARD),
    "tucker": (HOLED, jp.Tucker((2, 2, None)), {}),
    "indscal": (SYMMETRIC, jp.Indscal(2, ignore_diagonal=True), {}),
    "dedicom": (FLOWS, jp.Dedicom(2, nonnegative=True), {}),
    "indirect-parafac2": (SYMMETRIC, jp.IndirectParafac2(2), {}),
    "parafac2": (
        [CELLS[: 6 - k % 3, :, k] for k in range(4)],
        jp.Parafac2(2, jp.NonNegative()),
        {},
    ),
    "paratuck2": (X, jp.Paratuck2((2, 1)), {}),
    "linked": ([X, TRAITS], jp.Linked(2, [X.dims, TRAITS.dims], weights=[1, 2]), {}),
    "huber": (HOLED, jp.Parafac(2), {"loss": jp.Huber()}),
    "poisson": (COUNTS, jp.Parafac(2, jp.NonNegative()), {"loss": jp.Poisson()}),
    "own-loss": (X, jp.Parafac(2), {"loss": quartic}),
}


def numbers(fit):
    """What a user can read off a fit, as plain values."""
    fitted = fit.reconstruct(original=True)
    arrays = {
        "measures": [fit.explained, fit.loss, fit.penalty, fit.triple_cosine],
        "fitted": np.concatenate([np.ravel(part) for part in fitted]),
        "start losses": fit.starts["loss"],
        **{f"loadings of {mode}": fit.loadings(mode) for mode in fit.modes},
        **{f"loss by {mode}": fit.fit_per_level(mode)["loss"] for mode in fit.modes[1:]},
        **fit.params,
    }
    return {name: np.asarray(array, float).ravel().tolist() for name, array in arrays.items()}


def words(fit):
    options = "preprocess", "starts", "seed", "tol", "max_sweeps", "screen", "dtype"
    return {
        "labels": {mode: list(map(str, fit.loadings(mode).index)) for mode in fit.modes},
        "settings": {name: repr(getattr(fit.settings, name)) for name in options},
        "statuses": list(fit.starts["status"]),
        "converged": fit.converged,
        "descent": fit.descent and list(fit.descent),
    }


def study(folder, measure):
    def generate(rng, noise):
        return CELLS + noise * rng.standard_normal(CELLS.shape), (_A, _B, _C)

    models = {
        "free": jp.Parafac(2),
        "fixed": _parafac(jp.Fixed(_A), jp.NonNegative()),
        "tucker": jp.Tucker((2, 2, 2)),
        "indscal": jp.Indscal(2),
        "parafac2": jp.Parafac2(2),
    }
    return jp.study(
        generate, models, conditions={"noise": [0.1, 0.5]}, replicates=4, chunk_size=2, starts=3,
        measures={"cosine": measure}, folder=folder, preprocess=jp.Preprocess(scale=[1]),
    )  # fmt: skip
