"""Any model as a scikit-learn transformer, for its pipelines, classifiers and searches."""

from __future__ import annotations

import dataclasses
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxparafac.data.ingest import is_list
from jaxparafac.data.preprocess import Preprocess
from jaxparafac.errors import InputError
from jaxparafac.fitting.fitting import fit
from jaxparafac.losses.functions import GivenLoss
from jaxparafac.models.base import Model
from jaxparafac.problem.problem import require_model
from jaxparafac.solvers.base import Solver

try:
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "jaxparafac.sklearn needs scikit-learn: pip install 'scikit-learn>=1.6'"
    ) from error

__all__ = ["Decomposition"]


class Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A transformer from an array, with the samples in mode 0, to the samples' scores.

    For `Parafac2` and the models of square slices, a sample is a slice. It is moved to mode 2, and
    that is its position for constraints and preprocessing. `Parafac2` also takes a list of slices.
    A search can set the model's own arguments, as in `{"model__rank": [2, 3]}`.

    Args:
        model: such as `Parafac(3)`.
        preprocess: the centring and scaling, which are learnt from the training samples alone.
        starts: as for `fit`, like all the other options.

    Attributes:
        fit_: the `Fit` of the training samples.

    Example:
        >>> import jaxparafac as jp
        >>> from jaxparafac.sklearn import Decomposition
        >>> x = jp.simulate((12, 5, 4), 2, noise=0.1).x
        >>> Decomposition(jp.Parafac(2)).fit(x).transform(x[:3]).shape
        (3, 2)
    """

    def __init__(
        self,
        model: Model,
        *,
        preprocess: Preprocess | None = None,
        starts: int | None = None,
        seed: int = 0,
        tol: float | None = None,
        max_sweeps: int = 2000,
        screen: bool | None = None,
        dtype: DTypeLike = "float64",
        progress: bool | None = None,
        loss: GivenLoss | None = None,
        solver: Solver | None = None,
    ) -> None:
        self.model = model
        self.preprocess = preprocess
        self.starts = starts
        self.seed = seed
        self.tol = tol
        self.max_sweeps = max_sweeps
        self.screen = screen
        self.dtype = dtype
        self.progress = progress
        self.loss = loss
        self.solver = solver

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the model to the training samples. `y` is not used."""
        require_model(self.model)
        if self.model.layout == "linked":
            raise InputError("scikit-learn splits one array, so it cannot take those of Linked.")
        self.fit_ = fit(self._arranged(X, reset=True), **self.get_params(deep=False))
        self._n_features_out = self.fit_.factors[self._axis].shape[1]
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """The scores of new samples, as `Fit.transform` gives them."""
        check_is_fitted(self, "fit_")
        return self.fit_.transform(self._arranged(X, reset=False), self._axis).to_numpy(copy=True)

    def set_params(self, **params: object) -> Self:
        """Set options, or with `model__NAME` the model's own arguments."""
        of_model = {
            k.removeprefix("model__"): params.pop(k) for k in list(params) if "model__" in k
        }
        super().set_params(**params)
        if of_model:
            known = [field.name for field in dataclasses.fields(self.model) if field.init]
            if unknown := sorted(set(of_model) - set(known)):
                raise InputError(f"{self.model!r} has the arguments {known}, and not {unknown}.")
            self.model = dataclasses.replace(self.model, **of_model)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    @property
    def _axis(self) -> int:
        return 0 if self.model.layout == "dense" else 2

    def _arranged(self, X: ArrayLike, *, reset: bool) -> object:
        """The samples in the mode where the model has them. A `DataArray` keeps its labels."""
        if self.model.layout == "ragged" and is_list(X):
            return X
        if hasattr(X, "dims") and hasattr(X, "transpose"):
            return X if self._axis == 0 else X.transpose(..., X.dims[0])
        # Slices may differ in their rows, which scikit-learn would count as the features.
        checks = {"allow_nd": True, "ensure_all_finite": "allow-nan"}
        if self._axis == 2:
            return np.moveaxis(check_array(X, **checks), 0, -1)
        return validate_data(self, X, reset=reset, **checks)
