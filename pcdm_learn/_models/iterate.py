"""An iterate x, with the vectors that the step loop keeps in step with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .. import _prices as prices
from .._core.columns import Columns
from .._core.losses import GramLoss, InterleavedLoss, Loss
from .._core.step import Stepper
from .._data.design import Design, is_interleaved
from .._data.gram import gram_of, whole_gram
from .._threads import team_for
from .._typing import Floats, Indices, indices
from .losses.base import SmoothLoss
from .penalties.base import BlockPenalty

SMALLEST_V = 1e-150  # stands for the v of an empty block, whose step is unbounded


class Iterate(ABC):
    """`x` and `seen`, the gradients as last seen, have a row a column and a column a task.

    `vectors`, one row a task, is the affine image of x that the loss reads, and `sums` is
    the image under the design's low-rank factors. All are updated in place.
    """

    curvature = 1.0
    quadratic = True
    damped = False  # whether the Hessian was made definite
    dual = False  # whether the columns are samples

    def __init__(self, design: Design, penalty: BlockPenalty, x: Floats, base: Floats) -> None:
        """`base` is the value of `vectors` at x."""
        self.design, self.penalty, self.blocks = design.view(), penalty, penalty.blocks
        self.x, self.seen = x, np.zeros(x.shape)
        self.origin, self.base = x.copy(), base
        self.vectors = self.slopes = base.copy("K")
        self.sums = np.zeros((x.shape[1], len(design.mix)))
        self.base_sums = self.sums.copy()
        self.eso_design = self.design  # whose rows the ESO formulas read
        self.task_designs: list[Design] = []  # the same for each task, if they bend unequally
        self.moves = 0.0  # epochs since the vectors were computed afresh

    @cached_property
    def core_loss(self) -> Loss:
        if is_interleaved(self.slopes):
            return InterleavedLoss(self.slopes.T, self.design.weights)
        return Loss(self.slopes, self.design.weights)

    @abstractmethod
    def loss_value(self) -> float: ...

    @cached_property
    def stepper(self) -> Stepper:
        design, flat = self.design, (self.x.ravel(), self.seen.ravel())
        return Stepper(
            design.columns, self.core_loss, self.penalty.prox, *flat,
            design.factors, design.mix, self.sums,
        )  # fmt: skip

    @cached_property
    def own_v(self) -> Floats:
        """L for single columns; for wider blocks, the trace, which bounds it."""
        traces = self.blocks.total(self.design.norms, self.blocks.all)
        return np.maximum(traces if self.curvature == 1 else self.curvature * traces, SMALLEST_V)

    @cached_property
    def lengths(self) -> Floats:
        """The blocks' norms: how fast a block's gradient can change as the slopes move."""
        return np.sqrt(self.blocks.total(self.design.norms, self.blocks.all))

    @cached_property
    def units(self) -> Floats:
        """Of the `scores`."""
        return 1 / (self.lengths + (self.lengths == 0))

    @property
    def sparse(self) -> bool:
        """Whether the blocks rest at zero, and most will stay there. Not so a dual's."""
        return self.penalty.sparse and not self.dual

    def scores(self, blocks: Indices, violations: Floats) -> Floats:
        """Violations in common units: a score squared is about what a step would gain."""
        units = self.units
        return violations * (units if len(blocks) == len(units) else units[blocks])

    def replace_penalty(self, penalty: BlockPenalty) -> None:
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
        self.update_slopes()

    def update_slopes(self) -> None:  # noqa: B027
        """After `vectors` changed, unless they are the slopes themselves."""

    def image(self, columns: Indices, steps: Floats) -> tuple[Floats, Floats]:
        return self.design.image(columns, steps, self.quadratic, is_interleaved(self.vectors))

    def bend(self, columns: Indices, steps: Floats) -> Floats:
        """The loss's Hessian on some columns, times a move of them."""
        return self.design.gradient(*self.image(columns, steps), columns)

    def restart_at(self, x: Floats) -> None:
        """Set x and compute the vectors afresh, which clears their rounding errors."""
        self.x[:] = x
        self.vectors[:], self.sums[:], self.moves = self.base, self.base_sums, 0
        steps = self.x - self.origin
        moved = np.flatnonzero(steps[:, 0] != 0 if steps.shape[1] == 1 else steps.any(axis=1))
        self.shift_vectors(moved, steps[moved])


class QuadraticIterate(Iterate):
    """Half a weighted squared residual; `vectors` is that residual times the weights."""

    def loss_value(self) -> float:
        return 0.5 * self.design.square(self.slopes, self.sums)


class GramIterate(Iterate):
    """A quadratic stepped on through its Hessian.

    `vectors` is the gradient, so looking at a coordinate is free, and moving one costs the
    number of columns however many rows the data has.
    """

    def __init__(
        self, hessian: Floats, penalty: BlockPenalty, x: Floats, gradient: Floats, value: float
    ) -> None:
        """`gradient` and `value` are the quadratic's at x."""
        size = len(hessian)
        columns = Columns(hessian.ravel(), None, indices(size + 1) * size, size)
        design = Design(columns, np.maximum(hessian.diagonal(), 0.0))
        design.is_gram = True
        design.remember("gram", lambda: hessian)
        whole_gram(design)
        super().__init__(design, penalty, x, gradient.T.copy())
        self.origin_value = value

    @classmethod
    def like(cls, source: Iterate, columns: Indices) -> GramIterate:
        """The same quadratic, on `columns` alone."""
        design, penalty = source.design, source.penalty
        whole = len(columns) == design.n_columns
        hessian = whole_gram(design) if whole else gram_of(design, columns, keep=True)
        penalty = penalty if whole else penalty.on(columns)
        x, gradient = source.x[columns], source.gradient(columns)
        same = cls(hessian, penalty, x, gradient, source.loss_value())
        same.eso_design = source.eso_design if whole else same.design
        return same

    @cached_property
    def core_loss(self) -> Loss:
        return GramLoss(self.slopes)

    def loss_value(self) -> float:
        change = 0.5 * float(np.vdot((self.x - self.origin).T, self.slopes + self.base))
        return self.origin_value + change

    def gradient(self, columns: Indices) -> Floats:
        return self.slopes.T[columns]


class MarginIterate(Iterate):
    """`vectors` holds the margins, and `base` their offsets at x = 0.

    The loss costs as much as a pass, so a method that moves the margins itself, and not
    through the step loop, may keep it in `known_loss`.
    """

    quadratic = False
    known_loss: float | None = None

    def __init__(
        self, design: Design, penalty: BlockPenalty, loss: SmoothLoss, base: Floats
    ) -> None:
        self.loss, self.curvature = loss, loss.typical_curvature
        super().__init__(design, penalty, np.zeros((design.n_columns, loss.n_tasks)), base)
        self.slopes = loss.slopes(base)

    @cached_property
    def core_loss(self) -> Loss:
        return self.loss.in_core(self.slopes, self.vectors)

    def loss_value(self) -> float:
        return self.loss.value(self.vectors) if self.known_loss is None else self.known_loss

    def move_along(self, start: Floats, moves: Floats, length: float) -> float:
        """Put the margins at a point on a line, with their slopes, and return their loss."""
        if self.loss.core_loss is None:
            np.add(start, length * moves, out=self.vectors)
            self.update_slopes()
            self.known_loss = self.loss_value()
        else:
            lanes = self.design.shares(prices.ROW_COLUMNS * len(start))
            self.known_loss = self.core_loss.along(start, moves, length, lanes, team_for(lanes))[0]
        return self.known_loss

    def bend(self, columns: Indices, steps: Floats) -> Floats:
        moves, _ = self.image(columns, steps)
        return self.design.correlate(self.loss.bend(self.vectors)(moves), columns)

    def update_slopes(self) -> None:
        self.slopes[:], self.known_loss = self.loss.slopes(self.vectors), None
