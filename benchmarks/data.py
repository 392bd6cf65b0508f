"""The data sets: from the folder in PCDM_DATA, a LIBSVM file, scikit-learn, or made here."""

from __future__ import annotations

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import datasets
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import OneHotEncoder, scale

FOLDER = Path(os.environ.get("PCDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
FETCHED = ("rcv1", "20newsgroups")
COMMON_WORD = 30  # its rank


def _embeddings(n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """As a network's last layer gives: a falling spectrum, and classes in families of five."""
    random, n_samples, width = np.random.default_rng(0), 5000, 512
    families = random.normal(size=(n_classes // 5, width)).repeat(5, axis=0)
    centres = families + 0.7 * random.normal(size=(n_classes, width))
    y = random.integers(n_classes, size=n_samples)
    factors = 0.3 * centres[y] + random.normal(size=(n_samples, width))
    factors /= np.sqrt(1 + np.arange(width))
    X = factors @ np.linalg.qr(random.normal(size=(width, width)))[0]
    return X / X.std() + random.normal(size=width), y


def _targets(count: int) -> tuple[Any, np.ndarray]:
    return datasets.make_regression(
        5000, 200, n_informative=20, n_targets=count, noise=100, random_state=0
    )


def _ratings() -> tuple[Any, np.ndarray]:
    """Half a million ratings, by 20,000 users of 5000 items, both of skewed popularity."""
    random = np.random.default_rng(0)
    pairs = (random.random((500_000, 2)) ** 2 * [20_000, 5000]).astype(int)
    X = OneHotEncoder().fit_transform(pairs)
    return X, X @ random.normal(0, 0.5, X.shape[1]) + random.normal(3.5, 1, len(pairs))


def _breast_cancer() -> tuple[Any, np.ndarray]:
    X, y = datasets.load_breast_cancer(return_X_y=True)
    return scale(X), y


MADE = {
    "diabetes": lambda: datasets.load_diabetes(return_X_y=True),
    "breast-cancer": _breast_cancer,
    "ratings": _ratings,
    "targets-200": lambda: _targets(200),
    "targets-1000": lambda: _targets(1000),
    "classes-30": lambda: datasets.make_classification(
        10_000, 200, n_informative=60, n_redundant=40, n_classes=30, random_state=0
    ),
    "embeddings-100": lambda: _embeddings(100),
}


def available(name: str) -> bool:
    return name in (*FETCHED, *MADE) or Path(name).is_file() or (FOLDER / f"{name}.npz").is_file()


@lru_cache(maxsize=2)
def load(name: str) -> tuple[Any, np.ndarray]:
    """Return X, as CSR or dense, and y. Labels become ±1."""
    if name == "rcv1":
        bunch = datasets.fetch_rcv1(subset="train")
        X, y = bunch.data, bunch.target[:, list(bunch.target_names).index("CCAT")].toarray()[:, 0]
    elif name == "20newsgroups":
        X, y = datasets.fetch_20newsgroups_vectorized(subset="all", return_X_y=True)
        X, y = TfidfTransformer().fit_transform(X), y >= 10
    elif name in MADE:
        X, y = MADE[name]()
    elif Path(name).is_file():
        X, y = datasets.load_svmlight_file(name)
    else:
        X, y = _from_folder(name)
    if sp.issparse(X):  # most peers take only 32-bit indices
        X = sp.csr_matrix((X.data, X.indices, X.indptr), X.shape, dtype=float)
        X.sort_indices()
    return X, signs(y) if len(np.unique(y)) == 2 else y.astype(float)


def classes(name: str) -> np.ndarray:
    """The class numbers of a set whose classes `load` merges into two."""
    if name in MADE:
        return MADE[name]()[1]
    with np.load(FOLDER / f"{name}.npz") as file:
        return np.unique(file["y"], return_inverse=True)[1]


def measurements(name: str) -> tuple[Any, np.ndarray]:
    """For a regression: the class's number, the logarithm of the amount claimed, or the set's own
    y, standardised."""
    X, y = load(name)
    if name in ("news20", "mnist"):
        y = classes(name)
    elif name == "motor":
        with np.load(FOLDER / "motor.npz") as file:
            y = np.log1p(file["amount"])
    return scale(X) if name == "california" else X, scale(y.astype(float))


def amounts(name: str, family: str) -> tuple[Any, np.ndarray, np.ndarray]:
    """X, y and the offset of a GLM: claims over their exposure, or their amounts; how often a
    text uses one common word, over its length; an image's digit; or the set's own y."""
    X, y = load(name)
    offset = np.zeros(len(y))
    with np.load(FOLDER / f"{name}.npz") as file:
        if name == "motor" and family == "poisson":
            y, offset = file["y"], np.log(file["exposure"])
        elif name == "motor":
            y = file["amount"]
            X, y, offset = X[y > 0], y[y > 0], offset[y > 0]
        elif name in ("imdb", "news20"):
            counts = sp.csr_matrix((file["data"], file["indices"], file["indptr"]), X.shape, float)
            word = np.argsort(np.asarray(counts.sum(axis=0))[0], kind="stable")[-COMMON_WORD]
            y, others = counts[:, word].toarray()[:, 0], np.arange(X.shape[1]) != word
            offset = np.log1p(np.asarray(counts.sum(axis=1))[:, 0] - y)
            X = TfidfTransformer().fit_transform(counts[:, others]).sorted_indices()
        elif name == "mnist":
            y = file["y"]
        else:
            X = scale(X)
    return X, y.astype(float), offset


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
    if name in ("leukemia", "riboflavin", "covtype", "mice"):
        X = X.astype(float)
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    if name == "mnist":
        X, y = X / 255, y >= 5
    if name in ("covtype", "motor"):
        y = y == 2 if name == "covtype" else y >= 1
    return X, y
