"""Awkward arrays and arguments, and what each must get."""

import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxparafac as jp
from tests.samples import PLANTED, SHAPE, exact, labelled, noisy, outer, quietly, with_holes

TWO = jp.Parafac(2)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("x", "rank"),
    [(np.ones(SHAPE), 2), (exact().x, 4), (jp.simulate((9, 8, 3), 4).x, 4)],
    ids=["ones", "too many components", "rank above a length"],
)
def test_exact_arrays_get_a_finite_exact_fit(x, rank):
    fit = jp.fit(x, jp.Parafac(rank))
    assert all(np.isfinite(factor).all() for factor in fit.factors)
    np.testing.assert_allclose(fit.reconstruct(), x, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-150, 1e150, np.float32(1e37)])
@pytest.mark.parametrize("preprocess", [None, jp.Preprocess(center=[0], scale=[1])])
def test_scale_does_not_change_what_is_explained(scale, preprocess):
    x = noisy().astype(type(scale))
    scaled, plain = (jp.fit(array, TWO, preprocess=preprocess) for array in (x * scale, x))
    assert scaled.explained == pytest.approx(plain.explained, abs=1e-7)
    assert np.isfinite(scaled.factors[2]).all()
    assert "nan" not in scaled.summary()


def _read_only(x):
    x.flags.writeable = False
    return x


@quietly
@pytest.mark.parametrize(
    "convert",
    [
        np.int8,
        np.uint64,
        np.bool_,
        np.ndarray.tolist,
        _read_only,
        np.asfortranarray,
        jnp.asarray,
        labelled,
        lambda x: x.astype(object),
        lambda x: labelled(x).to_dataframe("value").reset_index(),
    ],
)
def test_any_container_gives_the_fit_of_float64(convert):
    x = (noisy() > 0).astype(float)
    np.testing.assert_array_equal(
        jp.fit(convert(x.copy()), TWO).factors[1], jp.fit(x, TWO).factors[1]
    )


@pytest.mark.parametrize("junk", [1e300, np.inf, np.nan])
def test_nan_masks_and_zero_weights_are_the_same_thing(junk):
    holed = with_holes(noisy())
    missing, spoilt = np.isnan(holed), np.nan_to_num(holed, nan=junk)
    fits = [
        jp.fit(holed, TWO),
        jp.fit(np.ma.array(spoilt, mask=missing), TWO),
        jp.fit(list(np.ma.array(spoilt, mask=missing)), TWO),
        jp.fit(spoilt, TWO, weights=~missing),
    ]
    assert len({fit.loss for fit in fits}) == 1
    assert fits[0].loss == pytest.approx(np.nansum((holed - fits[0].reconstruct()) ** 2))
    assert fits[0].explained == pytest.approx(1 - fits[0].loss / np.nansum(holed**2))


def test_a_weighted_fit_is_stationary_for_the_weighted_loss():
    x, weights = noisy(noise=0.3), np.random.default_rng(0).uniform(0, 5, SHAPE)
    fit = jp.fit(labelled(x), TWO, weights=labelled(weights).transpose()[::-1])
    residual, (a, b, c) = weights * (x - fit.reconstruct()), fit.factors
    for spec, *others in [("ijk,jr,kr", b, c), ("ijk,ir,kr", a, c), ("ijk,ir,jr", a, b)]:
        kept = next(letter for letter in "ijk" if spec.count(letter) == 1)
        assert np.abs(np.einsum(f"{spec}->{kept}r", residual, *others)).max() < 1e-6


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("model", [TWO, jp.Tucker((2, 2, 2))])
def test_nine_cells_in_ten_can_be_missing(model):
    x = jp.simulate((20, 20, 20), 2, seed=1).x
    np.testing.assert_allclose(jp.fit(with_holes(x, 0.9), model).reconstruct(), x, atol=1e-5)


def test_an_all_zero_slice_gets_zero_loadings():
    x = noisy()
    x[:, :, 1] = 0
    assert np.abs(jp.fit(x, TWO).factors[2][1]).max() < 1e-12


@quietly
def test_a_component_that_dies_is_reported():
    x = -np.abs(noisy())
    x[:, :3] = 1
    # The second component may load only where every cell is negative.
    halves = jp.Pattern(np.repeat(np.eye(2, dtype=bool), 3, axis=0), nonnegative=True)
    model = jp.Parafac(2, {0: jp.NonNegative(), 1: halves, 2: jp.NonNegative()})
    with pytest.warns(jp.EmptyComponentWarning, match="1 of the components ended as zero"):
        fit = jp.fit(x, model)
    assert all(np.isfinite(factor).all() for factor in fit.factors)


def test_a_sparse_array_is_fitted_with_non_negative_loadings():
    x = np.zeros(SHAPE)
    x[0, 0, 0], x[3, 2, 1], x[7, 5, 4] = 3, 2, 1
    assert jp.fit(x, jp.Parafac(2, jp.NonNegative())).loss == pytest.approx(1)


@pytest.mark.parametrize("shape", [(8, 6), (8, 1, 6)])
def test_a_matrix_gets_its_truncated_svd_and_a_note(shape):
    matrix = noisy(noise=0.5)[:, :, 0]
    with pytest.warns(jp.UniquenessWarning, match="not unique"):
        fit = jp.fit(matrix.reshape(shape), TWO)
    assert fit.loss == pytest.approx(np.sum(linalg.svdvals(matrix)[2:] ** 2))
    assert "not unique" in fit.summary()


@pytest.mark.slow
def test_a_long_mode_makes_no_square_matrix(monkeypatch):
    from jaxparafac.linalg import lapack

    sizes, decompose = [], lapack.eigh
    monkeypatch.setattr(
        lapack, "eigh", lambda matrix: sizes.append(len(matrix)) or decompose(matrix)
    )
    x = jp.simulate((15, 40, 7000), 2, noise=0.1).x
    tracemalloc.start()
    fit = jp.fit(x, TWO, starts=4)
    fit.diagnostics().errors  # noqa: B018
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.explained > 0.99
    assert max(sizes) < 600
    assert peak < 8 * 7000**2


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("mode", [0, 1, 2])
def test_init_and_fixed_loadings_are_used_as_given(mode):
    x, factors = exact()
    given = 3 * factors[mode][:, ::-1]
    before = given.copy(), x.copy()
    fixed = jp.fit(x, jp.Parafac(2, {mode: jp.Fixed(given)}))
    np.testing.assert_array_equal(fixed.factors[mode], given)
    assert fixed.explained > 1 - 1e-12
    others = {axis: factors[axis] for axis in range(3) if axis != mode}
    assert (
        jp.fit(x, TWO, init=others, max_sweeps=1).explained
        > 1 - 1e-12
        > jp.fit(x, TWO, max_sweeps=1).explained
    )
    np.testing.assert_array_equal(given, before[0])
    np.testing.assert_array_equal(x, before[1])


def _changed(index, value, x=None):
    x = noisy() if x is None else x.copy()
    x[index] = value
    return x


SCALED = {"preprocess": jp.Preprocess(center=["person"], scale=["item"])}
REFUSED = [
    (
        labelled(_changed(np.s_[:, 2], np.nan)),
        TWO,
        {},
        "level 'i2' of mode 'item' has no observed cell",
    ),
    (labelled(_changed(np.s_[:, 3], 0.1)), TWO, SCALED, "level 'i3' of mode 'item' is constant"),
    (_changed((0, 0, 0), np.inf), TWO, {}, "infinities"),
    (_changed((0, 0, 0), -np.inf, with_holes(noisy())), TWO, {}, "infinities"),
    (noisy() * 1j, TWO, {}, "complex"),
    (noisy().astype(str), TWO, {}, "text"),
    ("girls.csv", TWO, {}, "text"),
    (np.zeros((0, 3, 3)), TWO, {}, "empty"),
    (np.zeros(SHAPE), TWO, {}, "all zero"),
    (
        np.full(SHAPE, 0.1),
        TWO,
        {"preprocess": jp.Preprocess(center=[1])},
        "all zero after preprocessing",
    ),
    ([[1, 2], [3]], TWO, {}, "ragged"),
    (np.ones(4), TWO, {}, "at least two modes"),
    (noisy(), TWO, {"weights": -np.ones(SHAPE)}, "not negative"),
    (noisy(), TWO, {"weights": np.ones((8, 6))}, r"weights must have the shape \(8, 6, 5\)"),
    (noisy(), 2, {}, "model must be a model"),
    (noisy(), TWO, {"starts": 0}, "starts must be a whole number"),
    (noisy(), TWO, {"tol": -1}, "tol must be"),
    (noisy(), TWO, {"dtype": "int32"}, "dtype must be"),
    (noisy() * 1e150, TWO, {"dtype": "float32"}, "range of float32"),
    (
        noisy(),
        TWO,
        {"init": [np.ones((3, 2))] * 3},
        r"init for mode 0 must have the shape \(8, 2\)",
    ),
    (
        labelled(noisy()),
        jp.Parafac(2, {"day": jp.NonNegative()}),
        {},
        "no mode 'day'.*'person', 'item', 'time'",
    ),
    (noisy(), jp.Parafac(6, {2: jp.Orthonormal()}), {}, "rank of at most 5"),
    (noisy(), jp.Parafac(2, {1: jp.Pattern(np.ones((5, 2)))}), {}, r"mask.*must be \(6, 2\)"),
    (labelled(noisy()), jp.pfcv([["i0", "i1"], ["i2", "i9"]]), {}, "'i9'"),
    ([np.ones((5, 4)), np.ones((1, 4))], jp.Parafac2(2), {}, "slice at level '1'.* has 1 rows"),
    (PLANTED["parafac2"].x, jp.Parafac2(2, {0: jp.Unimodal()}), {}, "no exact update"),
    (noisy(), jp.Dedicom(2), {}, "square slices.*level '0'"),
    (
        _changed((0, 1, 3), 9, PLANTED["indscal"].x),
        jp.Indscal(2),
        {},
        "symmetric slices.*level '3'",
    ),
    (noisy(), jp.Tucker((5, 2, 2)), {}, "product of the other ranks"),
    (noisy(), jp.Tucker((2, 2)), {}, "3 entries"),
    ([noisy(), noisy()[:5, 0]], PLANTED["linked"].model, {}, "aligned by label"),
    (np.broadcast_to(1.0, (10**5,) * 3), TWO, {}, "would need about [\\d,]+ GiB"),
    (noisy(), jp.Parafac(10**6), {}, "would need about"),
    (noisy(), TWO, {"starts": 10**13}, "would need about"),
]


@pytest.mark.parametrize(
    ("x", "model", "options", "cause"), REFUSED, ids=[row[3] for row in REFUSED]
)
def test_a_refusal_names_the_cause(x, model, options, cause):
    with pytest.raises(jp.InputError, match=cause):
        jp.fit(x, model, **options)


@pytest.mark.parametrize("rank", [0, 2.5, True, "2", None])
@pytest.mark.parametrize(
    "build", [jp.Parafac, jp.Dedicom, jp.WeightedPCA, lambda r: jp.Paratuck2((2, r))]
)
def test_a_bad_rank_is_refused_when_the_model_is_built(build, rank):
    with pytest.raises(ValueError, match=r"rank.* must be a whole number of at least 1"):
        build(rank)


@pytest.mark.slow
@quietly
def test_pfnc_warns_far_from_a_positive_manifold():
    rng = np.random.default_rng(0)
    positive = outer(rng.standard_normal((8, 2)), *(rng.uniform(size=(n, 2)) + 1 for n in (6, 5)))
    assert jp.positive_manifold(positive).holds
    with pytest.warns(jp.DataWarning, match="far from a positive manifold"):
        jp.fit(noisy(), jp.pfnc(2))


@pytest.mark.sampled
@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    "name", ["indscal", "dedicom", "indirect-parafac2", "paratuck2", "parafac2"]
)
def test_one_slice_is_not_unique_for_any_model(name):
    with pytest.warns(jp.UniquenessWarning):
        jp.fit(PLANTED["indscal"].x[:, :, :1], PLANTED[name].model, starts=1)
