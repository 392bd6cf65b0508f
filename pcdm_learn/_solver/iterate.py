"""An iterate x, with the vectors that the step loop keeps in step with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._core.columns import Columns
from .._core.losses import GramLoss, Loss
from .._core.step import Stepper
from .._data.design import Design
from .._typing import Floats, Indices
from .penalty import Penalty
from .step_sizes import StepSizes


class Iterate(ABC):
    """`x` and `seen`, the gradients as last seen, have a row a column and a column a task.

    `vectors`, one row a task, is the affine image of x that the loss reads, and `sums` is
    the image under the design's low-rank factors. All are updated in place.
    """

    curvature = 1.0
    quadratic = True
    dual = False  # whether the columns are samples

    def __init__(self, design: Design, penalty: Penalty, x: Floats, base: Floats) -> None:
        """`base` is the value of `vectors` at x."""
        self.design, self.penalty, self.blocks = design.view(), penalty, penalty.blocks
        self.x, self.seen = x, np.zeros(x.shape)
        self.origin, self.base = x.copy(), base
        self.vectors = self.slopes = base.copy()
        self.sums = np.zeros((x.shape[1], len(design.mix)))
        self.base_sums = self.sums.copy()
        self.step_sizes = StepSizes(self.design, self.blocks, self.curvature)
        self.moves = 0  # passes since the vectors were computed afresh

    @abstractmethod
    def core_loss(self) -> Loss: ...

    @abstractmethod
    def loss_value(self) -> float: ...

    @cached_property
    def stepper(self) -> Stepper:
        design, flat = self.design, (self.x.ravel(), self.seen.ravel())
        return Stepper(
            design.columns, self.core_loss(), self.penalty.prox, *flat,
            design.factors, design.mix, self.sums,
        )  # fmt: skip

    @cached_property
    def reach(self) -> Floats:
        """How fast a block's gradient can change as the slopes move."""
        return np.sqrt(self.blocks.total(self.design.norms, self.blocks.all))

    def scores(self, blocks: Indices, pressures: Floats) -> Floats:
        """Pressures in common units: a score squared is about what a step would gain."""
        reach = self.reach[blocks]
        return pressures / np.where(reach > 0, reach, 1.0)

    def replace_penalty(self, penalty: Penalty) -> None:
        self.penalty = penalty
        self.__dict__.pop("stepper", None)

    def value(self, blocks: Indices) -> float:
        """F, leaving out the penalty of all but `blocks`."""
        return self.loss_value() + self.penalty.value(blocks, self.x)

    def gradient(self, columns: Indices) -> Floats:
        return self.design.gradient(self.slopes, self.sums, columns)

    def move_to(self, columns: Indices, values: Floats) -> None:
        self.shift_vectors(columns, values - self.x[columns])
        self.x[columns] = values

    def shift_vectors(self, columns: Indices, steps: Floats) -> None:
        self.design.accumulate(columns, steps, self.vectors, weighted=self.quadratic)
        if self.sums.size:
            self.sums += steps.T @ self.design.factors[columns]

    def restart_at(self, x: Floats) -> None:
        """Set x and compute the vectors afresh, which clears their rounding errors."""
        self.x[:] = x
        self.vectors[:], self.sums[:], self.moves = self.base, self.base_sums, 0
        steps = self.x - self.origin
        moved = np.flatnonzero(steps[:, 0] if steps.shape[1] == 1 else steps.any(axis=1))
        self.shift_vectors(moved, steps[moved])


class QuadraticIterate(Iterate):
    """Half a weighted squared residual; `vectors` is that residual times the weights."""

    def core_loss(self) -> Loss:
        return Loss(self.slopes, self.design.weights)

    def loss_value(self) -> float:
        return 0.5 * self.design.square(self.slopes, self.sums)


class GramIterate(Iterate):
    """A quadratic stepped on through its Hessian.

    `vectors` is the gradient, so looking at a coordinate is free, and moving one costs the
    number of columns however many rows the data has.
    """

    def __init__(self, hessian: Floats, penalty: Penalty, x: Floats, gradient: Floats) -> None:
        size = len(hessian)
        columns = Columns(hessian.ravel(), None, np.arange(size + 1) * size, size)
        design = Design(columns, np.maximum(hessian.diagonal(), 0.0))
        design.remember("gram", lambda: hessian)
        design.whole_gram()
        super().__init__(design, penalty, x, gradient.T.copy())
        self.origin_value = 0.0

    @classmethod
    def of(cls, source: Iterate) -> GramIterate:
        design = source.design
        twin = cls(design.whole_gram(), source.penalty, source.x.copy(), source.gradient(design.all))
        twin.step_sizes, twin.origin_value = source.step_sizes, source.loss_value()
        return twin

    def core_loss(self) -> Loss:
        return GramLoss(self.slopes)

    def loss_value(self) -> float:
        change = 0.5 * float(np.vdot((self.x - self.origin).T, self.slopes + self.base))
        return self.origin_value + change

    def gradient(self, columns: Indices) -> Floats:
        return self.slopes.T[columns]
