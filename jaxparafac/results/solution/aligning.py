"""Carrying a core, or another of a model's parts, along when its components are matched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxparafac.results.matching import Factors, turns_towards


class Solutions(NamedTuple):
    """Loadings by mode, and parts by name, each stacked on a leading axis.

    A mode that was resampled has no loadings here, since its levels differ between solutions.
    """

    factors: Factors
    parts: dict[str, np.ndarray]


def aligned_parts(reference: Solutions, others: Solutions, alignment: str) -> dict[str, np.ndarray]:
    """The parts of `others`, in the order and with the signs of `reference`.

    Nothing says how a part of a user's own model follows the components, so it is left out unless
    they all match as they stand.
    """
    turns, found = turns_towards(reference.factors, others.factors, alignment), {}
    for name, stack in others.parts.items():
        if name == "core" or (name == "relations" and alignment == "separate"):
            found[name] = _aligned_core(reference.parts[name], stack, turns, alignment)
        elif name in ("relations", "correlations"):
            found[name] = _aligned_square(stack, turns, alignment)
        elif name == "slice_weights":
            if 2 in turns:
                agreement = np.sum(stack * reference.parts[name], axis=1, keepdims=True)
                found[name] = np.where(agreement < 0, -stack, stack)
        elif all(np.allclose(turn, np.eye(turn.shape[-1])) for turn in turns.values()):
            found[name] = stack
    return found


def _aligned_core(
    reference: np.ndarray, cores: np.ndarray, turns: Factors, alignment: str
) -> np.ndarray:
    """The resampled mode comes last, and is matched by the core itself (Kiers, 2004)."""
    for axis in sorted(range(cores.ndim - 1), key=lambda axis: axis not in turns):
        own, wanted = (one.swapaxes(axis + 1, -1) for one in (cores, reference))
        fibres, target = (one.reshape(len(one), -1, one.shape[-1]) for one in (own, wanted))
        if (turn := turns.get(axis)) is None:
            turn = turns_towards({axis: target}, {axis: fibres}, alignment)[axis]
        cores = (fibres @ turn).reshape(own.shape).swapaxes(axis + 1, -1)
    return cores


def _aligned_square(matrices: np.ndarray, turns: Factors, alignment: str) -> np.ndarray:
    """A component is reversed if either its loadings or its weights in the slices were."""
    first = 1 if 1 in turns else min(turns)
    turn = turns[first]
    if alignment != "rotation" and first != 2 and 2 in turns:
        turn = turn * turns[2].sum(axis=1, keepdims=True)
    return turn.mT @ matrices @ turn
