"""Non-negative Tucker beside TensorLy's `non_negative_tucker_hals`, from as many starts."""

import warnings

import numpy as np
import tensorly as tl
from tensorly.decomposition import non_negative_tucker_hals

import jaxparafac as jp
from benchmarks.arrays import with_noise
from benchmarks.timing import header, row, timed, verdict, warm_time

RANKS, STARTS = (4, 4, 3), 16


def planted() -> np.ndarray:
    """40×50×30: uniform scores, Gaussian peaks in two modes, a half-empty core, 10% noise."""
    rng = np.random.default_rng(0)

    def peaks(length: int, count: int) -> np.ndarray:
        centres = np.linspace(0.2, 0.8, count)
        return np.exp(-(((np.linspace(0, 1, length)[:, None] - centres) / 0.1) ** 2) / 2)

    bases = rng.uniform(size=(40, RANKS[0])), peaks(50, RANKS[1]), peaks(30, RANKS[2])
    core = rng.uniform(size=RANKS) * (rng.uniform(size=RANKS) < 0.5)
    return with_noise(np.einsum("pqr,ip,jq,kr->ijk", core, *bases, optimize=True), 0.1, rng)


def peer(x: np.ndarray, seed: int) -> float:
    """One start with the quicker of its core updates, stopped by the rule of the other peers."""
    options = {"algorithm": "active_set", "tol": 1.5e-10, "n_iter_max": 2000}
    found = non_negative_tucker_hals(x, list(RANKS), init="random", random_state=seed, **options)
    return float(np.sum((x - tl.tucker_to_tensor(found)) ** 2))


def main() -> None:
    warnings.simplefilter("ignore")
    x, model = planted(), jp.Tucker(RANKS, nonnegative=True)
    theirs, best = timed(lambda: min(peer(x, seed) for seed in range(STARTS)))
    _, ours, fits = warm_time(lambda seed: jp.fit(x, model, starts=STARTS, seed=seed))
    loss = max(fit.loss for fit in fits)
    header(
        "Non-negative Tucker",
        "TensorLy (s)",
        "Ours (s)",
        "Ratio",
        "Its loss",
        "Our loss",
        "Target 20×",
    )
    row(
        f"40×50×30, ranks {RANKS}, {STARTS} starts",
        f"{theirs:.3g}",
        f"{ours:.3g}",
        f"{theirs / ours:.0f}×",
        f"{best:.7g}",
        f"{loss:.7g}",
        verdict(theirs / ours >= 20 and loss <= best * (1 + 1e-6)),
    )
