"""The data sets: from the folder in PCDM_DATA, a LIBSVM file, or scikit-learn's loaders."""

from __future__ import annotations

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets
from sklearn.feature_extraction.text import TfidfTransformer

FOLDER = Path(os.environ.get("PCDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
FETCHED = ("rcv1", "20newsgroups")


def available(name: str) -> bool:
    return name in FETCHED or Path(name).is_file() or (FOLDER / f"{name}.npz").is_file()


@lru_cache(maxsize=2)
def load(name: str) -> tuple[Any, np.ndarray]:
    """Return X, as CSR or dense, and y. Labels become ±1."""
    if name == "rcv1":
        bunch = datasets.fetch_rcv1(subset="train")
        X, y = bunch.data, bunch.target[:, list(bunch.target_names).index("CCAT")].toarray()[:, 0]
    elif name == "20newsgroups":
        X, y = datasets.fetch_20newsgroups_vectorized(subset="all", return_X_y=True)
        X, y = TfidfTransformer().fit_transform(X), y >= 10
    elif Path(name).is_file():
        X, y = datasets.load_svmlight_file(name)
    else:
        X, y = _from_folder(name)
    if sp.issparse(X):  # most peers take only 32-bit indices
        X = sp.csr_matrix((X.data, X.indices, X.indptr), X.shape, dtype=float)
        X.sort_indices()
    return X, signs(y) if len(np.unique(y)) == 2 else y.astype(float)


def signs(y: np.ndarray) -> np.ndarray:
    """Two classes from any y: the upper half of its values against the lower."""
    values = np.unique(y)
    return np.where(y >= values[len(values) // 2], 1.0, -1.0)


def _from_folder(name: str) -> tuple[Any, np.ndarray]:
    with np.load(FOLDER / f"{name}.npz") as file:
        y = file["y"]
        if "X" in file:
            X = file["X"]
        else:
            X = sp.csr_matrix((file["data"], file["indices"], file["indptr"]), file["shape"])
    if name in ("imdb", "news20"):
        X, y = TfidfTransformer().fit_transform(X), signs(y)
    if name in ("leukemia", "riboflavin"):
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    return X, y
