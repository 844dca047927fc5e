"""PARAFAC2 fitted directly to raw slices, whose scores are free or non-negative."""

from jaxparafac.models.parafac2.base import two_slice_warnings
from jaxparafac.models.parafac2.projected import Parafac2

__all__ = ["Parafac2", "two_slice_warnings"]
