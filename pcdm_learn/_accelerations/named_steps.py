"""What speeds up the steps that a user names, and leaves them in charge."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _prices as prices
from .._data.sides import reweighted
from .._models.iterate import MarginIterate
from .._models.losses.softmax import SoftmaxLoss, SoftmaxModel
from .._models.problem import Certificate
from .._paper.algorithm import Weaker
from .._paper.steps import Steps
from .._typing import Floats, Indices
from .descent import Descent
from .light_intercept import LightInterceptSolver
from .newton import NewtonSolver
from .shortcuts.momentum import LastingMomentum
from .shortcuts.subspace import SubspaceStep
from .working_sets import WorkingSets, distance_of


def named_descent(steps: Steps) -> Descent:
    """With momentum from each pass to the next, unless the objective may not rise."""
    if steps.options.monotone:
        return Descent(steps, ())
    return Descent(steps, (SubspaceStep, LastingMomentum), batch_work=0)


class NamedSteps(WorkingSets):
    checks = 0

    def new_descent(self) -> Descent:
        return named_descent(self.steps)

    def step_to(self, weaker: Weaker) -> bool:
        self.checks, self.solver.descent = 0, self.new_descent()
        return super().step_to(weaker)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        steps, scores = self.steps, self.scores()
        self.checks += 1
        if not self.problem.iterate.penalty.has_kinks or steps.options.whole_problem:
            # One round could do it all, but would leave no curve to see.
            epochs = 2 + int(prices.CHECK_GROWTH * steps.updates / steps.n_blocks)
            budget = budget if steps.options.check_every else min(budget, epochs * steps.n_blocks)
        self.round(scores, distance_of(scores), certificate, target, budget)

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        if self.checks > prices.EARLY_CHECKS + self.steps.updates / self.steps.n_blocks:
            reduction *= prices.ROUND_REDUCTION**2
            budget = min(budget, 2 * self.steps.n_blocks)
        super().improve(blocks, distance, reduction, budget)


class NamedDualSteps(NamedSteps):
    solver_class = LightInterceptSolver


class _SoftmaxIterate(MarginIterate):
    loss: SoftmaxModel  # type: ignore[assignment]

    def loss_value(self) -> float:
        return self.loss.value(self.vectors, self.slopes)


class NamedNewtonSolver(NewtonSolver):
    """Each quadratic model of the loss gets its own v, by the named ESO. That v falls as the
    fit improves, so a model is kept only for some passes, and the momentum outlasts it."""

    copies_sets = False

    def minimise_model(
        self, blocks: Indices, reduction: float, budget: int
    ) -> tuple[Floats, Floats]:
        iterate, loss = self.iterate, self.iterate.loss
        budget = min(budget, prices.MODEL_PASSES * len(blocks))
        if not isinstance(loss, SoftmaxLoss):
            return super().minimise_model(blocks, reduction, budget)
        local = SoftmaxModel(loss, iterate.vectors, iterate.slopes, self.floor.share)
        unmoved = np.zeros(iterate.vectors.shape, order="F")
        model = _SoftmaxIterate(iterate.design, iterate.penalty, local, unmoved)  # type: ignore[arg-type]
        model.x[:] = model.origin[:] = iterate.x
        columns = iterate.blocks.columns(blocks)
        weigh = partial(reweighted, iterate.design, subset=columns, centre=False)
        model.task_designs = [weigh(weights) for weights in local.class_curvatures()]
        violations = iterate.penalty.violations(blocks, iterate.x, self.gradient)
        distance = distance_of(model.scores(blocks, violations))
        self.descent.run(model, blocks, reduction * distance, budget, distance)
        return model.x[columns], np.zeros(loss.n_tasks)


class LocalModels(NamedSteps):
    solver_class = NamedNewtonSolver
    solver: NamedNewtonSolver

    def improve(self, blocks: Indices, distance: float, reduction: float, budget: int) -> None:
        super().improve(blocks, distance, reduction, budget)
        unproven = not self.steps.safe and self.steps.tau > 1
        bounded = math.isfinite(self.problem.model.loss.curvature)
        if unproven and bounded and self.solver.shortest < prices.FAILED_STEP:
            self.hand_over()  # to the loss's largest curvature, where steps may be seen to diverge
