"""A case's data and parameter, and its objective, computed without any solver's help."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp
from sklearn.model_selection import KFold

from . import data
from .cases import Case

GROUP_SIZE = 5
EPSILON = 0.1  # of the SVR
SPLITTER = KFold(5, shuffle=True, random_state=0)
BINARY = ("svm", "squared-hinge", "l1-logistic", "l2-logistic", "logistic-cv")
WITH_INTERCEPT = ("lasso", "lasso-cv", "logistic-cv", "multinomial")


class Task:
    """`strength` is α or C, or a grid of them from the strongest penalty on."""

    def __init__(self, case: Case) -> None:
        self.case, self.model = case, case.model
        X, y = data.load(case.data)
        if self.model in BINARY:
            y = data.signs(y)
        elif self.model == "multinomial":
            y = data.classes(case.data)
        elif "svr" in self.model:
            X, y = data.measurements(case.data)
        if self.model == "group":
            X = X[:, : X.shape[1] - X.shape[1] % GROUP_SIZE]
        self.y = y
        self.set_matrix(X)
        ridge = self.model == "least-squares" and case.level > 0
        self.intercept = ridge or self.model in WITH_INTERCEPT
        pull = np.abs(X.T @ (y - y.mean(axis=0) * self.intercept))
        self.strength: Any = case.level
        if self.model == "group":
            pull = np.linalg.norm(pull.reshape(-1, GROUP_SIZE), axis=1)
        self.alpha_max = pull.max() / len(y)
        if self.model in ("lasso", "group"):
            self.strength = self.alpha_max / case.level
        elif self.model in ("path", "lasso-cv"):
            self.strength = self.alpha_max * np.geomspace(1, 1 / case.level, 100)
        elif self.model == "l1-logistic":
            self.strength = case.level * 2 / pull.max()
        elif self.model == "logistic-cv":
            self.strength = np.geomspace(1, case.level, 100) * 2 / pull.max()

    def set_matrix(self, X: Any) -> None:
        self.sparse = sp.issparse(X)
        self.rows = X.tocsr() if self.sparse else np.ascontiguousarray(X)
        self.columns = X.tocsc() if self.sparse else np.asfortranarray(X)

    def corner(self) -> Task:
        """A small part of the data, with a penalty weak enough to run every inner loop."""
        small, rows = copy.copy(self), slice(None, None, max(1, len(self.y) // 100))
        small.y = self.y[rows].copy()
        small.set_matrix(self.rows[rows, :500])
        logistic = self.model == "l1-logistic"
        small.strength = self.strength * (10 * len(self.y) / len(small.y) if logistic else 0.1)
        return small

    def objective(self, coef: Any, strength: Any = None) -> float:
        """P(w), with the best intercept where there is one; several classes bring theirs, as
        a last column. A search is judged by its final model, at the `strength` that it chose."""
        y, strength = self.y, self.strength if strength is None else strength
        coef = coef.toarray() if sp.issparse(coef) else np.asarray(coef, dtype=float)
        if self.model == "multinomial":
            scores = self.rows @ coef[:, :-1].T + coef[:, -1]
            loss = (logsumexp(scores, axis=1) - scores[np.arange(len(y)), y]).sum()
            return np.vdot(coef[:, :-1], coef[:, :-1]) / 2 + strength * loss
        coef = coef if self.model == "path" else coef.T if y.ndim == 2 else coef.ravel()
        scores = self.rows @ coef
        if self.model in ("svm", "squared-hinge"):
            losses = np.maximum(0, 1 - y * scores) ** (1 if self.model == "svm" else 2)
            return coef @ coef / 2 + strength * losses.sum()
        if "svr" in self.model:
            losses = np.maximum(0, np.abs(y - scores) - EPSILON) ** (
                1 if self.model == "svr" else 2
            )
            return coef @ coef / 2 + strength * losses.sum()
        if "logistic" in self.model:
            for _ in range(50 * self.intercept):
                chances = expit(scores)
                step = (chances - (y > 0)).sum() / (chances * (1 - chances)).sum()
                scores = scores - np.clip(step, -1, 1)
            penalty = coef @ coef / 2 if self.model == "l2-logistic" else np.abs(coef).sum()
            return penalty + strength * np.logaddexp(0, -y * scores).sum()
        residual = (y.T - scores.T).T
        squares = ((residual - residual.mean(axis=0) * self.intercept) ** 2).sum(axis=0)
        if self.model == "least-squares":
            return squares.sum() + strength * np.vdot(coef, coef)
        if self.model == "group":
            coef = np.linalg.norm(coef.reshape(-1, GROUP_SIZE), axis=1)
        return float(np.sum(squares / (2 * len(y)) + strength * np.abs(coef).sum(axis=0)))
