"""The short ways to read frames and labels give what scikit-learn's own checks give."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.utils import check_array, column_or_1d

from pcdm_learn import PCDMLeastSquares, PCDMLogisticRegression
from pcdm_learn._data.checks import check_matrix
from pcdm_learn._estimators.labels import encode_labels

pytestmark = pytest.mark.filterwarnings("error")
TYPES = ["?", "u1", "i2", "i4", "i8", "u8", "f2", "f4", "f8", "Int64", "Float32"]
CONTAINERS = {
    "strings": np.array,
    "objects": lambda y: np.array(y, object),
    "series": pd.Series,
    "series of objects": lambda y: pd.Series(y, dtype=object),
    "categories": lambda y: pd.Series(pd.Categorical(y, ["unused", *sorted({*y} - {None})[::-1]])),
}
X = np.random.default_rng(0).random((30, 3))


def outcome(call):
    try:
        return call()
    except (TypeError, ValueError, Warning) as error:
        return type(error)


@given(st.lists(st.sampled_from(TYPES), min_size=1, max_size=4))
def test_a_frame_of_any_types(types):
    frame = pd.DataFrame({k: pd.array([1, 0, 1], kind) for k, kind in enumerate(types)})
    found, expected = check_matrix(frame), check_array(frame, dtype=["f8", "f4"])
    assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("later", ["abc", "cba", "ab", "abd", "aab", [0, 1, 2], None])
@pytest.mark.parametrize("first", ["abc", "aab", [0, 1, 2], ["a", 1, 2], None])
def test_feature_names(first, later):
    def table(names):
        return X if names is None else pd.DataFrame(X[:, : len(names)], columns=list(names))

    def use(model):
        shape = model.fit(table(first), X[:, 0]).predict(table(later)).shape
        return shape, repr(getattr(model, "feature_names_in_", None))

    assert outcome(lambda: use(PCDMLeastSquares(1.0))) == outcome(lambda: use(Ridge()))


@pytest.mark.parametrize("container", CONTAINERS)
@given(st.lists(st.sampled_from(["", "b", "B", "ab", "é", "10", "9"]), min_size=1, max_size=20))
def test_strings_are_sorted_as_numpy_does(container, names):
    y = CONTAINERS[container](names)
    expected = np.unique(column_or_1d(y), return_inverse=True)
    for found, right in zip(encode_labels(y), expected, strict=True):
        assert_array_equal(found, right, strict=True)


@pytest.mark.parametrize("container", list(CONTAINERS)[1:])
@pytest.mark.parametrize(
    "y", [["a", "b"] * 14 + ["a", None], [0, 1] * 15, [0.5, 1.5] * 15, list(map(str, range(30)))]
)
def test_doubtful_labels_get_scikit_learns_answer(y, container):
    ours, theirs = (
        outcome(lambda kind=kind: kind().fit(X, CONTAINERS[container](y)).classes_.tolist())
        for kind in (PCDMLogisticRegression, LogisticRegression)
    )
    assert ours == theirs
