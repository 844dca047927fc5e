"""PARAFAC, how it is run faster, its Gauss-Newton matrix and its direct start."""

from jaxparafac.models.parafac.model import Parafac

__all__ = ["Parafac"]
