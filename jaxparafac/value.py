"""The base of models and constraints: frozen, hashable, and a pytree."""

from __future__ import annotations

import dataclasses
import functools
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from jaxparafac.aliases import Matrix
from jaxparafac.errors import InputError

Item = TypeVar("Item")


def traced(**options: Any) -> Any:
    """Declare a field of your own model or constraint that `jit` traces.

    Such a field is a leaf of the pytree. So `solve` is differentiable in it, optax and Equinox can
    train it, and changing it compiles nothing. Other fields are constants of the compiled program.

    Args:
        options: as for `dataclasses.field`, such as `default`.

    Returns:
        The field, to be assigned in the body of the class.

    Example:
        >>> import jax
        >>> import jaxparafac as jp
        >>> class AtLeast(jp.Constraint):
        ...     floor: float = jp.traced(default=0.0)
        ...
        ...     def update(self, equations, current):
        ...         floor = jax.numpy.full_like(current, self.floor)
        ...         above = equations._replace(rhs=equations.descent(floor))
        ...         return floor + above.solve(current - floor, nonnegative=True)
        >>> jax.tree.leaves(jp.Parafac(2, {1: AtLeast(0.1)}))
        [0.1]
    """
    return dataclasses.field(metadata={"traced": True}, **options)


def later_option(default: Item, **options: bool) -> Item:
    """A field that came after a saved format did. At its default it is not saved."""
    return dataclasses.field(default=default, metadata={"later": True}, **options)  # type: ignore[call-overload]


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field, traced))
class Value:
    """A subclass is a frozen dataclass and a pytree, whose leaves are its `traced` fields."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_pytree_node(cls, *_pytree_rules(cls))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _key(self) == _key(other)

    def __hash__(self) -> int:
        return hash(_key(self))

    def __repr__(self) -> str:
        required = [_literal(value) for field, value in self._items() if _is_required(field)]
        options = [
            f"{field.name}={_literal(value)}"
            for field, value in self._items()
            if not _is_required(field) and _key(value) != field.default
        ]
        return f"{type(self).__name__}({', '.join(required + options)})"

    def _items(self) -> list[tuple[dataclasses.Field[Any], Any]]:
        return [(field, getattr(self, field.name)) for field in dataclasses.fields(self)]

    def _store(self, **values: object) -> None:
        """Keep the checked form of an argument; only for `__post_init__`."""
        vars(self).update(values)

    def _replaced(self, **values: object) -> Self:
        """A copy with other fields, unchecked, since they may be traced."""
        return _assembled(type(self), vars(self) | values)


@jax.tree_util.register_pytree_node_class
class FrozenDict(Mapping[Any, Item]):
    """A mapping that cannot change, and so can be a field of a `Value`."""

    def __init__(self, items: Any) -> None:
        self._items: dict[Any, Item] = dict(items)

    def __getitem__(self, key: object) -> Item:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

    def tree_flatten(self) -> tuple[tuple[Item, ...], tuple[Any, ...]]:
        return tuple(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, keys: tuple[Any, ...], values: tuple[Item, ...]) -> Self:
        return cls(zip(keys, values, strict=True))


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def non_negative_number(name: str, value: Any) -> Any:
    """Check a number, unless it is being traced and so has no value yet."""
    if isinstance(value, jax.core.Tracer):
        return value
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not 0 <= number < np.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return float(number)


def positive_number(name: str, value: float) -> float:
    number = non_negative_number(name, value)
    if isinstance(number, float) and number == 0:
        raise InputError(f"{name} must be above 0.")
    return number


def trainable_number(name: str, value: Any) -> Any:
    """As `non_negative_number`, but a JAX array stays one: Equinox does not train a `float`."""
    number = non_negative_number(name, value)
    return value if isinstance(value, jax.Array) and value.dtype.kind == "f" else number


def frozen_matrix(name: str, value: Matrix) -> Matrix:
    """A private, read-only copy of a finite matrix."""
    if isinstance(value, jax.core.Tracer):
        return value
    try:
        matrix = np.array(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of real numbers.") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, one row a level; its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinity; every element must be a finite number.")
    matrix.flags.writeable = False
    return matrix


def _pytree_rules(cls: type[Value]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    # A class from a script reaches another process empty, and is given its fields afterwards.
    @functools.cache
    def names() -> tuple[list[str], list[str]]:
        fields = dataclasses.fields(cls)
        leaves = [field.name for field in fields if field.metadata.get("traced")]
        return leaves, [field.name for field in fields if field.name not in leaves]

    def flatten(value: Value) -> tuple[list[Any], tuple[Any, ...]]:
        held, (leaves, static) = vars(value), names()
        return [held[name] for name in leaves], tuple(held[name] for name in static)

    def unflatten(constants: tuple[Any, ...], children: list[Any]) -> Value:
        leaves, static = names()
        return _assembled(cls, dict(zip(static + leaves, (*constants, *children), strict=True)))

    return flatten, unflatten


def _assembled(cls: type[Item], fields: dict[str, Any]) -> Item:
    value = object.__new__(cls)
    vars(value).update(fields)
    return value


def _is_required(field: dataclasses.Field[Any]) -> bool:
    # Pickling copies the marker, so its identity cannot be tested.
    return isinstance(field.default, type(dataclasses.MISSING))


def _key(value: object) -> object:
    if isinstance(value, Value):
        return type(value), tuple(_key(item) for _, item in value._items())
    if isinstance(value, Mapping):
        return frozenset((key, _key(item)) for key, item in value.items())
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    if isinstance(value, jax.core.Tracer):
        return jax.core.Tracer, id(value)  # It has no value yet, so it equals only itself.
    if isinstance(value, np.ndarray | jax.Array):
        return _array_key(np.asarray(value))
    return value


def _array_key(array: np.ndarray) -> object:
    """Equal numbers give equal keys, whatever library and precision hold them."""
    if not array.ndim:
        return array.item()
    if array.dtype.kind == "f":
        array = np.where(np.isnan(array), np.nan, array.astype(np.float64) + 0.0)
    return array.shape, array.tobytes()


def _literal(value: object) -> str:
    known = isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer)
    return repr(np.asarray(value).tolist() if known else value)
