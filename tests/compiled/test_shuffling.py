import numpy as np
import pytest

from tiltec_sk._model.exchangeable import shuffle_columns


@pytest.mark.parametrize("length", [1, 2, 3, 16, 17, 700])
def test_columns_are_shuffled_as_numpy_shuffles_them(length):
    ours, theirs = np.random.default_rng(length), np.random.default_rng(length)
    rows = np.tile(np.arange(length + 5.0), (201, 1))
    expected = rows.copy()
    columns = slice(2, 2 + length)
    shuffle_columns(rows, columns, ours)
    expected[:, columns] = theirs.permuted(expected[:, columns], axis=1)
    np.testing.assert_array_equal(rows, expected)
    assert ours.random() == theirs.random()
