"""Scorers of the fit itself, for searches over τ, the ESO and the sampling.

Converged fits all predict alike, so an ordinary score cannot tell such settings apart. These
go wherever scikit-learn takes `scoring`, alone or in a dict, and look through a pipeline to
its last step. Greater is better.

A fit that failed did little work only because it stopped. So the three scorers of work put it
below every fit that converged: at about -1e18 if it missed a positive `tol`, and at
-1e36 if it blew up. One such fold sinks its candidate's mean.

Examples
--------
>>> from sklearn.datasets import load_diabetes
>>> from sklearn.model_selection import GridSearchCV
>>> from pcdm_learn import PCDMLasso
>>> from pcdm_learn.metrics import neg_epochs
>>> model = PCDMLasso(0.1, tau=2, accelerate=False, tol=1e-2, random_state=0)
>>> search = GridSearchCV(model, {"eso": ["nc", "rt-d"]}, scoring=neg_epochs)
>>> search.fit(*load_diabetes(return_X_y=True)).best_params_
{'eso': 'rt-d'}
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ._docstrings import documented
from ._fitted import failure_score, last_step

__all__ = ["neg_duality_gap", "neg_epochs", "neg_fit_time", "neg_iterations"]


def _total(model: Any, measure: str) -> float:
    """Over classes or targets."""
    is_last = np.diff(model.history_["problem"], append=-1) != 0
    return float(model.history_[measure][is_last].sum())


@documented
def neg_fit_time(estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the seconds of the fit, with its set-up but without callbacks or earlier steps.

    %(scorer)s
    """
    model = last_step(estimator)
    return failure_score(model) or -float(model.history_["time"].max())


@documented
def neg_epochs(estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the epochs of the fit, not rounded, and summed over classes or targets.

    This is the work in all, which a larger τ does not lower. With `n_init`, it is that of the
    runs that were kept.

    %(scorer)s
    """
    model = last_step(estimator)
    return failure_score(model) or -_total(model, "epoch")


@documented
def neg_iterations(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Minus the sets that the fit drew, summed over classes or targets.

    This is the paper's measure: the time that τ processors would need, were each to update one
    block of a set. A larger τ lowers it, as far as the ESO allows.

    %(scorer)s
    """
    model = last_step(estimator)
    return failure_score(model) or -_total(model, "iteration")


@documented
def neg_duality_gap(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Minus the relative gap, ``dual_gap_ / objective_``.

    %(scorer)s
    """
    model = last_step(estimator)
    return -model.dual_gap_ / model.objective_ if model.objective_ else 0.0
