"""What a model may tell the search so that it runs faster. No hint changes the optimum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array, Float, Scalar

from jaxparafac.linalg.products import Cells, mode_product, unfold
from jaxparafac.linalg.spectral import leading_basis
from jaxparafac.models.data import Bases, Data
from jaxparafac.models.params import Params

Shape = tuple[int, ...]

SCREEN_MARGIN = 3
"""How many dimensions beyond the rank a mode keeps for screening."""


def compress_modes(
    values: Float[Array, "*shape"], core_shape: Shape
) -> tuple[Float[Array, "*core_shape"], Bases]:
    """Project each mode that is to shrink on its leading singular vectors."""
    bases: list[Array | None] = [None] * values.ndim
    # Short modes go first: they are cheap, and they shrink the long modes' problems.
    for axis in sorted(range(values.ndim), key=values.shape.__getitem__):
        if core_shape[axis] < values.shape[axis]:
            bases[axis] = basis = leading_basis(unfold(values, axis), core_shape[axis])
            values = mode_product(values, basis.T, axis)
    return values, tuple(bases)


def expand_factors(params: Params, bases: Bases) -> Params:
    pairs = zip(bases, params.factors, strict=True)
    factors = tuple(factor if basis is None else basis @ factor for basis, factor in pairs)
    return params._replace(factors=factors)


class Compression(NamedTuple):
    """How starts can run on a smaller array.

    Attributes:
        core_shape: from an array's shape, and whether nothing may be lost, the smaller shape.
        keeps_levels: whether a mode's loadings stay whole when it shrinks, and use `Data.bases`.
        compress: from an array and that shape, the smaller array and its bases.
        expand: from parameters for the smaller array and its bases, those for the whole one.
            It must suit stacks that broadcast, in NumPy and JAX alike.
    """

    core_shape: Callable[[Shape, bool], Shape] = lambda shape, exact: shape
    keeps_levels: Callable[[int], bool] = lambda axis: False
    compress: Callable[[Array, Shape], tuple[Array, Bases]] = compress_modes
    expand: Callable[[Params, Bases], Params] = expand_factors


class Curvature(NamedTuple):
    """What a model knows of its Gauss-Newton matrix at a point. Autodiff supplies the rest.

    Attributes:
        inverse: from a damping and a mask of the free parameters, a preconditioner.
        times: the product with a step.
    """

    diagonal: Params | None = None
    inverse: Callable[[Scalar, Params], Callable[[Params], Params]] | None = None
    times: Callable[[Params], Params] | None = None


class Hints(NamedTuple):
    """The defaults suit any model.

    Attributes:
        unread: the factors, by position, and the parts, by name, that a sweep overwrites without
            reading them. Acceleration leaves them alone.
        read_to_impute: the parts that a sweep reads only to fill in missing cells.
        sweep_cost: from a shape, the rough work of a sweep for each component.
        arranged: the data as many sweeps will read them fastest.
        compression: how the array can shrink.
        sweep_memory: from a shape, and whether cells have weights, how many numbers a sweep of one
            start holds at once.
        factor_shapes: from a shape, those of the factors, if there are no other parameters.
            Without, a start is traced to learn them.
        cosines: from two stacks of parameters, in NumPy or JAX, the cosines between each pair's
            components, `(pairs, rank, rank)`, and NaN for an empty one. Starts that have become
            alike are then finished only once.
        rough: for some data, a model with the same optima and cheaper sweeps, for work that is
            finished exactly.
        mixed_precision: a sweep takes float32 cells beside float64 parameters.
        shared_weights: a sweep takes weights of length one in a mode that they are the same along.
        curvature: from parameters, data and any weights of the cells, the Gauss-Newton matrix.
    """

    unread: tuple[int | str, ...] = ()
    read_to_impute: tuple[str, ...] = ()
    sweep_cost: Callable[[Shape], int] = math.prod
    arranged: Callable[[Data], Data] = lambda data: data
    compression: Compression = Compression()
    sweep_memory: Callable[[Shape, bool], int] = lambda shape, _: 4 * math.prod(shape)
    factor_shapes: Callable[[Shape], list[Shape]] | None = None
    cosines: Callable[[Params, Params], Any] | None = None
    rough: Callable[[Data], Any] | None = None
    mixed_precision: bool = False
    shared_weights: bool = False
    curvature: Callable[[Params, Data, Cells | None], Curvature] | None = None

    def reads(self, array: int | str, data: Data) -> bool:
        """Whether the next sweep depends on a factor or a part."""
        needless = array in self.read_to_impute and data.weights is None
        return not (needless or array in self.unread)


class Padding(NamedTuple):
    """How a model fits inside larger shapes, whose spare rows and columns are zero and stay so.

    Attributes:
        modes: for each mode, whether it can gain levels whose cells are zero.
        rank: the model's rank, if it can gain components.
        model: from a rank, or None for its own, and the real lengths, the padded model.
    """

    modes: tuple[bool, ...]
    rank: int | None
    model: Callable[[int | None, Shape], Any]


def shrunken_shape(shape: Shape, ranks: Sequence[int | None], *, exact: bool) -> Shape:
    """The `core_shape` of a model that can rotate the modes whose rank is not None."""
    sizes = list(shape)
    for axis, rank in enumerate(ranks):
        if rank is not None and not exact:
            sizes[axis] = min(shape[axis], rank + SCREEN_MARGIN)
    for axis, rank in enumerate(ranks):
        # A mode that is longer than the others' product loses nothing (Kiers and Krijnen, 1991).
        others = math.prod(sizes) // sizes[axis]
        if rank is not None and rank <= others < sizes[axis]:
            sizes[axis] = others
    return tuple(sizes)
