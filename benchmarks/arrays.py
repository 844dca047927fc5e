"""The simulated arrays of the workloads."""

import numpy as np

import jaxparafac as jp


def planted(shape: tuple[int, ...], rank: int, seed: int = 0) -> np.ndarray:
    """Columns with a congruence of 0.7, and noise with 30% of the signal's norm."""
    return jp.simulate(shape, rank, congruence=0.7, noise=0.3, seed=seed).x


def planted_stack(count: int, seed: int = 0) -> np.ndarray:
    """Arrays of 40×4×3 at rank 2."""
    stack = np.empty((count, 40, 4, 3))
    for index in range(count):
        stack[index] = planted((40, 4, 3), 2, seed * count + index)
    return stack


def with_noise(signal: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    noise = rng.standard_normal(signal.shape)
    return signal + share * noise * np.linalg.norm(signal) / np.linalg.norm(noise)


def spectra(missing: float = 0.0, seed: int = 0) -> np.ndarray:
    """60×100×40 at rank 5: uniform scores, overlapping Gaussian peaks in two modes, 10% noise."""
    rng = np.random.default_rng(seed)

    def peaks(length: int) -> np.ndarray:
        centres = rng.permutation(np.linspace(0.25, 0.75, 5))
        return np.exp(-(((np.linspace(0, 1, length)[:, None] - centres) / 0.12) ** 2) / 2)

    signal = np.einsum("ir,jr,kr->ijk", rng.uniform(size=(60, 5)), peaks(100), peaks(40))
    x = with_noise(signal, 0.1, rng)
    return np.where(rng.uniform(size=x.shape) < missing, np.nan, x)


def ragged_slices(seed: int = 0) -> list[np.ndarray]:
    """50 PARAFAC2 slices of 80 to 120 rows × 30 at rank 4, with planted F and B and 30% noise."""
    rng = np.random.default_rng(seed)
    f, b = jp.simulate((4, 30), 4, congruence=0.7, seed=seed).factors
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


def fluorescence() -> np.ndarray:
    """150×100×45: six fluorophores, correlated log-normal amounts, 3% noise, scatter removed."""
    rng = np.random.default_rng(0)
    emission, excitation = np.linspace(300, 598, 100), np.linspace(240, 460, 45)

    def peaks(axis: np.ndarray, centres: list[int], widths: list[int]) -> np.ndarray:
        return np.exp(-(((axis[:, None] - centres) / widths) ** 2) / 2)

    amounts = np.exp(0.4 * rng.standard_normal((150, 1)) + 0.4 * rng.standard_normal((150, 6)))
    signal = np.einsum(
        "ir,jr,kr->ijk",
        amounts,
        peaks(emission, [330, 355, 400, 430, 470, 510], [20, 25, 30, 35, 40, 40]),
        peaks(excitation, [270, 285, 310, 335, 360, 390], [15, 18, 22, 25, 30, 32]),
    )
    light, raman = emission[:, None], 1 / (1 / excitation - 3400e-7)
    scatter = (
        (light < excitation + 15) | (abs(light - 2 * excitation) < 20) | (abs(light - raman) < 8)
    )
    return np.where(scatter, np.nan, with_noise(signal, 0.03, rng))


def neurons() -> np.ndarray:
    """200×150×300 Poisson counts: 12 sparse ensembles, each with a time course and trial gains."""
    rng = np.random.default_rng(0)
    cells = rng.gamma(2, 1, (200, 12)) * (rng.uniform(size=(200, 12)) < 0.2)
    courses = np.exp(-(((np.arange(150)[:, None] - rng.uniform(10, 140, 12)) / 12) ** 2) / 2)
    rates = np.einsum("ir,jr,kr->ijk", cells, courses, rng.gamma(2, 0.5, (300, 12)), optimize=True)
    return rng.poisson(rates).astype(float)


def indian_pines() -> np.ndarray:
    from tensorly.datasets import load_indian_pines

    return np.array(load_indian_pines().tensor, float)
