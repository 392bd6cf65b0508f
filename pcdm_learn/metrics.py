"""Scorers of the fit itself, for searches over τ, the ESO and the sampling.

Converged fits all predict alike, so an ordinary score cannot tell such settings apart. These
go wherever scikit-learn takes `scoring`, alone or in a dict, and look through a pipeline to
its last step. Greater is better.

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
from ._fitted import last_step

__all__ = ["neg_duality_gap", "neg_epochs", "neg_fit_time"]


@documented
def neg_fit_time(estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the seconds of the fit, with its set-up but without callbacks or earlier steps.

    A fit that fell short of `tol` is scored as it is, so watch :func:`neg_duality_gap` too.

    %(scorer)s
    """
    return -float(last_step(estimator).history_["time"].max())


@documented
def neg_epochs(estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
    """Minus the epochs of the fit, not rounded, and summed over classes or targets.

    With `n_init`, those of the runs that were kept.

    %(scorer)s
    """
    history = last_step(estimator).history_
    is_last = np.diff(history["problem"], append=-1) != 0
    return -float(history["epoch"][is_last].sum())


@documented
def neg_duality_gap(
    estimator: Any, X: Any = None, y: Any = None, sample_weight: Any = None
) -> float:
    """Minus the relative gap, ``dual_gap_ / objective_``.

    %(scorer)s
    """
    model = last_step(estimator)
    return -model.dual_gap_ / model.objective_ if model.objective_ else 0.0
