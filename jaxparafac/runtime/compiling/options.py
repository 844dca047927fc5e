"""The compiler options that suit many tiny kernels. They only tune speed, so any may be dropped."""

from typing import Any

import jax
import numpy as np

CPU_OPTIONS: dict[str, Any] = {
    # These kernels run as fast from the older code generator, which takes a third less time.
    "xla_cpu_use_fusion_emitters": False,
    # A library call pays for a matrix product, but not for a sum over a few elements.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Use the widest vectors that the processor has; the default stops at 256 bits.
    "xla_cpu_prefer_vector_width": 512,
    # The cores are busy with other starts already, so splitting a loop among them only costs.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}

_rejected: set[str] = set()


def compile_tuned(lowered: jax.stages.Lowered, level: int) -> jax.stages.Compiled:
    """Compile with every option that this XLA accepts. It refuses one before it does any work."""
    if jax.default_backend() != "cpu":
        return lowered.compile()
    wanted: dict[str, Any] = CPU_OPTIONS | {"xla_backend_optimization_level": level}
    while True:
        options = {name: value for name, value in wanted.items() if name not in _rejected}
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            culprits = [name for name in options if name in str(error)] or [
                name for name, value in options.items() if not _is_accepted(name, value)
            ]
            if not culprits:
                raise
            _rejected.update(culprits)


def _is_accepted(name: str, value: object) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
