"""PARAFAC2 with every mode non-negative, timed beside MatCoupLy."""

import numpy as np
from threadpoolctl import threadpool_limits

import jaxparafac as jp
from benchmarks import arrays
from benchmarks.timing import header, row, timed, verdict, warm_time

_RANK, _STARTS, _TARGET = 3, 8, 20


def matcouply(slices: list[np.ndarray], seed: int) -> float:
    """One start with its default tolerances, and as many iterations as ours may make."""
    from matcouply.decomposition import parafac2_aoadmm

    found = parafac2_aoadmm(slices, _RANK, non_negative=True, n_iter_max=2000, random_state=seed)
    pairs = zip(slices, found.to_matrices(), strict=True)
    return float(sum(np.sum((matrix - fitted) ** 2) for matrix, fitted in pairs))


def main() -> None:
    slices = arrays.chromatograms()
    model = jp.Parafac2(_RANK, dict.fromkeys(range(3), jp.NonNegative()))
    with threadpool_limits(1):
        theirs, best = timed(lambda: min(matcouply(slices, seed) for seed in range(_STARTS)))
    _, ours, fits = warm_time(lambda seed: jp.fit(slices, model, starts=_STARTS, seed=seed))
    loss = max(fit.loss for fit in fits)
    header("Workload", "MatCoupLy (s)", "Ours (s)", "Ratio", "Target", "Their loss", "Our loss", "")
    row(
        "non-negative PARAFAC2",
        f"{theirs:.3g}",
        f"{ours:.3g}",
        f"{theirs / ours:.0f}×",
        f"{_TARGET}×",
        f"{best:.8g}",
        f"{loss:.8g}",
        verdict(theirs / ours >= _TARGET and loss <= best * (1 + 1e-6)),
    )
