"""The simulated arrays of the workloads."""

import numpy as np

import jaxparafac as jp


def planted(shape: tuple[int, ...], rank: int, seed: int = 0) -> np.ndarray:
    """Columns with a congruence of 0.7, and noise with 30% of the signal's norm."""
    return jp.simulate(shape, rank, congruence=0.7, noise=0.3, seed=seed).x


def planted_stack(count: int, shape: tuple[int, ...] = (40, 4, 3), rank: int = 2) -> np.ndarray:
    stack = np.empty((count, *shape))
    for seed in range(count):
        stack[seed] = planted(shape, rank, seed)
    return stack


def with_noise(signal: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(signal.shape)
    return signal + share * noise * np.linalg.norm(signal) / np.linalg.norm(noise)


def spectra(missing: float = 0.0) -> np.ndarray:
    """60×100×40 at rank 5: uniform scores, overlapping Gaussian peaks in two modes, 10% noise."""
    rng = np.random.default_rng(0)

    def peaks(length: int) -> np.ndarray:
        centres = rng.permutation(np.linspace(0.25, 0.75, 5))
        return np.exp(-(((np.linspace(0, 1, length)[:, None] - centres) / 0.12) ** 2) / 2)

    signal = np.einsum("ir,jr,kr->ijk", rng.uniform(size=(60, 5)), peaks(100), peaks(40))
    x = with_noise(signal, 0.1, rng)
    return np.where(rng.uniform(size=x.shape) < missing, np.nan, x)


def ragged_slices() -> list[np.ndarray]:
    """50 PARAFAC2 slices of 80 to 120 rows × 30 at rank 4, with planted F and B and 30% noise."""
    rng = np.random.default_rng(0)
    f, b = jp.simulate((4, 30), 4, congruence=0.7).factors
    bases = [np.linalg.qr(rng.standard_normal((n, 4)))[0] for n in rng.integers(80, 121, 50)]
    return [with_noise(p @ f * rng.uniform(0.5, 1.5, 4) @ b.T, 0.3, rng) for p in bases]


def positive_manifold() -> np.ndarray:
    """500×30×6 at rank 4: normal scores, uniform loadings, 30% noise."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((500, 4)), rng.uniform(size=(30, 4)), rng.uniform(size=(6, 4))
    return with_noise(np.einsum("ir,jr,kr->ijk", *factors), 0.3, rng)


def chromatograms(noise: float = 0.3, seed: int = 0) -> list[np.ndarray]:
    """15 runs of 50 times × 30 channels at rank 3: overlapping peaks that shift from run to run."""
    rng = np.random.default_rng(seed)
    times, spectra = np.arange(50.0)[:, None], rng.uniform(size=(30, 3)) ** 2
    centres = np.array([18, 24, 31]) + rng.uniform(-6, 6, (15, 1, 1))
    peaks = np.exp(-(((times - centres) / [3, 4, 3]) ** 2) / 2)
    return [with_noise(run * rng.uniform(0.1, 1.1, 3) @ spectra.T, noise, rng) for run in peaks]
