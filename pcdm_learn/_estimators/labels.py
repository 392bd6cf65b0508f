"""A classifier's targets: their classes, codes and weights."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._data.checks import check_weights
from .._data.frames import is_pandas
from .._typing import Floats, Indices, Mask
from .._validation import ParameterError


class Labels(NamedTuple):
    classes: Any
    codes: Indices
    class_weights: Floats
    present: Mask  # the classes that have weight
    offset: Floats | float = 0.0  # of the second class's score

    def signs(self, code: int) -> Floats:
        return 2.0 * (self.codes == code) - 1.0


def encode_labels(y: Any) -> tuple[Any, Indices]:
    if is_pandas(y, "Series"):
        if isinstance(y.dtype, np.dtype) and y.dtype.kind in "biuf" and len(y):
            y = y.to_numpy()
        elif found := _by_hashing(y):
            return found
    if not (type(y) is np.ndarray and y.ndim == 1):
        y = column_or_1d(y, warn=True)
    if y.dtype == object and (found := _by_hashing(y)):
        return found
    if y.dtype.kind in "biuf" and len(y):  # two classes need no sort
        low, high = y.min(), y.max()
        codes, whole = y == high, float(low).is_integer() and float(high).is_integer()
        if whole and low != high and (codes | (y == low)).all():
            return np.array([low, high]), codes.astype(np.int64)
    if y.dtype.kind not in "biu":
        assert_all_finite(y, input_name="y")
        if y.dtype.kind != "f" or (y != np.trunc(y)).any():
            check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    return classes, codes.astype(np.int64, copy=False)


def _by_hashing(y: Any) -> tuple[Any, Indices] | None:
    """To sort all strings can take several times as long as the fit. None for any other labels, and
    for so many that scikit-learn would warn."""
    try:
        places, names = _factorize(y)
    except TypeError:  # unhashable
        return None
    if not (0 < 2 * len(names) <= len(y) and all(type(name) is str for name in names)):
        return None
    classes, codes = np.unique(np.array(names, object), return_inverse=True)
    return classes, codes.astype(np.int64)[places]


def _factorize(y: Any) -> tuple[Indices, list[Any]]:
    """Each label's place among the distinct ones, and those."""
    if is_pandas(y, "Series"):
        found, names = y.factorize(use_na_sentinel=False)
        return found, names.tolist()
    places = defaultdict[Any, int](count().__next__)
    return np.fromiter(map(places.__getitem__, y.tolist()), np.int64), list(places)


def weigh_labels(classes: Any, codes: Indices, weights: Floats | None, class_weight: Any) -> Labels:
    totals = np.bincount(codes, weights, len(classes)).astype(float)
    class_weights = weigh_classes(class_weight, classes, totals)
    present = (totals > 0) & (class_weights > 0)
    if not present.any():
        raise ValueError("With this class_weight, the weight of every sample is zero.")
    return Labels(classes, codes, class_weights, present)


def weigh_classes(class_weight: Any, classes: Any, totals: Floats) -> Floats:
    """`totals` is the sample weight in each class; a class with none counts as absent."""
    present = totals > 0
    if class_weight is None:
        weights = np.ones(len(classes))
    elif isinstance(class_weight, Mapping):
        names = classes.tolist()
        if set(class_weight) - set(names) and set(names) - set(class_weight):
            missing = [name for name in names if name not in class_weight]
            raise ValueError(f"The classes, {missing}, are not in class_weight.")
        given = [class_weight.get(name, 1.0) for name in names]
        weights = check_weights(given, len(names), "class_weight")
    elif isinstance(class_weight, str) and class_weight == "balanced":
        weights = totals.sum() / present.sum() / np.where(present, totals, np.inf)
    else:
        raise ParameterError("class_weight", class_weight, "None, 'balanced' or a dict")
    return weights
