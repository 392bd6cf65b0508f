"""The logistic loss of two classes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._core import losses as core
from ..._core.entropy_prox import EntropyProx
from ..._data.blocks import Blocks
from ..._data.checks import check_signs, check_vector
from ..._typing import Floats, Indices
from ..penalties.base import BlockPenalty
from .base import Loss, RowLoss, SmoothLoss

if TYPE_CHECKING:
    from .softmax import SoftmaxLoss


@dataclass(frozen=True, eq=False)
class Logistic(Loss):
    """``Σ log(1 + exp(-y (Ax + offset)))``.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        Labels, -1 or 1.
    offset : float or array-like of shape (n_rows,), default=0.0
        Added to Ax.
    """

    curvature: ClassVar[float] = 0.25
    y: Any
    offset: Any = 0.0

    def _bind(self, n_rows: int) -> RowLoss:
        signs = check_signs(self.y, n_rows)
        return LogisticLoss(signs, offset=check_vector(self.offset, n_rows, "offset"))


class Entropy(BlockPenalty):
    """The dual penalty of a log-loss. Its value is always that of all samples."""

    piecewise_quadratic = False

    def __init__(self, loss: LogisticLoss | SoftmaxLoss, alpha: float, **terms: Any) -> None:
        super().__init__(Blocks(loss.n_rows), loss.n_tasks, **terms)
        self.loss, self.alpha = loss, alpha

    def value(self, blocks: Indices, x: Floats) -> float:
        return self.loss.conjugate(x.T * -self.alpha) / self.alpha

    def on(self, columns: Indices) -> BlockPenalty:
        return self.loss.on(columns).dual_penalty(self.alpha)


class LogisticLoss(SmoothLoss):
    """``log(1 + exp(-yz))`` for y = ±1."""

    curvature, core_loss, has_dual = 0.25, core.LogisticLoss, True
    has_core_curvature = True

    def on(self, rows: Indices) -> LogisticLoss:
        """Without any offset."""
        return LogisticLoss(self.targets[rows], self.weights[rows])

    def row_value(self, z: Floats, y: Floats) -> Floats:
        wrong = -y * z
        odds = np.exp(-np.abs(wrong))
        return np.maximum(wrong, 0.0) + core.log1p_of_shares(odds.ravel()).reshape(odds.shape)

    def row_slope(self, z: Floats, y: Floats) -> Floats:
        return -y / (1 + np.exp(np.minimum(y * z, 700)))

    def row_curvature(self, z: Floats, y: Floats) -> Floats:
        odds = np.exp(-np.abs(z))
        return odds / (1 + odds) ** 2

    def exact_curvatures(self, margins: Floats, slopes: Floats) -> Floats:
        pulls = np.abs(slopes)
        return pulls * (1 + 1e-15 - self.unweighted(pulls))

    def row_conjugate(self, slope: Floats, y: Floats) -> Floats:
        return core.logistic_conjugates(slope.ravel()).reshape(slope.shape)

    def slope_limits(self, y: Floats) -> tuple[Floats, Floats]:
        return np.minimum(-y, 0.0), np.maximum(-y, 0.0)

    def constant(self) -> Floats:
        if np.any(self.offset):
            return super().constant()
        return np.log([self.weights @ (self.targets > 0) / (self.weights @ (self.targets < 0))])

    def separates(self, margins: Floats, partly: bool) -> bool:
        return bool((self.targets * margins[0] > 0)[self.weights > 0].all())

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        ends = self.weights * self.targets / alpha
        penalty = Entropy(self, alpha, lower=np.minimum(ends, 0), upper=np.maximum(ends, 0))
        penalty.prox = EntropyProx(penalty.table)
        return penalty
