"""DataSet structs, and vectors that stand beside an array."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from benchmarks.real_data import FOLDER
from jaxparafac.data.reading import read_labelled
from jaxparafac.errors import DataWarning, InputError
from tests.data.reading.samples import levels
from tests.reference import needs_data

CUBE = np.random.default_rng(0).normal(size=(3, 4, 5))
EMISSION, EXCITATION = [300, 310, 320, 330], [250.5, 251, 251.5, 252, 252.5]


def cells(*entries):
    """A cell array with a row a mode, and in its second column the entry's name."""
    array = np.full((len(entries), 2), "", dtype=object)
    for row, entry in enumerate(entries):
        array[row, 0] = entry if isinstance(entry, str) else np.array(entry)
    return array


def save_7_3(path, variables):
    names = map(str, itertools.count())

    def save(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            for field, member in value.items():
                save(struct, field, member)
            return struct
        value, kind = np.atleast_2d(value), "double"
        if value.dtype == object:
            store = group.file.require_group("#refs#")
            links = [[save(store, next(names), cell).ref for cell in row] for row in value]
            value, kind = np.array(links, dtype=h5py.ref_dtype), "cell"
        elif value.dtype.kind == "U":
            width = max(map(len, value.flat))
            value, kind = np.uint16([[*map(ord, text.ljust(width))] for text in value.flat]), "char"
        item = group.create_dataset(name, data=value.T if value.size else [0, 0])
        item.attrs.update({"MATLAB_class": np.bytes_(kind)} | ({} if value.size else EMPTY))
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            save(file, name, value)


EMPTY = {"MATLAB_empty": 1}
either_version = pytest.mark.parametrize("save", [scipy.io.savemat, save_7_3])
DATASET = {
    "data": CUBE,
    "label": cells(["a", "bb", "c"], "", ""),
    "axisscale": cells([9, 8, 7], EMISSION, EXCITATION),
    "title": cells("Sample", "Emission", ""),
    "include": cells([1, 3], [1, 2, 3, 4], [2, 3, 4, 5]),
}


@either_version
def test_dataset_gives_labels_and_honours_exclusions(tmp_path, save):
    save(path := tmp_path / "x.mat", {"d": DATASET})
    with pytest.warns(DataWarning, match=r"excludes 'bb' of the mode 'Sample'; '250.5'.*'d.data'"):
        found = read_labelled(path)
    assert found.modes == ("Sample", "Emission", "mode_2")
    assert levels(found) == [["a", "c"], EMISSION, EXCITATION[1:]]
    np.testing.assert_array_equal(found.values, CUBE[[0, 2], :, 1:])
    with pytest.warns(DataWarning, match="whole array, although its DataSet excludes 'bb'"):
        np.testing.assert_array_equal(read_labelled(path, name="d.data").values, CUBE)


def test_dataset_with_replicates_or_a_wrong_include(tmp_path):
    path = tmp_path / "x.mat"
    plain = {"data": CUBE, "label": cells(["a", "a", "b"], "", ""), "include": cells([], [], [])}
    scipy.io.savemat(path, {"d": plain})
    assert levels(read_labelled(path))[0] == ["a (1)", "a (2)", "b (3)"]
    scipy.io.savemat(path, {"d": plain | {"include": cells([1, 4], [], [])}})
    with pytest.raises(InputError, match="includes levels that mode 1"):
        read_labelled(path)


@either_version
@pytest.mark.parametrize("in_struct", [False, True])
def test_vectors_beside_an_array_label_it(tmp_path, save, in_struct):
    files = np.array([["a"], ["bb"], ["c"]], dtype=object)
    variables = {"X": CUBE, "Em": EMISSION, "Ex": EXCITATION, "files": files, "y": [1, 3, 2, 5]}
    save(path := tmp_path / "x.mat", {"s": variables} if in_struct else variables)
    assert levels(read_labelled(path)) == [["a", "bb", "c"], EMISSION, EXCITATION]


def test_vectors_label_an_array_once_it_is_folded(tmp_path):
    unfolded = CUBE.reshape(3, 20, order="F")
    np.savez(path := tmp_path / "x.npz", X=unfolded, DimX=CUBE.shape, Em=EMISSION, Ex=EXCITATION)
    assert levels(read_labelled(path, layout="wide", slices=5)) == [[0, 1, 2], EMISSION, EXCITATION]


def test_vectors_of_one_length_are_not_guessed_at(tmp_path):
    np.savez(path := tmp_path / "x.npz", X=CUBE[..., :4], Em=EMISSION, Ex=EXCITATION[:4])
    with pytest.warns(DataWarning, match="'Em', 'Ex' could label the mode 'mode_1' or 'mode_2'"):
        assert levels(read_labelled(path))[1] == [0, 1, 2, 3]


def test_sparse_matrices_become_dense(tmp_path):
    matrix = scipy.sparse.csc_array(np.triu(CUBE[0]))
    scipy.io.savemat(tmp_path / "v5.mat", {"x": matrix})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file.create_group("x").attrs["MATLAB_sparse"] = matrix.shape[0]
        file["x"].update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr.astype("u8"))
    for name in ("v5.mat", "v73.mat"):
        np.testing.assert_array_equal(read_labelled(tmp_path / name).values, np.triu(CUBE[0]))


@needs_data
def test_files_of_the_n_way_toolbox():
    folder = FOLDER / "instruments" / "matlab"
    claus = read_labelled(folder / "claus.mat", name="X")
    assert levels(claus)[1:] == [list(range(250, 451)), list(range(240, 301))]
    np.testing.assert_allclose(claus.values, read_labelled(FOLDER / "amino.csv").values, atol=1e-3)
    with pytest.raises(InputError, match=r"one of 'Y' \(27 × 4\), 'EEM' \(27 × 551 × 24\)\.$"):
        read_labelled(folder / "dorrit.mat")
    with pytest.warns(DataWarning, match="leaves 23 × 432 × 18"):
        dorrit = read_labelled(folder / "dorrit.mat", name="EEM")
    assert dorrit.modes == ("Sample", "Emission", "Excitation")
    assert levels(dorrit)[1:] == [list(range(250, 682)), list(range(230, 316, 5))]
    raw = scipy.io.loadmat(folder / "dorrit.mat")["EEM"]["data"].item()
    assert levels(dorrit)[0][0] == "PAM"
    np.testing.assert_array_equal(dorrit.values[1], raw[3, 50:482, 6:])


@pytest.mark.parametrize("save", [scipy.io.savemat, save_7_3])
def test_a_cell_array_of_matrices_is_a_slice_each(tmp_path, save):
    path, slices = tmp_path / "x.mat", np.empty((1, 5), object)
    for k in range(5):
        slices[0, k] = CUBE[:, :, k]
    save(path, {"X": slices, "conc": np.ones((5, 2))})
    with pytest.raises(InputError, match=r"several arrays.*'X' \(3 × 4 × 5\)"):
        read_labelled(path)
    np.testing.assert_array_equal(read_labelled(path, name="X").values, CUBE)
    slices[0, 1] = CUBE[:2, :, 1]
    save(path, {"X": slices})
    padded = CUBE.copy()
    padded[2, :, 1] = np.nan
    np.testing.assert_array_equal(read_labelled(path).values, padded)
    save(path, {"data": {"calibration": slices.T}})
    np.testing.assert_array_equal(read_labelled(path).values, padded)
    save(path, {"X": slices, "cube": CUBE})
    np.testing.assert_array_equal(read_labelled(path).values, CUBE)
