"""Long DataFrames and Series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from jaxparafac.data.reading import from_frame
from jaxparafac.errors import InputError
from tests.data.reading.samples import QUICK, assert_same, labelled_arrays, long_rows

# A random value may happen to be 999.
pytestmark = pytest.mark.filterwarnings("ignore:The value .* stands far outside")


@QUICK
@given(labelled_arrays(orders=(2, 3, 4)))
def test_frames_and_series_give_the_array(data):
    header, *rows = long_rows(data)
    frame = pd.DataFrame(rows, columns=header)
    indexed = frame.set_index(header[:-1])
    for table in (frame, frame.astype({"row": "category"}), indexed, indexed["value"]):
        assert_same(from_frame(table), data)


def test_labels_keep_their_type_and_absent_rows_are_missing():
    scores = pd.array([1, None, 3], dtype="Int64")
    found = from_frame(pd.DataFrame({"id": [9, 9, 2], "nm": [2.5, 1.0, 2.5], "score": scores}))
    assert [labels.tolist() for labels in found.levels] == [[9, 2], [2.5, 1.0]]
    np.testing.assert_array_equal(found.values, [[1, np.nan], [3, np.nan]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": ["x", "x"], "b": [1, 1], "value": [1, 2]}, "given twice, in row 0 and row 1"),
        ({"a": ["x", None], "b": [1, 2], "value": [1, 2]}, "'a' has no label in row 1"),
        ({"a": ["x", "x"], "b": [1, 2], "value": [1, "high"]}, "'high' in row 1"),
        ({"a": ["x", "x"], "b": [1, 2], "value": [1j, 2]}, "not a number"),
        ({"a": [], "b": [], "value": []}, "no rows"),
        ({"a": ["x"], "value": [1]}, "too few columns"),
        ({"u": [0.1, 0.2], "v": [0.3, 0.4], "w": [0.5, 0.6]}, r"frame\.to_numpy\(\)"),
    ],
)
def test_frame_errors_name_the_cause(columns, message):
    with pytest.raises(InputError, match=message):
        from_frame(pd.DataFrame(columns))
