"""The three ways to give groups of features, as one partition."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Indices, indices
from .._validation import ParameterError, is_integer
from .blocks import Blocks, starts_of

FORMS = "a block size, one label for each feature, or lists of feature indices"


def parse_groups(
    groups: Any, n_features: int, name: str = "groups"
) -> tuple[Blocks, Indices | None]:
    """Return the blocks, and the order of features that makes them runs, if they are not.

    Labels' groups are numbered in sorted order. With a size, the last group may be smaller.
    """
    if is_integer(groups) and groups >= 1:
        return Blocks(n_features, np.append(indices(n_features)[::groups], n_features)), None
    if isinstance(groups, str | dict) or not hasattr(groups, "__len__") or not len(groups):
        raise ParameterError(name, groups, FORMS)
    typed = isinstance(groups, np.ndarray) and groups.dtype.kind != "O"
    nested = [groups.ndim - 1] if typed else [np.ndim(group) for group in groups]
    if set(nested) == {0}:
        if len(groups) != n_features:
            raise ValueError(f"{name} has {len(groups)} labels, but X has {n_features} features.")
        codes = np.unique(np.asarray(groups), return_inverse=True)[1]
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    else:
        lists = [np.asarray(group) for group in groups]
        if set(nested) != {1} or any(not g.size or g.dtype.kind not in "iu" for g in lists):
            raise ParameterError(name, groups, FORMS + ", none of them empty")
        order, sizes = np.concatenate(lists).astype(np.int64), np.array([len(g) for g in lists])
        _check_partition(order, n_features, name)
    blocks = Blocks(n_features, starts_of(sizes))
    return blocks, None if np.array_equal(order, np.arange(n_features)) else order


def _check_partition(members: Indices, n_features: int, name: str) -> None:
    unknown = (members < 0) | (members >= n_features)
    counts = np.bincount(members[~unknown], minlength=n_features)
    faults = {
        f"are not among the {n_features} of X": np.unique(members[unknown]),
        "overlap: they are in more than one group": np.flatnonzero(counts > 1),
        "are missing: they are in no group": np.flatnonzero(counts == 0),
    }
    found = [
        f"features {features[:20].tolist()}{' and more' * (len(features) > 20)} {fault}"
        for fault, features in faults.items()
        if len(features)
    ]
    if found:
        raise ValueError(f"{name} must hold each feature once, but {'; '.join(found)}.")
