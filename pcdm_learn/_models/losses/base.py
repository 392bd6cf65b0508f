"""What the solver asks of a loss, a weighted sum over the rows of the margins z = Ax."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import brentq

from ..._core import losses as core
from ..._data.design import Design
from ..._typing import Floats, Indices, Mask
from ..._validation import ParameterError
from ..margin_hessian import MarginHessian
from ..penalties.base import BlockPenalty

CurvatureModel = Callable[[Floats], Floats]  # takes the margins; it may remember the last


class Loss:
    """The base of the losses below; not for subclassing.

    Attributes
    ----------
    curvature : float
        A bound on the second derivative. It multiplies every ESO of ``½‖Ax - b‖²``. Where it
        is infinite, steps are taken on local quadratic models, so ``accelerate=False``,
        `monotone`, your own v, Gram norms and a custom penalty are refused.
    """

    curvature: ClassVar[float] = 1.0

    def _bind(self, n_rows: int) -> RowLoss:
        """Check the arrays, and return the loss as the solver sees it."""
        raise ParameterError("loss", self, "one of the losses of pcdm_learn.losses")


class RowLoss(ABC):
    """Margins and slopes have a row a task. `offset` is the margins at x = 0."""

    curvature = 1.0  # bounds the second derivative
    units = 1.0  # about how much the slope changes with a margin, near a good fit
    quadratic = False
    has_dual = False  # whether it has a `dual_penalty`
    interpolates = False  # whether a wide fit can leave only the last digits of the residuals
    has_core_curvature = False  # whether its compiled form gives curvatures and gaps
    n_tasks = 1
    typical_value = np.inf  # of a plain guess, if a model without coefficients can be far worse

    def __init__(
        self, targets: Floats, weights: Floats | None = None, offset: Floats | float = 0.0
    ) -> None:
        self.targets, self.given_weights, self.offset = targets, weights, offset
        self.n_rows = targets.shape[-1]

    @cached_property
    def weights(self) -> Floats:
        return np.ones(self.n_rows) if self.given_weights is None else self.given_weights

    @property
    def typical_curvature(self) -> float:
        return min(self.curvature, self.units)

    @abstractmethod
    def value(self, margins: Floats) -> float: ...

    def check_targets(self) -> None:  # noqa: B027
        """Refuse targets that can be scored, but not fitted."""

    def check_result(self, objective: float) -> None:  # noqa: B027
        """Refuse a fit that ended where the loss is not computed truly."""

    def surrogate(self, intercept: bool) -> RowLoss | None:
        """A squared loss whose fit is a safer start than w = 0, if that could overflow."""
        return None

    def values(self, scores: Floats) -> Floats:
        """Of several models of one task, from a row of Xw + b for each."""
        return np.array([self.value(row[None] + self.offset) for row in scores])

    def of_margins(self) -> SmoothLoss | None:
        """The same loss as a smooth function of the margins, if it is one."""
        return None

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        """The conjugate of the loss over α, at minus the dual variables."""
        raise NotImplementedError


class SmoothLoss(RowLoss):
    """A convex loss that is never negative. A subclass gives three functions of one row,
    which must work entry by entry on arrays, and the range of the slope."""

    core_loss: Any = None  # the same in Cython; without it, the paper's steps are slow
    vanishing: Mask | None = None  # rows whose loss falls for ever as their margin does

    @abstractmethod
    def row_value(self, z: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def row_slope(self, z: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        """Positive: where it would be zero, a trace such as 1e-6 keeps Newton's steps finite."""

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        """``sup (slope · z - value(z))``, for a slope within its range. A loss that has no such
        formula derives from `WithoutConjugate`, or has a `fenchel_gap` of its own."""
        raise NotImplementedError

    @abstractmethod
    def slope_limits(self, y: Floats) -> tuple[Floats | float, Floats | float]:
        """The least and the greatest slope of each row; either may be infinite."""

    def value(self, margins: Floats) -> float:
        return float(np.vdot(self.row_value(margins, self.targets), self.weights))

    def of_margins(self) -> SmoothLoss:
        return self

    def slopes(self, margins: Floats) -> Floats:
        slopes = self.row_slope(margins, self.targets)
        return slopes if self.given_weights is None else slopes * self.weights

    def curvatures(self, margins: Floats) -> Floats:
        return self.row_curvature(margins, self.targets) * self.weights

    def exact_curvatures(self, margins: Floats, slopes: Floats) -> Floats:
        """Without any trace that stands for zero. The slopes may be a quicker way to them."""
        return self.curvatures(margins)

    def curvature_model(self) -> CurvatureModel | None:
        """What one run's quadratic models should use instead of the rows' own curvatures."""
        return None

    def bend(self, margins: Floats) -> Callable[[Floats], Floats]:
        """The map from small moves of the margins to those of the slopes."""
        return partial(np.multiply, self.exact_curvatures(margins, self.slopes(margins)))

    def conjugate(self, slopes: Floats) -> float:
        rows = self.row_conjugate(self.unweighted(slopes), self.targets)
        return float(np.vdot(rows, self.weights))

    def fenchel_gap(self, value: float, margins: Floats, slopes: Floats) -> float:
        """``loss(z) + loss*(u) - ⟨u, z⟩``, where `value` is the first."""
        return value + self.conjugate(slopes) - float(np.vdot(slopes, margins))

    def unweighted(self, slopes: Floats) -> Floats:
        return slopes if self.given_weights is None else slopes / np.maximum(self.weights, 1e-300)

    def in_core(self, slopes: Floats, margins: Floats) -> core.Loss:
        """What keeps `slopes` in step with `margins` inside the step loop."""
        y, weights = self.targets.ravel(), self.weights
        if self.core_loss is not None:
            return self.core_loss(slopes, margins, y, weights)
        return core.PythonLoss(
            *(slopes, margins, y, weights),
            lambda rows: self.row_value(margins[0, rows], y[rows]) @ weights[rows],
            lambda rows: self.row_slope(margins[0, rows], y[rows]) * weights[rows],
        )

    def constant(self) -> Floats:
        """The best intercept for a model without coefficients."""
        margins = np.zeros((1, self.n_rows)) + self.offset
        apart = self.targets - margins
        # Labels and measurements alike pull it toward themselves, and odds are within e^±750.
        ends = apart.min() - 750, apart.max() + 750
        total = lambda constant: self.slopes(margins + constant).sum()  # noqa: E731
        return np.array([brentq(total, *ends, xtol=1e-14 * np.ptp(apart) + 1e-300, disp=False)])

    def null_intercept(self, intercept: bool) -> Floats | float:
        constant = self.constant() if intercept else np.zeros(self.n_tasks)
        return constant if self.n_tasks > 1 else float(constant[0])

    def null_model(self, intercept: bool) -> tuple[Floats | float, float]:
        """The intercept and the loss of a model without coefficients."""
        constant, zeros = self.null_intercept(intercept), np.zeros((self.n_tasks, self.n_rows))
        return constant, self.value(zeros + self.offset + np.reshape(constant, (-1, 1)))

    def balance(self, slopes: Floats) -> Floats:
        """Scale some slopes down until all sum to zero, as a free intercept demands."""
        return core.balance(slopes.ravel()).reshape(slopes.shape)

    @cached_property
    def slope_range(self) -> tuple[Floats, Floats]:
        lower, upper = (np.where(self.weights, end, 0.0) for end in self.slope_limits(self.targets))
        return lower * self.weights, upper * self.weights

    def pinned(self, slopes: Floats, reached: Floats) -> Floats | None:
        """`slopes`, with those that `reached` takes out of their range put at its end."""
        inside = reached.clip(*self.slope_range)
        return None if (inside == reached).all() else np.where(inside == reached, slopes, inside)

    def hessian(
        self, design: Design, columns: Indices, intercept: bool, margins: Floats, slopes: Floats
    ) -> MarginHessian:
        """Slopes at an end of their range stay there."""
        lower, upper = self.slope_range
        curvatures = self.curvatures(margins) * (lower < slopes) * (slopes < upper)
        return MarginHessian(design, columns, intercept, curvatures)

    def separates(self, margins: Floats, partly: bool) -> bool:
        """Whether the loss falls for ever along `margins`: in every row, or in a whole class."""
        return False
