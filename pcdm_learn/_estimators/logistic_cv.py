"""Logistic regression, with C chosen by cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._data.data import Data
from .._docstrings import documented
from .._loop.batch import Leg, joined
from .._loop.fit import Fit
from .._loop.run import Run
from .._models.model import Model, Models
from .._planner.paths import follow_path
from .._solution import Solution
from .._typing import Floats, MatrixLike
from .._validation import ParameterError, is_integer
from .fold_scorer import PLAIN, fold_scorer, plain_scores
from .folds import CrossValidatedWithOffset, Folds, check_ratios, take_rows, take_weights
from .labels import Labels, weigh_labels
from .logistic import PCDMLogisticRegression, check_c, logistic_models
from .net_penalty import NetOptions
from .probabilities import LogisticModel


def _path(
    fit: Fit, model_at: Callable[..., Model], l1_ratio: float, Cs: Floats, threads: int
) -> Leg:
    def at(strength: float) -> Model:
        return model_at(1 / strength if strength else np.inf, l1_ratio, None)._replace(unit=1.0)

    return joined(follow_path(fit, at, None, 1 / Cs, threads), len(Cs))


def _with_column(X: MatrixLike, column: Floats) -> MatrixLike:
    both = [X, column[:, None]]
    return sp.hstack(both, format=X.format) if sp.issparse(X) else np.hstack(both)


@documented
class PCDMLogisticRegressionCV(CrossValidatedWithOffset, LogisticModel):
    """:class:`PCDMLogisticRegression`, with C and `l1_ratio` chosen by cross-validation.

    The attributes are laid out as in :class:`sklearn.linear_model.LogisticRegressionCV` with
    ``use_legacy_attributes=False``.

    Parameters
    ----------
    Cs : int or list of float, default=10
        The values of C, or their number on a log scale from 1e-4 to 1e4.
    l1_ratios : float or list of float, default=(0.0,)
        The shares of the L1 part to try.
    scoring : str, callable or None, default=None
        A scikit-learn scorer; None is accuracy.
    %(cv)s
    %(fit_intercept)s
    %(class_weight)s
    %(penalty_weights)s
    %(bounds)s
    %(standardize)s
    %(feature_groups)s
    tol : float, default=1e-6
        %(tol)s
    %(solver)s

    Attributes
    ----------
    C_, l1_ratio_ : float
        The chosen parameters.
    Cs_, l1_ratios_ : ndarray
        The grids, in the order given.
    scores_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
        The scores on the test parts.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_cs, n_rows, n_features + 1)
        Each fold's `coef_`, with its intercept as a last column if one is fitted.
    %(classification)s
    %(fitted)s

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from pcdm_learn import PCDMLogisticRegressionCV
    >>> PCDMLogisticRegressionCV(Cs=[0.001, 10]).fit(*load_iris(return_X_y=True)).C_
    10.0
    """

    Cs: Any
    l1_ratios: Any
    scoring: Any
    C_: float
    l1_ratio_: float
    Cs_: Floats
    l1_ratios_: Floats
    scores_: Floats
    coefs_paths_: Floats

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = (0.0,),
        scoring: Any = None,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        class_weight: Any = None,
        penalty_weights: Any = None,
        bounds: Any = None,
        standardize: bool = False,
        feature_groups: Any = None,
        tol: float = 1e-6,
        tau: int | float | str = "auto",
        eso: Any = "auto",
        sampling: Any = "auto",
        accelerate: bool = True,
        monotone: str | None = None,
        n_init: int = 1,
        max_iter: int | None = 1000,
        check_every: int | str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.Cs, self.l1_ratios, self.scoring, self.cv = Cs, l1_ratios, scoring, cv
        self.one_standard_error, self.fit_intercept = one_standard_error, fit_intercept
        self.class_weight, self.tol = class_weight, tol
        self.penalty_weights, self.bounds = penalty_weights, bounds
        self.standardize, self.feature_groups = standardize, feature_groups
        self._set_steps(tau, eso, sampling, accelerate, monotone)
        self._set_limits(n_init, max_iter, check_every, n_jobs, random_state, verbose)

    def _grids(self) -> tuple[Floats, Floats]:
        ratios = np.array(check_ratios("l1_ratios", self.l1_ratios))
        if is_integer(self.Cs) and self.Cs >= 1:
            return ratios, np.logspace(-4, 4, self.Cs)
        if np.ndim(self.Cs) == 1 and len(self.Cs):
            return ratios, np.array([check_c("Cs", C) for C in self.Cs])
        raise ParameterError("Cs", self.Cs, "a positive int, or a list of positive numbers")

    def _check_parameters(self) -> None:
        self._grids()
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise ParameterError("scoring", self.scoring, "None, a scorer, or the name of one")

    def _split_by(self, y: Labels) -> Any:
        return y.codes

    def _search(self, fit: Fit, folds: Folds) -> None:
        X, data, y, weights, splits, for_scorer, given = folds
        self.l1_ratios_, self.Cs_ = self._grids()
        classes, order = y.classes, np.argsort(self.Cs_, kind="stable")
        if isinstance(self.scoring, str) and 1 not in classes.tolist():
            classes = np.arange(len(classes))  # "f1" and its kin take 1 for the positive label
        scorer = cache(lambda: fold_scorer(self.scoring, classes))
        if self.scoring not in PLAIN:
            scorer()  # an unknown name is refused before any fit
        background = fit.background
        shape, options = (len(self.l1_ratios_), len(order)), NetOptions.of(self)
        offsets, shifted = np.broadcast_to(y.offset, len(y.codes)), np.any(y.offset)
        rows = 1 if len(classes) == 2 else len(classes)
        paths = np.zeros((len(splits), *shape, rows, data.shape[1] + self.fit_intercept))

        def fold(
            fit: Fit, split: int, ratio: int, threads: int
        ) -> Iterator[tuple[Floats, Sequence[Run]]]:
            train, test = splits[split]
            seen = take_weights(weights, train)
            labels = weigh_labels(y.classes, y.codes[train], seen, self.class_weight)
            labels = labels._replace(classes=classes, offset=offsets[train] if shifted else 0.0)
            part = Data(take_rows(X, train), threads)
            model_at = logistic_models(part, labels, seen, options, self.l1_ratios_[ratio] > 0)
            take_weights(weights, test)  # refuses a part with no weight
            extra = {
                name: np.asarray(value)[test] if np.shape(value)[:1] == y.codes.shape else value
                for name, value in for_scorer.items()
            }
            l1_ratio = self.l1_ratios_[ratio]
            batch, short = _path(fit, model_at, l1_ratio, self.Cs_[order], threads)
            coefs, intercepts = batch.coefs, batch.intercepts
            if not labels.present.all():
                pairs = zip(coefs, intercepts, strict=True)
                found = [self._attributes([Solution(*pair)], labels) for pair in pairs]
                coefs, intercepts = (
                    np.array([f[k] for f in found]) for k in ("coef_", "intercept_")
                )
            coefs, intercepts = coefs.reshape(len(order), rows, -1), intercepts.reshape(-1, rows)
            restored = intercepts - background.shifts(coefs)
            both = np.concatenate([coefs, restored[:, :, None]], axis=2)
            paths[split, ratio, order] = both[:, :, : paths.shape[-1]]
            unseen = take_rows(given if callable(self.scoring) else X, test)
            intercepts = restored if callable(self.scoring) else intercepts
            if shifted:  # a scorer passes no offset on, so it becomes a feature
                unseen = _with_column(unseen, offsets[test])
                coefs = np.concatenate([coefs, np.ones((*intercepts.shape, 1))], axis=2)
            scores = None
            if labels.present.all() and set(extra) <= {"sample_weight"}:
                scores = plain_scores(
                    self.scoring, unseen, y.codes[test], coefs, intercepts, **extra
                )
            if scores is None:
                scores = np.empty(len(order))
                for step, C in enumerate(self.Cs_[order]):
                    fitted = PCDMLogisticRegression(C, l1_ratio)
                    fitted.coef_, fitted.intercept_ = coefs[step], intercepts[step]
                    fitted.classes_, fitted.n_features_in_ = classes, unseen.shape[1]
                    scores[step] = scorer()(fitted, unseen, classes[y.codes[test]], **extra)
            yield -scores, short

        losses = self._losses(fit, folds, fold, shape)
        ratio, step = self._choose(losses)
        self.C_, self.l1_ratio_ = float(self.Cs_[order[step]]), float(self.l1_ratios_[ratio])
        self.scores_ = -losses[:, np.argsort(order)].transpose(2, 0, 1)
        self.coefs_paths_ = paths

    def _models(self, X: Data, y: Labels, weights: Floats | None) -> Models:
        model_at = logistic_models(X, y, weights, NetOptions.of(self), self.l1_ratio_ > 0)
        self._l1_ratio_ = self.l1_ratio_
        return Models(lambda _: model_at(self.C_, self.l1_ratio_, None), 1)
