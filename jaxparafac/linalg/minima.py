"""Global minima of two small non-convex problems: a quadratic on a sphere, and a quartic."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxparafac.linalg import lapack
from jaxparafac.linalg.loops import repeat_while
from jaxparafac.linalg.precision import with_precise_products
from jaxparafac.linalg.solve import divide, generalised_inverse

Vector = Float[Array, "size"]
Symmetric = Float[Array, "size size"]
Coefficients = Float[Array, "4"]


@jax.custom_jvp
def sphere_minimum(symmetric: Symmetric, linear: Vector, current: Vector) -> Vector:
    """The unit vector that minimises `a' symmetric a - 2 linear' a` (ten Berge and Nevels, 1977).

    Where two vectors tie, it is the one on the side of `current`.
    """
    values, vectors = lapack.eigh(symmetric)
    gaps, pull = values - values[0], linear @ vectors
    precision = jnp.finfo(values.dtype)
    floor = precision.eps * (jnp.abs(values).max() + jnp.abs(pull).max()) + precision.tiny**0.25
    point = pull / (gaps + _secular_root(gaps, pull, floor))
    # The hard case: `linear` has no part along the lowest eigenvector, which takes up the slack.
    rest = jnp.sum(point[1:] ** 2)
    slack = jnp.copysign(jnp.sqrt(jnp.maximum(1 - rest, 0)), current @ vectors[:, 0])
    point = point.at[0].set(jnp.where(jnp.abs(pull[0]) <= floor, slack, point[0]))
    return vectors @ point / jnp.linalg.norm(point)


@sphere_minimum.defjvp
@with_precise_products
def _sphere_minimum_jvp(
    primals: tuple[Symmetric, Vector, Vector], tangents: tuple[Symmetric, Vector, Vector]
) -> tuple[Vector, Vector]:
    """Differentiate the Lagrange condition within the tangent plane."""
    symmetric, linear, _ = primals
    point = sphere_minimum(*primals)
    identity = jnp.eye(len(point), dtype=point.dtype)
    plane = identity - jnp.outer(point, point)
    curvature = plane @ (symmetric - (point @ (symmetric @ point - linear)) * identity) @ plane
    inverse = generalised_inverse(curvature + jnp.abs(curvature).max() * jnp.outer(point, point))
    return point, plane @ inverse @ plane @ (tangents[1] - tangents[0] @ point)


def _secular_root(gaps: Vector, pull: Vector, floor: Scalar) -> Scalar:
    """The shift at which `pull / (gaps + shift)` has unit length; Newton rises to it from below."""

    def newton(state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        shift, _ = state
        squares = (pull / (gaps + shift)) ** 2
        step = divide(
            squares.sum() * (jnp.sqrt(squares.sum()) - 1), jnp.sum(squares / (gaps + shift))
        )
        return shift + jnp.maximum(step, 0), step

    def moving(state: tuple[Scalar, Scalar]) -> Scalar:
        return state[1] > 16 * jnp.finfo(gaps.dtype).eps * state[0]

    start = jnp.maximum(jnp.max(jnp.abs(pull) - gaps), floor)
    return repeat_while(moving, newton, (start, start), block=8)[0]


def quartic_minimum(coefficients: Coefficients, current: Scalar, *, nonnegative: bool) -> Scalar:
    """The `t` that minimises `a t^4 + b t^3 + c t^2 + e t`, for `coefficients = (a, b, c, e)`.

    `a` may vanish, so the parabola's minimum and `current` are candidates beside the cubic's roots.
    """
    a, b, c, e = fixed = lax.stop_gradient(coefficients)
    points = jnp.stack([*_outer_roots(3 * b / (4 * a), c / (2 * a), e / (4 * a)), -e / (2 * c)])
    current = lax.stop_gradient(current)
    points = jnp.append(current, jnp.where(jnp.isfinite(points), points, current))
    points = lax.fori_loop(0, 3, lambda _, points: _newton_step(fixed, points), points)
    if nonnegative:
        points = jnp.append(jnp.maximum(points, 0), jnp.zeros_like(current))
    values = points * (e + points * (c + points * (b + points * a)))
    best = points[jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf))]
    # At a root this step changes no value, and it carries the implicit derivative.
    polished = _newton_step(coefficients, best)
    return jnp.where(best > 0, jnp.maximum(polished, 0), 0) if nonnegative else polished


def _newton_step(coefficients: Coefficients, t: Float[Array, "*points"]) -> Float[Array, "*points"]:
    a, b, c, e = coefficients
    return t - divide(e + t * (2 * c + t * (3 * b + t * 4 * a)), 2 * c + t * (6 * b + t * 12 * a))


def _outer_roots(b: Scalar, c: Scalar, d: Scalar) -> tuple[Scalar, Scalar]:
    """The lowest and highest real roots of `t^3 + b t^2 + c t + d`."""
    q, r = (b**2 - 3 * c) / 9, (2 * b**3 - 9 * b * c + 27 * d) / 54
    angle = jnp.arccos(r / q**1.5) / 3
    cardano = -jnp.copysign(jnp.cbrt(jnp.abs(r) + jnp.sqrt(r**2 - q**3)), r)

    def root(turn: float) -> Scalar:
        one_of_three = -2 * jnp.sqrt(q) * jnp.cos(angle + turn)
        return jnp.where(r**2 < q**3, one_of_three, cardano + q / cardano) - b / 3

    return root(0), root(2 * jnp.pi / 3)
