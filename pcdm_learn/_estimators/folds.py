"""What the cross-validated estimators share: folds side by side, and the choice of a penalty."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, MethodMapping, process_routing

from .. import _prices as prices
from .._cores import count_threads
from .._data.checks import check_matrix
from .._data.data import Data
from .._data.packing import may_pack
from .._docstrings import documented
from .._loop.fit import Fit, share_out
from .._loop.results import warn_about
from .._loop.run import Run
from .._progress import counting_folds
from .._typing import Floats, Indices, MatrixLike, indices
from .._validation import ParameterError, check_flag, check_number
from .base import PCDMEstimator
from .sklearn_callbacks import with_callbacks

# Takes a quiet fit, the indices of the split and of l1_ratio, and the threads it may use.
# Yields the validation losses of the next penalties, from the strongest, and any runs that
# did not converge.
Fold = Callable[[Fit, int, int, int], Iterator[tuple[Floats, Sequence[Run]]]]


class Folds(NamedTuple):
    X: MatrixLike  # as the fit holds it
    data: Data
    y: Any
    weights: Floats | None
    splits: list[tuple[Indices, Indices]]  # the rows to train on, and to test on
    for_scorer: dict[str, Any]  # its arguments, for all samples
    given: MatrixLike  # X as the caller's scorer expects it


def check_ratios(name: str, given: Any) -> list[float]:
    ratios = [given] if np.ndim(given) == 0 else list(given)
    if not ratios:
        raise ParameterError(name, given, "a number in [0, 1], or a list of them")
    return [check_number(name, ratio, 0, 1) for ratio in ratios]


def take_rows(X: MatrixLike, rows: Indices) -> MatrixLike:
    return X[rows] if sp.issparse(X) or not X.flags.f_contiguous else X.T.take(rows, axis=1).T


def take_weights(weights: Floats | None, rows: Indices) -> Floats | None:
    if weights is None:
        return None
    if not weights[rows].any():
        raise ValueError("Every sample_weight of a fold is zero: use other folds.")
    return weights[rows]


class CrossValidated(PCDMEstimator):
    """`_search` sets the chosen parameters, and the usual fit on all samples follows."""

    __metadata_request__fit = {"groups": UNUSED}  # noqa: RUF012  (the splitter asks for them)

    cv: Any
    one_standard_error: bool

    @with_callbacks
    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        callback: Any = None,
        groups: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, then fit all samples with it.

        Parameters
        ----------
        %(search)s
        %(routed)s

        %(fit_returns)s
        """
        return self._cross_validate(X, y, sample_weight, callback, groups, params)

    def _cross_validate(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any,
        callback: Any,
        groups: Any,
        params: dict[str, Any],
        offset: Any = None,
    ) -> Self:
        def solve(fit: Fit, X: Any, y: Any, sample_weight: Any) -> list[Run]:
            check_flag("one_standard_error", self.one_standard_error)
            matrix, targets, weights = self._check_input(X, y, sample_weight, offset)
            matrix = check_matrix(matrix) if may_pack(matrix) else matrix  # for the splitter
            held = self._stored(fit, matrix, targets, weights, many=True)
            data = Data(held, fit.options.n_jobs)
            split_by = self._split_by(targets)
            splitter = check_cv(self.cv, split_by, classifier=is_classifier(self))
            for_splitter, for_scorer = self._route(weights, groups, params)
            rows, parts = indices(data.shape[0]), splitter.split(matrix, split_by, **for_splitter)
            splits = [(rows[train], rows[test]) for train, test in parts]
            if not splits or not all(len(train) and len(test) for train, test in splits):
                raise ValueError("cv must give at least one split, and no empty part.")
            self._search(fit, Folds(held, data, targets, weights, splits, for_scorer, matrix))
            return self._run(fit, data, targets, weights, (X, y, sample_weight))

        return self._fit_or_keep(solve, X, y, sample_weight, callback)

    def _split_by(self, y: Any) -> Any:
        return y

    def get_metadata_routing(self) -> MetadataRouter:
        """Say where `fit` sends metadata: to the splitter, and to a scorer given as an object.

        Returns
        -------
        routing : MetadataRouter
            For scikit-learn's metadata routing.
        """
        router = MetadataRouter(owner=self).add_self_request(self)
        to_split = MethodMapping().add(caller="fit", callee="split")
        router.add(splitter=self.cv, method_mapping=to_split)
        if callable(scorer := getattr(self, "scoring", None)):
            to_score = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=scorer, method_mapping=to_score)
        return router

    def _route(self, weights: Floats | None, groups: Any, params: dict) -> tuple[dict, dict]:
        """The arguments of the splitter and of the scorer."""
        for_splitter = {} if groups is None else {"groups": groups}
        for_scorer = {} if weights is None else {"sample_weight": weights}
        if get_config()["enable_metadata_routing"]:
            given = for_splitter | for_scorer | params
            routed = process_routing(self, "fit", **given) if given else {}
            for_splitter = routed["splitter"]["split"] if "splitter" in routed else {}
            for_scorer = routed["scorer"]["score"] if "scorer" in routed else for_scorer
        elif params:
            raise ValueError(
                f"fit got {sorted(params)}, which it takes only with enable_metadata_routing=True."
            )
        return for_splitter, for_scorer

    @abstractmethod
    def _search(self, fit: Fit, folds: Folds) -> None: ...

    def _losses(self, fit: Fit, folds: Folds, fold: Fold, shape: tuple[int, int]) -> Floats:
        """Return the validation losses by l1_ratio, penalty and fold; `shape` is the first two."""
        data, splits = folds.data, folds.splits
        jobs = [(ratio, index) for index in range(len(splits)) for ratio in range(shape[0])]
        most = prices.fold_workers(data.shape, data.n_entries, len(jobs))
        # Folds can feed more threads than one pass over X does.
        threads = data.threads if most == 1 else count_threads(fit.options.n_jobs)
        workers, share = share_out(threads, most)
        losses = np.empty((*shape, len(splits)))
        runs: list[Run] = []

        def work(ratio: int, index: int) -> None:
            done = 0
            for found, short in fold(fit.quiet(), index, ratio, share):
                losses[ratio, done : (done := done + len(found)), index] = found
                runs.extend(short)
                count(len(found))

        with counting_folds(losses.size, fit.options.verbose) as count:
            fit.map(work, jobs, workers, share)
        who = f"{type(self).__name__}'s folds"
        warn_about(runs, fit.options, who, losses.size, self._feature_names)
        return losses

    def _choose(self, losses: Floats) -> tuple[int, int]:
        """The indices of the best l1_ratio and penalty. A tie goes to the stronger penalty."""
        means, n_folds = losses.mean(axis=2), losses.shape[2]
        if np.isnan(means).all():
            raise ValueError("Every cross-validation score is NaN.")
        ratio, step = np.unravel_index(np.nanargmin(means), means.shape)
        if self.one_standard_error and n_folds > 1:
            error = losses[ratio, step].std(ddof=1) / np.sqrt(n_folds)
            step = np.flatnonzero(means[ratio] <= means[ratio, step] + error)[0]
        return int(ratio), int(step)

    def _starts_warm(self) -> bool:
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags


class CrossValidatedWithOffset(CrossValidated):
    @with_callbacks
    @documented
    def fit(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any = None,
        callback: Any = None,
        groups: Any = None,
        *,
        offset: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty by cross-validation, then fit all samples with it.

        Parameters
        ----------
        %(search)s
        %(offset)s It is split with the folds.
        %(routed)s

        %(fit_returns)s
        """
        return self._cross_validate(X, y, sample_weight, callback, groups, params, offset)
