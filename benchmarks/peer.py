"""One start of a peer at its fastest. Each function returns the residual sum of squares."""

import time

import numpy as np
import tensorly as tl
from tensorly import decomposition
from tensorly.parafac2_tensor import parafac2_to_slices

_OPTIONS = {"init": "random", "tol": 1.5e-10, "n_iter_max": 2000}


def parafac(x: np.ndarray, rank: int, seed: int, seconds: float | None = None) -> float:
    missing = np.isnan(x)
    mask, cells = (1.0 - missing, np.nan_to_num(x)) if missing.any() else (None, x)
    options = _OPTIONS | {"linesearch": True, "mask": mask, "random_state": seed}
    if seconds is not None:
        end = time.perf_counter() + seconds
        options |= {"return_errors": True, "callback": lambda *_: time.perf_counter() > end}
    found = decomposition.parafac(cells, rank, **options)
    found = found if seconds is None else found[0]
    return _loss(x, tl.cp_to_tensor(found))


def non_negative(x: np.ndarray, rank: int, seed: int) -> float:
    found = decomposition.non_negative_parafac_hals(x, rank, random_state=seed, **_OPTIONS)
    return _loss(x, tl.cp_to_tensor(found))


def non_negative_by_tensortools(x: np.ndarray, rank: int, seconds: float) -> float:
    import tensortools

    missing = np.isnan(x)
    options = {"tol": _OPTIONS["tol"], "max_iter": 2000, "max_time": seconds, "verbose": False}
    mask = ~missing if missing.any() else None
    found = tensortools.ncp_hals(np.nan_to_num(x), rank, mask, random_state=0, **options)
    return _loss(x, found.factors.full())


def tucker(x: np.ndarray, ranks: tuple[int, ...], seed: int) -> float:
    found = decomposition.tucker(x, list(ranks), random_state=seed, **_OPTIONS)
    return _loss(x, tl.tucker_to_tensor(found))


def parafac2(slices: list[np.ndarray], rank: int, seed: int) -> float:
    found = decomposition.parafac2(slices, rank, linesearch=True, random_state=seed, **_OPTIONS)
    return sum(map(_loss, slices, parafac2_to_slices(found)))


def _loss(x: np.ndarray, fitted: np.ndarray) -> float:
    return float(np.nansum((x - fitted) ** 2))
