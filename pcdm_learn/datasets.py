"""Generated problems, at any size."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import normalize
from sklearn.utils import Bunch

from ._typing import Floats
from ._validation import check_integer, check_number, check_seed

__all__ = ["make_paper_least_squares", "make_sparse_lasso", "make_text_classification"]

_ENTRIES_AT_ONCE = 1 << 22


def make_sparse_lasso(
    n_samples: int = 2000,
    n_features: int = 1000,
    *,
    entries_per_column: int = 20,
    n_informative: int | None = None,
    alpha: float | None = None,
    dtype: Any = np.float64,
    random_state: Any = None,
) -> Bunch:
    """Make a sparse Lasso problem with a known optimum, by Nesterov's construction.

    The optimal residual is drawn first, and each column is then scaled until the optimality
    conditions hold. The columns that need the least scaling become the support. The problem
    has no intercept, and needs little memory beyond X.

    Parameters
    ----------
    n_samples, n_features : int, default=2000 and 1000
        The shape of X.
    entries_per_column : int, default=20
        The stored entries of each column, at most `n_samples`.
    n_informative : int, default=None
        The size of the support; by default 1% of the smaller side.
    alpha : float, default=None
        The α of :class:`~pcdm_learn.PCDMLasso`; by default 1 / `n_samples`.
    dtype : {numpy.float64, numpy.float32}, default=numpy.float64
        The type of X. With float32 the optimum holds to that precision.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Returns
    -------
    problem : Bunch
        `X` (CSC), `y`, `alpha`, an optimal `coef`, and the optimal `objective`.

    Examples
    --------
    >>> from pcdm_learn import PCDMLasso
    >>> from pcdm_learn.datasets import make_sparse_lasso
    >>> p = make_sparse_lasso(random_state=0)
    >>> model = PCDMLasso(p.alpha, fit_intercept=False).fit(p.X, p.y)
    >>> round(model.objective_ / p.objective, 3)
    1.0
    """
    n_samples, n_features = (
        check_integer("n_samples", n_samples),
        check_integer("n_features", n_features),
    )
    length = check_integer("entries_per_column", entries_per_column)
    size = max(1, min(n_samples, n_features) // 100) if n_informative is None else n_informative
    if length > n_samples or check_integer("n_informative", size, 0) > n_features:
        raise ValueError(
            "entries_per_column must be at most n_samples, and n_informative at most n_features."
        )
    alpha = 1 / n_samples if alpha is None else check_number("alpha", alpha, above=True)
    random, strength = np.random.default_rng(check_seed(random_state)), alpha * n_samples
    residual = random.uniform(-1, 1, n_samples)
    index_type = np.int32 if max(n_samples, length * n_features) < 2**31 else np.int64
    values, rows = np.empty((n_features, length), dtype), np.empty((n_features, length), index_type)
    pulls, edges = np.empty(n_features), np.arange(length + 1) * n_samples // length
    step = max(1, _ENTRIES_AT_ONCE // length)
    for part in (slice(first, first + step) for first in range(0, n_features, step)):
        # One row from each of `length` bands: distinct and sorted without a sort.
        shape = rows[part].shape
        rows[part] = edges[:-1] + (random.random(shape) * np.diff(edges)).astype(index_type)
        values[part] = random.uniform(-1, 1, shape)
        pulls[part] = np.einsum("ik,ik->i", values[part], residual[rows[part]])

    support = np.argsort(-np.abs(pulls))[:size]
    typical = np.abs(pulls[support]).min(initial=np.abs(pulls).max())
    scales = strength / typical * random.uniform(0.5, 0.99, n_features)
    scales[support] = strength / np.abs(pulls[support])
    values *= scales[:, None].astype(dtype)
    coef = np.zeros(n_features)
    coef[support] = np.sign(pulls[support]) * random.uniform(0.1, 1, size) * typical / strength * 10
    y = residual + np.bincount(
        rows[support].ravel(), (values[support] * coef[support, None]).ravel(), n_samples
    )
    starts = np.arange(n_features + 1, dtype=index_type) * length
    X = sp.csc_array((values.ravel(), rows.ravel(), starts), (n_samples, n_features))
    objective = residual @ residual / (2 * n_samples) + alpha * np.abs(coef).sum()
    return Bunch(X=X, y=y, alpha=alpha, coef=coef, objective=float(objective))


def make_paper_least_squares(
    n_rows: int = 8000, n_columns: int = 2000, *, omega: int = 20, random_state: Any = None
) -> tuple[Any, Floats]:
    """Make the least-squares instance of the paper's first experiment.

    Each row has from 1 to `omega` entries, and the columns have unit norm. The paper does not
    name the distribution of the entries; uniform on (0, 1) reproduces its constants.

    Parameters
    ----------
    n_rows, n_columns : int, default=8000 and 2000
        The shape of A.
    omega : int, default=20
        The most entries in a row, at most `n_columns`.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Returns
    -------
    A : sparse array of shape (n_rows, n_columns)
        CSC.
    b : ndarray of shape (n_rows,)
        Uniform on (0, 1).
    """
    shape = check_integer("n_rows", n_rows), check_integer("n_columns", n_columns)
    if check_integer("omega", omega) > n_columns:
        raise ValueError("omega must be at most n_columns.")
    random = np.random.default_rng(check_seed(random_state))
    lengths = random.integers(1, omega + 1, n_rows)
    columns = np.concatenate([random.choice(n_columns, k, replace=False) for k in lengths])
    places = np.repeat(np.arange(n_rows, dtype=np.int32), lengths), columns.astype(np.int32)
    A = sp.csc_array((random.uniform(size=len(columns)), places), shape)
    return sp.csc_array(normalize(A, axis=0)), random.uniform(size=n_rows)


def make_text_classification(
    n_samples: int = 5000, n_features: int = 20_000, *, words: int = 80, random_state: Any = None
) -> tuple[Any, Floats]:
    """Make two classes of text-like samples: Zipf's law for the words, tf-idf rows of unit norm.

    Parameters
    ----------
    n_samples, n_features : int, default=5000 and 20000
        The shape of X.
    words : int, default=80
        The words drawn for each sample; repeats add up.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Returns
    -------
    X : sparse array of shape (n_samples, n_features)
        CSR.
    y : ndarray of shape (n_samples,)
        -1 or 1, from a sparse linear rule with noise.
    """
    shape = check_integer("n_samples", n_samples), check_integer("n_features", n_features)
    random = np.random.default_rng(check_seed(random_state))
    ranks = (n_features + 1.0) ** random.random(n_samples * check_integer("words", words)) - 1
    columns = random.permutation(n_features).astype(np.int32)[ranks.astype(np.int32)]
    rows = np.repeat(np.arange(n_samples, dtype=np.int32), words)
    X = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    X.data *= 1 + np.log((1 + n_samples) / (1 + np.bincount(X.indices)))[X.indices]
    X = sp.csr_array(normalize(X))
    scores = X @ (random.standard_normal(n_features) * (random.random(n_features) < 0.1))
    scores += 0.3 * scores.std() * random.standard_normal(n_samples)
    return X, np.where(scores > np.median(scores), 1.0, -1.0)
