"""The results of a search, as cells of one or two of its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline

from .. import _fitted
from .._paper.options import eso_name
from .._typing import Floats, Indices
from ._display import short_name

MARKS = _, CUT_OFF, DIVERGED = "", "cut off", "diverged"
DEFAULT_AXES = ("tau", "eso")
WORK = {"neg_epochs": "epochs", "neg_iterations": "iterations", "neg_fit_time": "seconds"}
PREFIX = "mean_test_"


class Curve(NamedTuple):
    """The iterations of one row at each τ, as it was given."""

    label: str
    eso: Any
    taus: list[float]
    iterations: Floats


def refitted(search: Any, candidate: dict[str, Any], X: Any, y: Any) -> Any:
    """A search keeps no models, so a candidate is fitted again."""
    return clone(search.estimator).set_params(**clone(candidate, safe=False)).fit(X, y)


class Search:
    """`axes` holds the name and labels of the rows, and of the columns."""

    def __init__(self, search: Any, x: str, y: str, data: tuple[Any, Any] | None) -> None:
        self.search, self.results = search, search.cv_results_
        self.candidates = self.results["params"]
        self.metrics = [key.removeprefix(PREFIX) for key in self.results if key.startswith(PREFIX)]
        searched = sorted({name for candidate in self.candidates for name in candidate})
        columns, rows = (_find(name, searched) for name in (x, y))
        if not columns:
            columns, rows = rows or _find(searched[0] if len(searched) == 1 else "", searched), ""
        self.axes, self.places = [], []
        for name in (rows, columns):
            labels = [str(each.get(name, "unset")) if name else "" for each in self.candidates]
            self.axes.append((name, order := _in_order(labels)))
            self.places.append([order.index(label) for label in labels])
        worst = self._least_work_scores() if data is None else self._failures(*data)
        # One failed fold in ten thousand still shows in a mean.
        self.marks = (worst < 1e-4 * _fitted.FELL_SHORT) * 1 + (worst < 1e-4 * _fitted.DIVERGED)

    def _least_work_scores(self) -> Floats:
        means = [self.results[PREFIX + metric] for metric in self.metrics]
        ours = [self.scorer_name(metric) in WORK for metric in self.metrics]
        return np.fmin.reduce(np.array(means)[ours], initial=0.0)

    def _failures(self, X: Any, y: Any) -> Floats:
        scores = np.zeros(len(self.candidates))
        scored = ~np.isnan([self.results[PREFIX + metric] for metric in self.metrics]).all(axis=0)
        for index in np.flatnonzero(scored):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                model = refitted(self.search, self.candidates[index], X, y)
            with suppress(TypeError):  # another library's estimator
                scores[index] = _fitted.failure_score(_fitted.last_step(model))
        return scores

    def metric(self, name: str | None) -> str:
        name = name or (self.metrics[0] if len(self.metrics) == 1 else self.search.refit)
        if name not in self.metrics:
            raise ValueError(f"metric must be one of the search's: {self.metrics}.")
        return str(name)

    def scorer_name(self, metric: str) -> str:
        scoring = self.search.scoring
        if scoring is None:
            return "accuracy" if is_classifier(self.search) else "R²"
        scorer = scoring.get(metric) if isinstance(scoring, Mapping) else scoring
        if isinstance(scorer, str):
            return scorer
        name = getattr(scorer, "__name__", metric)
        return name if metric == "score" or name.startswith("neg_") else metric

    def cells(self, metric: str) -> tuple[Floats, Any, Indices]:
        """Each cell's best candidate, preferring one that did not fail: score, mark and index."""
        means, shape = self.results[PREFIX + metric], [len(labels) for _, labels in self.axes]
        best = np.full(shape, -1)
        for index in np.lexsort([means, -self.marks, ~np.isnan(means)]):
            best[self.places[0][index], self.places[1][index]] = index
        marks = np.array(MARKS)[np.append(self.marks, 0)[best]]
        return np.append(means, np.nan)[best], marks, best

    def iterations(self) -> list[Curve]:
        (_, labels), (name, _) = self.axes
        counted = [each for each in self.metrics if self.scorer_name(each) == "neg_iterations"]
        if short_name(name) != "tau" or not counted:
            raise ValueError("The speed-up needs a search of tau, scored by neg_iterations.")
        model, curves = self.search.estimator, []
        while isinstance(model, Pipeline):
            model = model[-1]
        for label, scores, marks, best in zip(labels, *self.cells(counted[0]), strict=True):
            chosen = [{short_name(k): v for k, v in self.candidates[i].items()} for i in best]
            named = [not isinstance(each.get("tau", "auto"), str) for each in chosen]
            kept = np.flatnonzero((marks == "") & (scores < 0) & named)
            if len(kept):
                eso = chosen[kept[0]].get("eso", getattr(model, "eso", "auto"))
                eso = eso_name(eso, getattr(model, "accelerate", True))
                curves.append(Curve(label, eso, [chosen[k]["tau"] for k in kept], -scores[kept]))
        return curves


def _in_order(labels: list[str]) -> list[str]:
    """Counts rise, since a randomised search draws them in any order. Others stay as given."""
    order = list(dict.fromkeys(labels))
    return sorted(order, key=int) if all(map(str.isdecimal, order)) else order


def _find(parameter: str, searched: list[str]) -> str:
    """Its full name; none for a default axis that was not searched."""
    names = [name for name in searched if parameter in (name, short_name(name))]
    if len(names) != 1 and (names or parameter not in DEFAULT_AXES):
        raise ValueError(f"x and y must each name one of the searched parameters {searched}.")
    return names[0] if names else ""
