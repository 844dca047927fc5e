"""Tucker's model, with orthonormal or with non-negative bases."""

from jaxparafac.models.tucker.orthonormal import Tucker

__all__ = ["Tucker"]
