"""MATLAB's .mat files. Fields of a struct are named `struct.field`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.arrays import datasets
from jaxparafac.data.reading.arrays.stored import Stored, listed_slices, read_stored, real_numbers
from jaxparafac.data.reading.messages import parsing
from jaxparafac.data.reading.options import Options

if TYPE_CHECKING:
    import h5py

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")


class _Variable(NamedTuple):
    """Anything but a struct, which is a dict. Whatever the version, it loads as SciPy gives it."""

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    numeric: bool = True


_Struct = dict[str, "_Variable | _Struct"]


def read_mat(path: Path, options: Options) -> Labelled:
    import h5py

    with parsing("a MATLAB .mat file"):
        if not h5py.is_hdf5(path):
            return _read(_version_5(path), options)
        with h5py.File(path, "r") as file:
            return _read(_version_7_3(file), options)


def _read(struct: _Struct, options: Options) -> Labelled:
    arrays = dict(_arrays_in(struct, prefix=""))
    # Beside an array, cells of matrices are more likely its loadings than other data.
    has_array = options.unfolded or any(len(item.shape) > 2 for item in arrays.values())
    if options.name or not has_array:
        for name, item in _cell_arrays(struct, prefix=""):
            if options.name in (None, name) and (stack := _slices(item, options)):
                arrays[name] = stack
    return read_stored(arrays, options)


def _cell_arrays(struct: _Struct, prefix: str) -> Iterator[tuple[str, _Variable]]:
    for field, item in struct.items():
        if isinstance(item, dict):
            yield from _cell_arrays(item, f"{prefix}{field}.")
        elif not item.numeric and sorted(item.shape)[:-1] == [1]:
            yield prefix + field, item


def _slices(item: _Variable, options: Options) -> Stored | None:
    """A cell array with a matrix for each slice."""
    cells = [np.asarray(cell) for cell in item.load().flat]
    if any(cell.dtype.kind not in "biuf" for cell in cells):
        return None
    slices = {
        str(k): Stored(cell.shape, partial(_numbers, _Variable(cell.shape, cell.view)))
        for k, cell in enumerate(cells)
    }
    if not (stack := listed_slices(slices, options)) or not (load := stack.load):
        return None
    return stack._replace(load=lambda: Labelled.numbered(load().values))


def _arrays_in(struct: _Struct, prefix: str) -> Iterator[tuple[str, Stored]]:
    for field, item in struct.items():
        name = prefix + field
        if isinstance(item, dict):
            members = dict(_arrays_in(item, f"{name}."))
            yield from (members | _dataset(name, item, members)).items()
        elif item.numeric:
            yield name, Stored(item.shape, partial(_numbers, item), vector=item.load)
        else:
            yield name, Stored(item.shape, None, vector=partial(_strings, item))


def _dataset(name: str, struct: _Struct, members: dict[str, Stored]) -> dict[str, Stored]:
    """A DataSet as one array, and its fields as ones that are read only when asked for by name."""
    variables = {field: item for field, item in struct.items() if isinstance(item, _Variable)}
    cells = {f: item for f, item in variables.items() if f in datasets.FIELDS and not item.numeric}
    data = variables.get("data")
    if data is None or not data.numeric or not datasets.is_dataset(cells):
        return {}

    def load(build: Callable[..., Labelled]) -> Labelled:
        fields = {field: item.load() for field, item in cells.items()}
        return build(name, real_numbers(data.load()), fields)

    return {member: item._replace(listed=False) for member, item in members.items()} | {
        name: Stored(data.shape, partial(load, datasets.included_part)),
        f"{name}.data": Stored(data.shape, partial(load, datasets.whole_array), listed=False),
    }


def _numbers(item: _Variable) -> Labelled:
    return Labelled.numbered(real_numbers(item.load()))


def _strings(item: _Variable) -> np.ndarray:
    content = item.load()
    return datasets.strings_in(content) if content.dtype == object else content


def _version_5(path: Path) -> _Struct:
    from scipy.io import loadmat

    with path.open("rb") as stream, warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, and then leaves it out.
        warnings.filterwarnings("error", message="Unreadable variable")
        warnings.filterwarnings("ignore", category=DeprecationWarning)
        variables = loadmat(stream)
    return _struct({name: value for name, value in variables.items() if not name.startswith("__")})


def _struct(fields: dict[str, object]) -> _Struct:
    struct: _Struct = {}
    for name, value in fields.items():
        if hasattr(value, "toarray") and hasattr(value, "shape"):
            struct[name] = _Variable(value.shape, value.toarray)
        elif not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabOpaque":
            continue
        elif not value.dtype.names:
            struct[name] = _Variable(value.shape, value.view, value.dtype.kind in "biufc")
        elif value.size == 1:
            struct[name] = _struct({field: value[field].item() for field in value.dtype.names})
    return struct


def _version_7_3(group: h5py.Group) -> _Struct:
    """MATLAB stores by column, so HDF5 sees its axes in reverse."""
    import h5py

    struct: _Struct = {}
    for name, item in group.items():
        kind = _class_of(item)
        if name.startswith("#") or "MATLAB_empty" in item.attrs:
            continue
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            struct[name] = _Variable(shape, partial(_dense, item, shape))
        elif isinstance(item, h5py.Group):
            struct[name] = _version_7_3(item)
        elif kind.startswith(_NUMERIC_CLASSES) or kind in ("cell", "char"):
            lengths = item.shape[::-1][:1] if kind == "char" else item.shape[::-1]
            struct[name] = _Variable(lengths, partial(_content, item), kind not in ("cell", "char"))
    return struct


def _class_of(item: h5py.HLObject) -> str:
    kind = item.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else kind


def _content(item: h5py.Dataset | h5py.Group) -> np.ndarray:
    if "MATLAB_empty" in item.attrs or not hasattr(item, "shape"):
        return np.empty(0, dtype=str if _class_of(item) == "char" else float)
    stored = item[()].T
    if _class_of(item) == "char":
        rows = stored.astype("<u2").reshape(len(stored), -1)
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    if _class_of(item) == "cell":
        cells = np.empty(stored.shape, dtype=object)
        for index, reference in np.ndenumerate(stored):
            cells[index] = _content(item.file[reference])
        return cells
    return stored


def _dense(group: h5py.Group, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    if "data" not in group:
        return np.zeros(shape)
    return csc_array(tuple(group[part][()] for part in ("data", "ir", "jc")), shape).toarray()
