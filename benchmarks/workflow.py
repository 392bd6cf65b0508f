"""What surrounds a fit, beside scikit-learn: frames, labels, predictions and folds."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import datasets, linear_model
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import pcdm_learn as pcdm

from .everyday import embeddings, medians

LASSO = pcdm.PCDMLasso(1e-3), linear_model.Lasso(1e-3)
LOGISTIC = pcdm.PCDMLogisticRegression(), linear_model.LogisticRegression()
Call = Callable[[], Any]


def jobs() -> list[tuple[str, tuple[Any, Any], Callable[[Any], Call]]]:
    """Each has a name, our model and theirs, and what makes the timed call from a model."""
    small = datasets.load_diabetes(return_X_y=True, as_frame=True)
    tall, sides = datasets.make_classification(200_000, random_state=0)
    names = pd.Series(np.array(["no", "yes"])[sides])
    vectors, classes = embeddings(8000, 768, 2)
    vectors, square = vectors.astype(float), np.ones((400, 400))
    text, signs = pcdm.datasets.make_text_classification(50_000, 30_000, random_state=0)
    topics = np.argmax(text @ np.random.default_rng(0).normal(size=(30_000, 10)), axis=1)

    def fit(X: Any, y: Any) -> Callable[[Any], Call]:
        return lambda model: partial(model.fit, X, y)

    def fitted(method: str, X: Any, y: Any) -> Callable[[Any], Call]:
        return lambda model: partial(getattr(model.fit(X[:500], y[:500]), method), X)

    def folds(model: Any) -> Call:
        return partial(cross_val_score, model, vectors, classes)

    def after_blas(model: Any) -> Call:
        return lambda: (square @ square, model.fit(vectors, classes))

    return [
        ("fit, frame of 442 × 10", LASSO, fit(*small)),
        ("fit, 200,000 string labels", LOGISTIC, fit(tall, names)),
        ("fit, dense 8000 × 768", LOGISTIC, fit(vectors, classes)),
        ("the same, just after BLAS", LOGISTIC, after_blas),
        ("the same, cross_val_score", LOGISTIC, folds),
        ("predict, frame of 442 × 10", LASSO, fitted("predict", *small)),
        ("predict, dense 8000 × 768", LOGISTIC, fitted("predict", vectors, classes)),
        ("predict_proba, dense 200,000 × 20", LOGISTIC, fitted("predict_proba", tall, sides)),
        ("predict, 50,000 texts", LOGISTIC, fitted("predict", text, signs)),
        ("predict, 50,000 texts, 10 classes", LOGISTIC, fitted("predict", text, topics)),
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    print("| call | default, ms | n_jobs=1, ms | scikit-learn at its defaults, ms |")
    for name, (ours, theirs), call_of in jobs():
        times = []
        for model in (clone(ours), clone(ours).set_params(n_jobs=1), clone(theirs)):
            call = call_of(model)
            time.sleep(0.2)  # until the idle threads of BLAS stop spinning
            times += medians(call)
        print(f"| {name} |", *(f"{ms:.2f} |" for ms in times), flush=True)


if __name__ == "__main__":
    main()
