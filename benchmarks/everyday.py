"""Small problems, other shapes of data, and the cost of threads, beside scikit-learn."""

from __future__ import annotations

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import datasets, linear_model, svm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import OneHotEncoder, normalize, scale

import pcdm_learn as pcdm

from . import data

HINGE = {"loss": "hinge", "max_iter": 100_000}


def medians(*fits: Callable[[], Any], seconds: float = 1.0) -> list[float]:
    """Milliseconds of each, from interleaved runs after a warm-up."""
    rounds, start = [], time.perf_counter()
    while len(rounds) < 4 or time.perf_counter() < start + seconds:
        rounds.append([])
        for fit in fits:
            began = time.perf_counter()
            fit()
            rounds[-1].append(1000 * (time.perf_counter() - began))
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def embeddings(n_samples: int, width: int, n_classes: int) -> tuple[Any, Any]:
    """In single precision and of length 1, with a falling spectrum and classes that overlap."""
    random = np.random.default_rng(0)
    labels = random.integers(n_classes, size=n_samples)
    latent = (
        random.normal(size=(n_samples, width)) + random.normal(0, 0.1, (n_classes, width))[labels]
    )
    mixing = random.normal(size=(width, width)) / np.sqrt(np.arange(1, width + 1))[:, None]
    return normalize(latent @ mixing).astype(np.float32), labels


def categories(n_samples: int, levels: list[int], skew: float) -> tuple[Any, Any]:
    """Sparse and one-hot. A level's share falls as its rank to the power `skew`."""
    random = np.random.default_rng(0)
    shares = [np.arange(1, count + 1) ** -skew for count in levels]
    drawn = [random.choice(len(each), n_samples, p=each / each.sum()) for each in shares]
    X = OneHotEncoder().fit_transform(np.transpose(drawn))
    return X, X @ random.normal(size=X.shape[1]) + random.normal(size=n_samples)


def pairs() -> list[tuple[str, Any, Any, Any, Any]]:
    diabetes, (cells, benign) = (
        datasets.load_diabetes(return_X_y=True),
        datasets.load_breast_cancer(return_X_y=True),
    )
    tall = datasets.make_regression(20_000, 300, effective_rank=60, noise=0.01, random_state=0)
    text = pcdm.datasets.make_text_classification(20_000, 30_000, random_state=0)
    topics = text[0], np.argmax(text[0] @ np.random.default_rng(0).normal(size=(30_000, 4)), axis=1)
    factors = np.random.default_rng(0).zipf(1.5, (30_000, 6)) % [5, 10, 20, 50, 100, 300]
    dummies = OneHotEncoder(sparse_output=False).fit_transform(factors)
    effects = scale(dummies @ np.random.default_rng(1).normal(size=dummies.shape[1]))
    outcome = effects + np.random.default_rng(2).normal(size=len(effects))
    square = datasets.make_regression(1000, 1000, n_informative=30, noise=100, random_state=0)
    long, many = embeddings(4000, 1536, 20), embeddings(20_000, 384, 20)
    logistic = pcdm.PCDMLogisticRegression(), linear_model.LogisticRegression()
    ridge = pcdm.PCDMLeastSquares(1), linear_model.Ridge(1)
    plain = pcdm.PCDMLeastSquares(), linear_model.LinearRegression()
    squared = pcdm.PCDMDualSVM(loss="squared_hinge"), svm.LinearSVC()
    free = pcdm.PCDMLogisticRegression(np.inf), linear_model.LogisticRegression(C=np.inf)
    counts = pcdm.PCDMGLM(0), linear_model.PoissonRegressor(alpha=0, solver="newton-cholesky")
    tasks = pcdm.PCDMMultiTaskLasso(0.001), linear_model.MultiTaskLasso(0.001)
    strong = pcdm.PCDMDualSVM(0.01), svm.LinearSVC(C=0.01, **HINGE)
    wine, grower = datasets.load_wine(return_X_y=True)
    found = [
        ("diabetes", pcdm.PCDMLasso(0.1), linear_model.Lasso(0.1), *diabetes),
        ("diabetes", *ridge, *diabetes),
        ("diabetes", *plain, *diabetes),
        ("diabetes, no penalty", *counts, *diabetes),
        ("diabetes, 3 targets", *tasks, diabetes[0][:, :7], scale(diabetes[0][:, 7:])),
        ("wine", *squared, scale(wine), grower),
        ("wine, C = 0.01", *strong, scale(wine), grower),
        ("breast cancer", pcdm.PCDMDualSVM(), svm.LinearSVC(**HINGE), scale(cells), benign),
        ("breast cancer", *logistic, scale(cells), benign),
        ("tall dense", pcdm.PCDMLasso(1e-5), linear_model.Lasso(1e-5), *tall),
        ("tall dense", pcdm.PCDMLeastSquares(1e-3), linear_model.Ridge(1e-3), *tall),
        ("square dense", pcdm.PCDMLassoCV(), linear_model.LassoCV(), *square),
        ("dense one-hot", *ridge, dummies, outcome),
        ("dense one-hot", *squared, dummies, outcome > 0),
        ("dense one-hot", *logistic, dummies, outcome > 0),
        ("dense one-hot, no penalty", *free, dummies, outcome > 0),
        ("scaled one-hot", *squared, scale(dummies), outcome > 0),
        ("scaled one-hot", *logistic, scale(dummies), outcome > 0),
        ("2 skewed categories", *plain, *categories(500_000, [30_000, 8000], 0.8)),
        ("6 skewed categories", *plain, *categories(100_000, [5, 50, 300, 2000, 5000, 8000], 1.0)),
        ("20 even categories", *plain, *categories(20_000, [400] * 20, 0.0)),
        ("long embeddings", *logistic, *long),
        ("long embeddings", *ridge, long[0], np.eye(20, dtype=np.float32)[long[1]]),
        ("many embeddings", *tasks, many[0], np.eye(20)[many[1]]),
        ("many embeddings", *logistic, *many),
        ("many embeddings, 2 classes, no penalty", *free, many[0], many[1] % 2),
        ("many embeddings", *squared, *many),
        ("many embeddings", *ridge, many[0], np.eye(20, dtype=np.float32)[many[1]]),
        ("4-class text", pcdm.PCDMDualSVM(), svm.LinearSVC(**HINGE), *topics),
        ("4-class text", *logistic, *topics),
    ]
    if data.available("heart_scale"):
        heart = data.load("heart_scale")
        found.insert(5, ("heart_scale", pcdm.PCDMDualSVM(), svm.LinearSVC(**HINGE), *heart))
        found.insert(6, ("heart_scale", pcdm.PCDMLasso(0.01), linear_model.Lasso(0.01), *heart))
    return found


def main() -> None:
    warnings.simplefilter("ignore")
    print("| data | model | default, ms | n_jobs=1, ms | scikit-learn at its defaults, ms |")
    for name, ours, theirs, X, y in pairs():
        serial = clone(ours).set_params(n_jobs=1)
        times = medians(partial(ours.fit, X, y), partial(serial.fit, X, y))
        # Apart from ours, since its idle BLAS threads spin.
        times += medians(partial(theirs.fit, X, y), seconds=0.5)
        time.sleep(0.2)
        print(f"| {name} | {type(ours).__name__} |", *(f"{ms:.2f} |" for ms in times), flush=True)

    X, y = pcdm.datasets.make_text_classification(20_000, 30_000, random_state=0)
    grid = {"C": [0.3, 1, 3, 10]}
    searches = [
        GridSearchCV(pcdm.PCDMDualSVM(n_jobs=inner), grid, cv=3, n_jobs=outer, refit=False)
        for outer, inner in ((1, None), (2, None), (2, 2))
    ]
    one, two, crowded = medians(*(partial(search.fit, X, y) for search in searches))
    print(f"Grid search: {one:.0f} ms with n_jobs=1, {two:.0f} ms with n_jobs=2, and")
    print(f"{crowded:.0f} ms when each of its two workers also asks for two threads.")


if __name__ == "__main__":
    main()
