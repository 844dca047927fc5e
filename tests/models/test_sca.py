"""The four simultaneous component models, against planted slices and a solver in NumPy."""

import numpy as np
import pytest
from scipy.linalg import polar

import jaxparafac as jp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::jaxparafac.LocalOptimumWarning"),
]
SIZES = (8, 40, 15, 23, 11, 30)
CORRELATED = np.linalg.cholesky([[1, 0.5], [0.5, 1]]).T


def planted(kind, noise=0.0):
    """Slices, their loadings, and their components' standard deviations, of pooled size one."""
    rng = np.random.default_rng(0)
    b, c = rng.normal(size=(5, 2)), rng.uniform(0.4, 2, (6, 2)) ** (kind != "ecp")
    c /= np.sqrt(np.average(c**2, axis=0, weights=SIZES))
    slices = []
    for rows, spreads in zip(SIZES, c, strict=True):
        free = rng.normal(size=(rows, 2))
        scores = free if kind == "p" else polar(free)[0] * np.sqrt(rows)
        scores = scores if kind == "ind" else scores @ CORRELATED
        slices.append(scores * spreads @ b.T + noise * rng.normal(size=(rows, 5)))
    return slices, b, c


def explained_by_numpy(slices, kind, start=None):
    """The alternating least squares of Timmerman and Kiers (2003), from the principal axes."""
    stacked = np.vstack(slices)
    b, f = np.linalg.svd(stacked, full_matrices=False).Vh[:2].T, np.eye(2)
    c = np.sqrt(SIZES)[:, None] * np.ones(2)
    if start is not None:
        f, b, c = start[0], start[1], start[2] * c
    for _ in range(1 if kind == "p" else 600):
        bases = [polar(x @ b * own @ f.T)[0] for x, own in zip(slices, c, strict=True)]
        y = np.array([p.T @ x for p, x in zip(bases, slices, strict=True)])
        if kind == "pf2":
            f = np.einsum("kij,jr,kr->ir", y, b, c) @ np.linalg.inv(b.T @ b * (c.T @ c))
        if kind in ("pf2", "ind"):
            c = np.einsum("kij,ir,jr->kr", y, f, b) @ np.linalg.inv(b.T @ b * (f.T @ f))
        scores = np.vstack([p @ f * own for p, own in zip(bases, c, strict=True)])
        scores = stacked @ b if kind == "p" else scores
        b = np.linalg.lstsq(scores, stacked)[0].T
    return 1 - np.sum((stacked - scores @ b.T) ** 2) / np.sum(stacked**2)


@pytest.mark.parametrize("kind", ["p", "pf2", "ind", "ecp"])
def test_exact_slices_come_back_and_noisy_ones_fit_as_in_numpy(kind, tmp_path):
    slices, b, c = planted(kind)
    fit = jp.fit(slices, jp.Sca(2, kind))
    if kind in ("p", "ecp"):
        fit = fit.rotate(target={1: b}, oblique=True)
    fit.save(tmp_path / "fit.nc")
    fit = jp.load(tmp_path / "fit.nc")
    assert fit.explained == pytest.approx(1)
    np.testing.assert_allclose(fit.reconstruct()[:8, :, 0], slices[0], atol=1e-4)
    np.testing.assert_allclose((fit.loadings(0) ** 2).groupby(level=0).mean(), 1)
    assert jp.congruence(fit, [np.ones((1, 2)), b, np.ones((1, 2))]).min(axis=None) > 0.99
    if kind != "p":
        order = np.abs(np.corrcoef(b.T, fit.factors[1].T)[:2, 2:]).argmax(axis=1)
        np.testing.assert_allclose(fit.factors[2][:, order], c, atol=1e-3)
        np.testing.assert_allclose(abs(fit.factors[1][:, order]), abs(b), atol=1e-3)
        assert abs(fit.params["correlations"][0, 1]) == pytest.approx(
            0.5 * (kind != "ind"), abs=1e-3
        )
    noisy = planted("pf2", noise=0.3)[0]
    found = jp.fit(noisy, jp.Sca(2, kind))
    # The signs of PARAFAC2's weights make local optima, which the plain solver cannot leave.
    start = found.factors if kind == "pf2" else None
    assert found.explained == pytest.approx(explained_by_numpy(noisy, kind, start), abs=1e-6)
    assert found.explained > explained_by_numpy(noisy, kind) - 1e-9
    if kind != "ecp":
        np.testing.assert_allclose(found.transform(noisy, 2), found.factors[2], atol=1e-3)


def test_rows_of_zeros_and_unknown_kinds_are_named():
    slices = planted("p")[0]
    slices[1][3] = 0
    with pytest.warns(jp.DataWarning, match="only zeros, such as one at level '1'"):
        jp.fit(slices, jp.Sca(2, "p"))
    with pytest.raises(jp.InputError, match="kind must be one of"):
        jp.Sca(2, "P")
