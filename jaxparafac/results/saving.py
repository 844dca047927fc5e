"""A `Fit` as one NetCDF file. docs/saving.md describes the format."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxparafac.data.files import PathLike, expanded, write_bytes
from jaxparafac.data.preprocess import Step
from jaxparafac.errors import InputError
from jaxparafac.models.params import Params
from jaxparafac.modes import Modes
from jaxparafac.multistart import programs
from jaxparafac.multistart.driver import Record
from jaxparafac.multistart.stages import Ran
from jaxparafac.problem.preparing import Prepared, as_data
from jaxparafac.problem.problem import layout_of
from jaxparafac.results.encoding import decode, encode
from jaxparafac.results.state import Descent, FitState
from jaxparafac.runtime.trees import select
from jaxparafac.version import __version__

_FORMAT = "jaxparafac fit"
_FORMAT_VERSION = 1


def save(fit: FitState, path: PathLike) -> None:
    dataset = xr.Dataset(_variables(fit), attrs=_attributes(fit))
    # HDF5 ends the process when a write fails, so it never gets to touch the disk.
    content = io.BytesIO()
    dataset.to_netcdf(content, engine="h5netcdf")
    write_bytes(path, content.getbuffer())


def load(path: PathLike) -> FitState:
    if not expanded(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        dataset = xr.load_dataset(expanded(path), engine="h5netcdf", decode_timedelta=True)
        _require_format(dataset.attrs, path)
        return _restored(dataset)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a saved fit ({error}).") from error


def _require_format(attributes: Mapping[Any, Any], path: PathLike) -> None:
    if attributes.get("format") != _FORMAT:
        raise InputError(f"{path} is not a saved fit. To read an array from it, use read(path).")
    if attributes["format_version"] > _FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this version of "
            f"jaxparafac reads up to {_FORMAT_VERSION}. Upgrade it."
        )


def _attributes(fit: FitState) -> dict[str, Any]:
    structured = {
        "modes": fit.modes.names,
        "model": encode(fit.model),
        "settings": encode(fit.settings),
        "descent": fit.descent,
        "stages": [vars(jax.tree.map(lambda leaf: leaf.item(), stage)) for stage in fit.stages],
        "preprocess_steps": [(step.centres, step.axes) for step in fit.prepared.steps],
        "linked_positions": encode(fit.layout.placement),
    }
    return {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "jaxparafac_version": __version__,
        "description": repr(fit.model),
        "seed": str(fit.settings.seed),
        "explained": float(fit.explained),
        "triple_cosine": float(fit.best.triple_cosine),
        "unit": float(fit.prepared.data.unit),
        "loss_in_units": float(fit.best.loss),
        "penalty_in_units": float(fit.best.penalty),
    } | {name: json.dumps(value) for name, value in structured.items()}


def _variables(fit: FitState) -> dict[str, Any]:
    """Everything is named by position, since a mode's own name may not be a legal NetCDF one."""
    levels = [f"level_{axis}" for axis in range(len(fit.modes.names))]
    cells = levels if fit.prepared.data.values.ndim == len(levels) else ["cell"]
    objective, sweeps, status = fit.record
    amounts = [step.amounts.ravel() for step in fit.prepared.steps]
    variables: dict[str, Any] = {
        "data": (cells, fit.values()),
        "start_loss_in_units": ("start", objective),
        "start_sweeps": ("start", sweeps),
        "start_status": ("start", status),
    }
    if amounts:
        variables["preprocess_amounts"] = ("amount", np.concatenate(amounts))
    if fit.prepared.data.weights is not None:
        variables["weights"] = (cells, fit.prepared.data.weights)
    for axis, (labels, factor) in enumerate(zip(fit.modes.levels, fit.factors, strict=True)):
        rows = levels[axis] if len(factor) == len(labels) else f"row_{axis}"
        variables[f"labels_{axis}"] = (levels[axis], *_stored_labels(labels))
        variables[f"loadings_{axis}"] = ((rows, f"component_{axis}"), factor)
    for name, part in fit.parts.items():
        variables[f"param_{name}"] = ([f"param_{name}_{axis}" for axis in range(part.ndim)], part)
    return variables


def _stored_labels(labels: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Labels of mixed types are stored as JSON, and any that JSON lacks as text."""
    if labels.dtype.kind in "mM":
        return labels, {"labels_as": labels.dtype.name}
    if labels.dtype != object or all(isinstance(label, str) for label in labels):
        return labels, {}
    return np.array([json.dumps(label, default=str) for label in labels]), {"labels_as": "json"}


def _restored(dataset: xr.Dataset) -> FitState:
    attributes = dataset.attrs
    model, settings = (decode(json.loads(attributes[name])) for name in ("model", "settings"))
    names = tuple(json.loads(attributes["modes"]))
    modes = Modes(names, tuple(_labels(dataset[f"labels_{axis}"]) for axis in range(len(names))))
    factors = tuple(dataset[f"loadings_{axis}"].values for axis in range(len(names)))
    parts = {
        str(name)[6:]: part.values
        for name, part in dataset.items()
        if str(name).startswith("param_")
    }
    measures = (attributes[name] for name in ("loss_in_units", "penalty_in_units", "triple_cosine"))
    best = programs.Summary(Params(factors, parts), *map(np.dtype(settings.dtype).type, measures))  # type: ignore[arg-type]
    record = Record(
        *(dataset[f"start_{name}"].values for name in ("loss_in_units", "sweeps", "status"))
    )
    descent = json.loads(attributes["descent"])
    bound = layout_of(model).restore(modes, decode(json.loads(attributes["linked_positions"])))
    return FitState(
        model,
        settings,
        bound,
        modes,
        _prepared(dataset, settings.dtype),
        best,
        record,
        descent and Descent(*descent),
        tuple(
            jax.tree.map(np.array, Ran(**one)) for one in json.loads(attributes.get("stages", "[]"))
        ),
    )


def _labels(stored: xr.DataArray) -> np.ndarray:
    kind = stored.attrs.get("labels_as", stored.values.dtype)
    if str(kind) != "json":
        return stored.values.astype(kind)
    return np.fromiter((decode(json.loads(label)) for label in stored.values), object)


def _prepared(dataset: xr.Dataset, dtype: str) -> Prepared:
    values = dataset["data"].values
    weights = dataset["weights"].values[None] if "weights" in dataset else None
    data = as_data(np.nan_to_num(values)[None], weights, np.array([dataset.attrs["unit"]]), dtype)
    steps, first = [], 0
    for centres, axes in json.loads(dataset.attrs["preprocess_steps"]):
        shape = [1 if axis in axes else length for axis, length in enumerate(values.shape)]
        amounts = dataset["preprocess_amounts"].values[first : first + math.prod(shape)]
        steps.append(Step(centres, tuple(axes), amounts.reshape(shape)))
        first += amounts.size
    return Prepared(select(data, 0), ~np.isnan(values) if np.isnan(values).any() else None, steps)
