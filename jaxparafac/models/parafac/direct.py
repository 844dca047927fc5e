"""PARAFAC's loadings from an eigendecomposition of two slices (Leurgans, Ross and Abel, 1993).

It is exact for an exact array, however unequal its components' sizes, and poor under noise.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from jaxparafac.models.params import Params


def direct_start(x: np.ndarray, rank: int) -> Params | None:
    """None, unless two modes have as many levels as the rank and the eigenvectors are real."""
    order = np.argsort(x.shape)[::-1]
    if x.ndim < 3 or rank < 2 or x.shape[order[1]] < rank or x.shape[order[2]] < 2:
        return None
    turned = x.transpose(order)
    slices = turned.reshape(*turned.shape[:2], -1)
    u, v, w = (_leading(slices, axis, count) for axis, count in enumerate((rank, rank, 2)))
    first, second = np.einsum("ijk,ia,jb,kc->cab", slices, u, v, w, optimize=True)
    vectors = np.linalg.eig(np.linalg.lstsq(first.T, second.T, rcond=0)[0].T).eigenvectors
    if np.abs(vectors.imag).any():
        return None
    factors = [u @ vectors.real]
    # What is left of each component is an outer product over the other modes.
    rests = np.linalg.lstsq(factors[0], turned.reshape(len(turned), -1), rcond=0)[0]
    rests = rests.reshape(rank, *turned.shape[1:])
    factors += [np.hstack([_leading(own, axis, 1) for own in rests]) for axis in range(x.ndim - 1)]
    units = [reduce(np.multiply.outer, [f[:, r] for f in factors[1:]]) for r in range(rank)]
    factors[0] *= [np.vdot(own, unit) for own, unit in zip(rests, units, strict=True)]
    factors = [factors[at] for at in np.argsort(order)]
    for factor in factors[1:]:  # Positive, for the modes that may have to be.
        signs = np.where(factor.sum(axis=0) < 0, -1, 1)
        factor *= signs
        factors[0] *= signs
    return Params(tuple(factors), {})


def _leading(x: np.ndarray, axis: int, count: int) -> np.ndarray:
    unfolding = np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)
    return np.linalg.svd(unfolding, full_matrices=False).U[:, :count]
