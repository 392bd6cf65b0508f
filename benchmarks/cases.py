"""The cases of the race, and their objectives, computed without any solver's help."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import data

GROUP_SIZE = 5
FOLDS = 5
FAMILIES = {
    "lasso": "Lasso",
    "svm": "SVM",
    "least-squares": "least squares",
    "path": "Lasso path",
    "logistic": "logistic",
    "group": "group lasso",
    "cv": "Lasso CV",
}


@dataclass(frozen=True)
class Case:
    """`level` is α_max / α for the Lassos, C / C_min for L1 logistic, and else C or α itself."""

    model: str
    data: str
    level: float
    optimum: float | None = None

    @property
    def family(self) -> str:
        return "logistic" if self.model.endswith("logistic") else self.model

    @property
    def name(self) -> str:
        return f"{self.model}/{self.data.rsplit('/', 1)[-1]}/{self.level:g}"

    @property
    def accuracy(self) -> float:
        return {"svm": 1e-4, "least-squares": 1e-8}.get(self.model, 1e-6)


CASES = [
    Case("lasso", "imdb", 20, 0.3486497693),
    Case("lasso", "imdb", 200, 0.2312463975),
    Case("lasso", "news20", 200, 0.2243006600),
    Case("lasso", "leukemia", 100, 0.01451037244),
    Case("lasso", "riboflavin", 100, 0.01759073998),
    Case("lasso", "a9a", 1000, 0.2258553759),
    Case("svm", "imdb", 1, 10780.43),
    Case("svm", "imdb", 10, 31640.73),
    Case("svm", "news20", 1, 2583.527),
    Case("svm", "a9a", 1, 11433.81),
    Case("svm", "w8a", 1, 6604.887),
    Case("least-squares", "imdb", 1, 14317.567484),
    Case("least-squares", "news20", 0.1, 882.3585874),
    Case("least-squares", "a9a", 1, 14602.947816),
    Case("least-squares", "well1850", 0, 1.6336401889),
    Case("least-squares", "illc1850", 0, 1.6336401876),
    Case("path", "imdb", 100, 39.320559),
    Case("path", "news20", 100, 42.645705),
    Case("path", "leukemia", 100, 21.935252),
    Case("l1-logistic", "imdb", 100, 8084.98337),
    Case("l1-logistic", "news20", 100, 4331.16002),
    Case("l1-logistic", "leukemia", 100, 12.2162421),
    Case("l2-logistic", "imdb", 10, 82326.1382),
    Case("l2-logistic", "news20", 10, 22006.2468),
    Case("l2-logistic", "a9a", 1, 10529.5626),
    Case("group", "news20", 50),
    Case("group", "leukemia", 20),
    Case("group", "riboflavin", 20),
    Case("cv", "news20", 100),
]


def cases_for(name: str) -> list[Case]:
    """One case of each model on other data."""
    levels = {"lasso": 100, "svm": 1, "least-squares": 1, "path": 100}
    levels |= {"l1-logistic": 100, "l2-logistic": 1, "group": 20}
    return [Case(model, name, level) for model, level in levels.items()]


class Task:
    """A case's data and its parameter: `strength` is α, the grid of α, or C."""

    def __init__(self, case: Case) -> None:
        self.case, self.model = case, case.model
        X, y = data.load(case.data)
        self.y = y = data.signs(y) if case.family in ("svm", "logistic") else y
        if self.model == "group":
            X = X[:, : X.shape[1] - X.shape[1] % GROUP_SIZE]
        self.sparse = sp.issparse(X)
        self.rows = X.tocsr() if self.sparse else np.ascontiguousarray(X)
        self.columns = X.tocsc() if self.sparse else np.asfortranarray(X)
        self.intercept = case.family in ("lasso", "cv") or (
            self.model == "least-squares" and case.level > 0
        )
        pull = np.abs(X.T @ (y - y.mean() * self.intercept))
        self.strength: Any = case.level
        if self.model == "group":
            pull = np.linalg.norm(pull.reshape(-1, GROUP_SIZE), axis=1)
        self.alpha_max = pull.max() / len(y)
        if self.model in ("lasso", "group"):
            self.strength = self.alpha_max / case.level
        elif self.model in ("path", "cv"):
            self.strength = self.alpha_max * np.geomspace(1, 1 / case.level, 100)
        elif self.model == "l1-logistic":
            self.strength = case.level * 2 / pull.max()

    def objective(self, coef: Any) -> float:
        """P(w), with the best intercept where there is one. Cross-validation is judged by
        the final model at the α that it chose: `coef` is then that pair."""
        y, strength = self.y, self.strength
        if self.model == "cv":
            coef, strength = coef
        coef = coef.toarray() if sp.issparse(coef) else np.asarray(coef, dtype=float)
        coef = coef if self.model == "path" else coef.ravel()
        scores = self.rows @ coef
        if self.model == "svm":
            return coef @ coef / 2 + strength * np.maximum(0, 1 - y * scores).sum()
        if self.case.family == "logistic":
            penalty = np.abs(coef).sum() if self.model == "l1-logistic" else coef @ coef / 2
            return penalty + strength * np.logaddexp(0, -y * scores).sum()
        residual = (y - scores.T).T
        squares = ((residual - residual.mean(axis=0) * self.intercept) ** 2).sum(axis=0)
        if self.model == "least-squares":
            return squares + strength * (coef @ coef)
        if self.model == "group":
            coef = np.linalg.norm(coef.reshape(-1, GROUP_SIZE), axis=1)
        return float(np.sum(squares / (2 * len(y)) + strength * np.abs(coef).sum(axis=0)))
