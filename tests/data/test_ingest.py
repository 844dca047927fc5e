"""Sparse arrays come in as dense ones, if those fit in memory."""

import numpy as np
import pytest
import scipy.sparse

from jaxparafac.data.ingest import labelled, padded
from jaxparafac.errors import InputError

CUBE = np.triu(np.arange(24.0).reshape(2, 3, 4))


@pytest.mark.parametrize("kind", ["csr_matrix", "csc_array", "coo_array", "dok_array", "lil_array"])
def test_sparse_matrices_are_made_dense(kind):
    slices = [getattr(scipy.sparse, kind)(matrix) for matrix in CUBE]
    assert type(labelled(slices[0]).values) is np.ndarray
    np.testing.assert_array_equal(labelled(slices[0]).values, CUBE[0])
    np.testing.assert_array_equal(labelled(slices).values, CUBE)
    np.testing.assert_array_equal(padded(slices).values, np.moveaxis(CUBE, 0, 2))


def test_sparse_array_too_large_to_be_dense_is_refused():
    huge = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**7, 10**7))
    with pytest.raises(InputError, match=r"is sparse.*dense.*would need about [\d,]+ GiB"):
        labelled(huge)
