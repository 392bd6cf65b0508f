"""
Beside scikit-learn
===================

The Lasso, ridge regression and the SVM, on real data and on a large sparse problem. Both
libraries run at their default tolerances, and one formula computes both objectives.
"""

import time
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import Lasso, Ridge
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

from pcdm_learn import PCDMDualSVM, PCDMLasso, PCDMLeastSquares
from pcdm_learn.datasets import make_text_classification


def objective(model: Any, X: Any, y: np.ndarray) -> float:
    w, b = model.coef_.ravel(), np.ravel(model.intercept_)[0]
    scores = X @ w + b
    if isinstance(model, PCDMDualSVM | LinearSVC):
        return (w @ w + b**2) / 2 + model.C * np.maximum(0, 1 - y * scores).sum()
    if isinstance(model, PCDMLasso | Lasso):
        return np.mean((y - scores) ** 2) / 2 + model.alpha * np.abs(w).sum()
    return (np.sum((y - scores) ** 2) + model.alpha * w @ w) / 2


def milliseconds(model: Any, X: Any, y: np.ndarray) -> float:
    model.fit(X, y)  # the first call also loads libraries
    start = time.perf_counter()
    model.fit(X, y)
    return 1000 * (time.perf_counter() - start)


diabetes = load_diabetes(return_X_y=True)
cells, benign = load_breast_cancer(return_X_y=True)
text, topic = make_text_classification(50_000, 50_000, random_state=0)
svc = LinearSVC(loss="hinge", max_iter=100_000)

print(f"Generated text: {text.shape[0]:,} × {text.shape[1]:,}, {text.nnz:,} nonzeros\n")
print(f"{'data':14}{'model':18}{'objective':>12}{'gap':>9}{'ms':>7} |{'scikit-learn':>13}{'ms':>7}")
for name, ours, theirs, X, y in (
    ("diabetes", PCDMLasso(0.1), Lasso(0.1), *diabetes),
    ("diabetes", PCDMLeastSquares(0.1), Ridge(0.1), *diabetes),
    ("breast cancer", PCDMDualSVM(), svc, scale(cells), 2.0 * benign - 1),
    ("text", PCDMLasso(5e-5), Lasso(5e-5), text.tocsc(), topic),
    ("text", PCDMLeastSquares(1), Ridge(1), text, topic),
    ("text", PCDMDualSVM(), svc, text, topic),
):
    row = f"{name:14}{type(ours).__name__:18}"
    took = milliseconds(ours, X, y)
    row += f"{objective(ours, X, y):12.7g}{ours.dual_gap_:9.1e}{took:7.0f} |"
    took = milliseconds(theirs, X, y)
    print(f"{row}{objective(theirs, X, y):13.7g}{took:7.0f}")
