"""Matrix products in full precision. Left alone, a GPU rounds float32 operands to ten bits."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_precise_products(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Every derivative rule needs this: JAX traces it later, outside its caller's settings."""

    @wraps(function)
    def precise(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return precise
