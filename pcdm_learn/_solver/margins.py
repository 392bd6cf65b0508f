"""Losses that are not quadratic, as functions of the margins z = Ax, one row a task."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._core import losses
from .._data.design import Design
from .._typing import Floats, Indices
from .iterate import Iterate
from .margin_hessian import MarginHessian, SoftmaxHessian
from .penalty import Penalty


def x_log_x(values: Floats) -> Floats:
    return values * np.log(np.maximum(values, 1e-300))


class MarginLoss(ABC):
    """A weighted sum over the rows. NumPy evaluates all rows, and the core those that move."""

    curvature: float  # bounds the second derivative
    core: Any
    n_tasks = 1

    def __init__(self, targets: Floats, weights: Floats | None) -> None:
        self.targets = targets
        self.weights = np.ones(len(targets)) if weights is None else weights

    @abstractmethod
    def value(self, margins: Floats) -> float: ...

    @abstractmethod
    def slopes(self, margins: Floats) -> Floats: ...

    @abstractmethod
    def curvatures(self, margins: Floats) -> Floats:
        """Each row's second derivative along each task, before its weight."""

    @abstractmethod
    def conjugate(self, slopes: Floats) -> float: ...

    @abstractmethod
    def slope_range(self) -> tuple[Floats, Floats]:
        """The domain of the conjugate."""

    def pinned(self, slopes: Floats, reached: Floats) -> Floats | None:
        """`slopes`, with those that `reached` takes out of their range put at its end."""
        inside = reached.clip(*self.slope_range())
        return None if (inside == reached).all() else np.where(inside == reached, slopes, inside)

    def hessian(
        self, design: Design, columns: Indices, intercept: bool, margins: Floats, slopes: Floats
    ) -> MarginHessian:
        """Slopes at an end of their range stay there."""
        lower, upper = self.slope_range()
        curvatures = self.curvatures(margins) * self.weights * (lower < slopes) * (slopes < upper)
        return MarginHessian(design, columns, intercept, curvatures)

    def separates(self, margins: Floats, partly: bool) -> bool:
        """Whether the loss falls for ever along `margins`: in every row, or in a whole class."""
        return False

    def unweighted(self, slopes: Floats) -> Floats:
        return slopes / np.maximum(self.weights, 1e-300)


class SquaredHinge(MarginLoss):
    """``max(0, 1 - yz)² / 2`` for y = ±1."""

    curvature, core = 1.0, losses.SquaredHingeLoss

    def value(self, margins: Floats) -> float:
        return 0.5 * float(np.maximum(0.0, 1 - self.targets * margins[0]) ** 2 @ self.weights)

    def slopes(self, margins: Floats) -> Floats:
        return -self.weights * self.targets * np.maximum(0.0, 1 - self.targets * margins)

    def curvatures(self, margins: Floats) -> Floats:
        return np.where(self.targets * margins < 1, 1.0, 1e-6)

    def conjugate(self, slopes: Floats) -> float:
        return float(np.vdot(slopes, self.targets + 0.5 * self.unweighted(slopes)))

    def slope_range(self) -> tuple[Floats, Floats]:
        return np.where(self.targets > 0, -np.inf, 0.0), np.where(self.targets > 0, 0.0, np.inf)


class LogLoss(MarginLoss):
    """The negative log-likelihood of the classes."""

    @cached_property
    def class_weights(self) -> Floats:
        codes = np.maximum(self.targets, 0).astype(np.int64)
        return np.bincount(codes, self.weights).astype(float)

    @abstractmethod
    def balance(self, slopes: Floats) -> Floats:
        """Scale each class's slopes down until all sum to zero, as a free intercept demands."""

    @abstractmethod
    def best_constant(self) -> Floats:
        """The optimal intercept of a model without coefficients."""


class Logistic(LogLoss):
    """``log(1 + exp(-yz))`` for y = ±1."""

    curvature, core = 0.25, losses.LogisticLoss

    def value(self, margins: Floats) -> float:
        wrong = -self.targets * margins[0]
        return float((np.maximum(wrong, 0.0) + np.log1p(np.exp(-np.abs(wrong)))) @ self.weights)

    def slopes(self, margins: Floats) -> Floats:
        return -self.weights * self.targets / (1 + np.exp(np.minimum(self.targets * margins, 700)))

    def curvatures(self, margins: Floats) -> Floats:
        odds = np.exp(-np.abs(margins))
        return odds / (1 + odds) ** 2

    def conjugate(self, slopes: Floats) -> float:
        wrong = np.abs(self.unweighted(slopes[0]))
        return float((x_log_x(wrong) + x_log_x(np.maximum(1 - wrong, 0.0))) @ self.weights)

    def slope_range(self) -> tuple[Floats, Floats]:
        return -self.weights * (self.targets > 0), self.weights * (self.targets < 0)

    def separates(self, margins: Floats, partly: bool) -> bool:
        return bool((self.targets * margins[0] > 0)[self.weights > 0].all())

    def balance(self, slopes: Floats) -> Floats:
        up, down = np.maximum(slopes, 0.0), np.minimum(slopes, 0.0)
        rise, fall = up.sum(), -down.sum()
        if rise == fall:
            return slopes
        return up * (fall / rise) + down if rise > fall else up + down * (rise / fall)

    def best_constant(self) -> Floats:
        return np.log([self.weights @ (self.targets > 0) / (self.weights @ (self.targets < 0))])


class Softmax(LogLoss):
    """``log Σ exp(z) - z[y]`` for class numbers y."""

    curvature, core = 0.5, losses.SoftmaxLoss

    def __init__(self, codes: Indices, n_classes: int, weights: Floats | None) -> None:
        super().__init__(codes.astype(float), weights)
        self.n_tasks, self.codes = n_classes, codes
        self.own = codes, np.arange(len(codes))

    def probabilities(self, margins: Floats) -> Floats:
        odds = np.exp(margins - margins.max(axis=0))
        return odds / odds.sum(axis=0)

    def value(self, margins: Floats) -> float:
        relative = margins - margins.max(axis=0)
        odds = np.exp(relative)
        own, odds[self.own] = np.expm1(relative[self.own]), 0.0
        return float((np.log1p(odds.sum(axis=0) + own) - relative[self.own]) @ self.weights)

    def slopes(self, margins: Floats) -> Floats:
        slopes = self.probabilities(margins)
        slopes[self.own] = 0.0
        slopes[self.own] = -slopes.sum(axis=0)  # p - 1, without its cancellation
        return slopes * self.weights

    def curvatures(self, margins: Floats) -> Floats:
        probabilities = self.probabilities(margins)
        return probabilities * (1 - probabilities)

    def conjugate(self, slopes: Floats) -> float:
        shares = self.unweighted(slopes)
        lost, shares[self.own] = np.maximum(shares[self.own], -1 + 1e-16), 0.0
        entropies = x_log_x(np.maximum(shares, 0.0)).sum(axis=0) + (1 + lost) * np.log1p(lost)
        return float(entropies @ self.weights)

    def slope_range(self) -> tuple[Floats, Floats]:
        lower = np.zeros((self.n_tasks, len(self.codes)))
        lower[self.own] = -self.weights
        return lower, lower + self.weights

    def pinned(self, slopes: Floats, reached: Floats) -> Floats | None:
        pinned = super().pinned(slopes, reached)
        if pinned is not None:
            pinned = np.where(pinned == 0, 0.0, slopes)
            pinned[self.own] = 0.0
            pinned[self.own] = -pinned.sum(axis=0)
        return pinned

    def hessian(
        self, design: Design, columns: Indices, intercept: bool, margins: Floats, slopes: Floats
    ) -> MarginHessian:
        probabilities = self.unweighted(slopes)
        probabilities[self.own] = np.maximum(1 + probabilities[self.own], 0.0)
        return SoftmaxHessian(design, columns, intercept, probabilities, self.weights)

    def separates(self, margins: Floats, partly: bool) -> bool:
        margins, codes = margins[:, self.weights > 0], self.codes[self.weights > 0]
        leads = margins[codes, np.arange(len(codes))] - margins
        if (np.count_nonzero(leads > 0, axis=0) == self.n_tasks - 1).all():
            return True
        for k in range(self.n_tasks if partly else 0):
            leads = margins[k] - margins
            least = leads[:, codes == k].min(axis=1, initial=np.inf)
            if (least > leads[:, codes != k].max(axis=1, initial=-np.inf)).any():
                return True
        return False

    def balance(self, slopes: Floats) -> Floats:
        # Probability flows from each class to the others. The scales that balance the flows
        # are their stationary distribution, found by elimination without a subtraction.
        count = self.n_tasks
        flows = np.array([np.bincount(self.codes, row, count) for row in slopes]).T
        flows = np.maximum(flows, 1e-30 * np.abs(flows).max() + 1e-300)
        for k in range(count - 1, 0, -1):
            flows[:k, k] /= flows[k, :k].sum()
            flows[:k, :k] += np.outer(flows[:k, k], flows[k, :k])
        scales = np.ones(count)
        for k in range(1, count):
            scales[k] = scales[:k] @ flows[:k, k]
        return slopes * (scales / scales.max())[self.codes]

    def best_constant(self) -> Floats:
        logs = np.log(self.class_weights)
        return logs - logs.mean()


class MarginIterate(Iterate):
    """`vectors` holds the margins, and `base` their offsets at x = 0.

    The loss costs as much as a pass, so a method that moves the margins itself, and not
    through the step loop, may keep it in `known_loss`.
    """

    quadratic = False
    known_loss: float | None = None

    def __init__(self, design: Design, penalty: Penalty, loss: MarginLoss, base: Floats) -> None:
        self.loss, self.curvature = loss, loss.curvature
        super().__init__(design, penalty, np.zeros((design.n_columns, loss.n_tasks)), base)
        self.slopes = loss.slopes(base)

    def core_loss(self) -> losses.Loss:
        return self.loss.core(self.slopes, self.vectors, self.loss.targets, self.loss.weights)

    def loss_value(self) -> float:
        return self.loss.value(self.vectors) if self.known_loss is None else self.known_loss

    def shift_vectors(self, columns: Indices, steps: Floats) -> None:
        super().shift_vectors(columns, steps)
        self.slopes[:], self.known_loss = self.loss.slopes(self.vectors), None
