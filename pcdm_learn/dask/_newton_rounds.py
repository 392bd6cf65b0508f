"""Proximal Newton on chunks, for any smooth loss and penalty.

Workers sum the Hessian of a working set, or a sketch of it if the set is too large. The client
minimises that model. One round then gives the margins at the new point, along which the client
can search alone, and the gradient there.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from .. import _prices as prices
from .._accelerations.newton import STRETCH, local_curvatures
from .._accelerations.tuned_steps import TunedSteps
from .._accelerations.working_sets import distance_of
from .._models.margin_hessian import MarginHessian
from .._models.penalties.base import L1, L2
from .._models.problem import Certificate
from .._paper.algorithm import BlockMethod
from .._paper.steps import Steps
from .._typing import EPSILON, Floats, Indices
from ._local_models import ExactModel, LocalModel, SketchedModel
from ._margins import CoordinateHessian, RemoteMargins


class NewtonRounds(BlockMethod[RemoteMargins]):
    """`penalty`, `gradient` and the working set `blocks` are on the point's coordinates."""

    model: LocalModel | None = None

    def __init__(self, problem: RemoteMargins, steps: Steps) -> None:
        super().__init__(problem, steps)
        tasks, design = problem.loss.n_tasks, problem.design
        self.penalty = problem.iterate.penalty.part(problem.blocks.all, problem.free_intercept, 1)
        norms = np.append(design.norms, design.total_weight)[problem.rows]
        self.norms, blocks = np.repeat(norms, tasks), self.penalty.blocks
        self.units = (blocks.total(self.norms, blocks.all) + 1e-300) ** -0.5
        self.strengths = self.penalty.table[:, L1].copy()  # of each coordinate's kink at zero
        if self.penalty.strengths is not None:
            self.strengths += np.repeat(self.penalty.strengths, blocks.sizes)
        self.sketch = prices.FIRST_SKETCH  # its size, which grows when its steps fail
        self.curvature_model = problem.loss.curvature_model()
        self.moves: deque[Floats] = deque(maxlen=prices.REMOTE_STEPS)

    def advance(self, certificate: Certificate, target: float, budget: int) -> None:
        """Step until the model is out of date, or the gap is worth a check."""
        problem, steps, end = self.problem, self.steps, self.steps.updates + budget
        self.gradient, problem.newton_step = problem.true_gradient.ravel(), None
        if self.model is None:
            self.renew()
        enough = self.enough(certificate, target)
        for _ in range(prices.REMOTE_STEPS):
            length = self.step(end - steps.updates)
            # After any other length a round must bring the gradient, and may as well bring more.
            stale = length != 1 or self.is_stale()
            estimate = self.estimate() if length == 1 else math.inf
            if stale or estimate <= enough or steps.updates >= end:
                break
        self.prepare(stale, estimate, target)

    def enough(self, certificate: Certificate, target: float) -> float:
        return max(prices.AIM * target, prices.CHECK_FALL * certificate.estimate)

    def prepare(self, stale: bool, estimate: float, target: float) -> None:
        """Let the check bring the next Hessian, unless it may well be the last."""
        if stale:
            self.model = None
            if estimate > target or len(self.problem.iterate.penalty.flat):
                self.problem.wanted = self.renew()

    def scores(self) -> Floats:
        penalty, x = self.penalty, self.problem.point
        return self.units * penalty.violations(penalty.blocks.all, x, self.gradient)

    def estimate(self) -> float:
        """About the gap, as if the intercept and any unpenalised columns were optimal."""
        problem, iterate = self.problem, self.problem.iterate
        gradient = self.gradient.reshape(problem.point.shape)[: len(iterate.x)].copy()
        gradient[iterate.penalty.flat], problem.dual_slopes = 0.0, iterate.slopes
        return iterate.penalty.gap(problem.blocks.all, iterate.x, gradient, problem.loss_gap)[0]

    def is_stale(self) -> bool:
        if not isinstance(self.model, SketchedModel):
            return True
        before, now = self.curvatures, local_curvatures(self.problem.iterate)
        if np.abs(now - before).sum() > prices.STALE_CURVATURE * before.sum():
            return True
        scores = self.scores()
        return distance_of(scores) > prices.STALE_SET * distance_of(scores[self.blocks])

    def choose(self) -> Indices:
        """The blocks that are not at rest, and the next in line. They stay within an exact
        Hessian while there is room for it to grow."""
        penalty, blocks, most = self.penalty, self.penalty.blocks, prices.LARGEST_REMOTE_SET
        usable = blocks.total(self.norms, blocks.all) > 0
        held = penalty.nonzero(blocks.all, self.problem.point.reshape(-1, 1))
        if self.problem.loss.n_tasks > 1 and self.problem.free_intercept and blocks.sizes[-1] == 1:
            usable[-1] = held[-1] = False  # only the intercepts' differences matter
        usable[0] |= not usable.any()
        if not penalty.has_kinks:
            return blocks.all[usable | held]
        scores = self.scores()
        held |= usable & (scores >= 0) & (blocks.total(self.strengths, blocks.all) == 0)
        count, waking = blocks.sizes @ held, blocks.sizes @ (~held & (scores > 0))
        room = min(2 * count + 2 * prices.REMOTE_GROWTH, waking + prices.REMOTE_GROWTH)
        room = max(room, self.steps.fewest_blocks - count)
        if count < 0.9 * most:
            room = min(room, most - count)
        waiting = blocks.all[usable & ~held]
        waiting = waiting[np.argsort(-scores[waiting], kind="stable")]
        taken = np.cumsum(blocks.sizes[waiting]) - blocks.sizes[waiting] < room
        return np.union1d(blocks.all[held], waiting[taken])

    def pivots(self, coordinates: Indices) -> Indices:
        """Drawn by how far their curvature outweighs their penalty, since equal neighbours are
        often alike."""
        count = int(self.sketch * prices.LARGEST_REMOTE_SET**2 / len(coordinates))
        penalties = (self.penalty.table[:, L2] + self.strengths**2)[coordinates]
        clocks = -np.log1p(-self.steps.random.uniform(len(coordinates)))
        ranks = clocks * penalties / (self.norms[coordinates] + 1e-100)
        return np.sort(np.argsort(ranks)[: max(count, 1)])

    def renew(self) -> CoordinateHessian:
        """Choose the next model. Its Hessian is yet to be fetched."""
        problem, iterate, whole = self.problem, self.problem.iterate, self.penalty
        blocks = self.blocks = self.choose()
        coordinates, rows = whole.blocks.columns(blocks), (problem.design, blocks[:0], False)
        penalty = whole.part(blocks, False, 1)
        self.curvatures = local_curvatures(iterate)
        local = MarginHessian(*rows, local_curvatures(iterate, self.curvature_model))
        if problem.loss.n_tasks > 1:
            local = problem.loss.hessian(*rows, iterate.vectors, iterate.slopes)
        if len(coordinates) <= prices.LARGEST_REMOTE_SET:
            self.model = ExactModel(CoordinateHessian(local, coordinates), penalty)
        else:
            count = max(prices.LARGEST_REMOTE_SET**2 // len(coordinates), prices.FEWEST_PROBES)
            moves = [move[coordinates] for move in list(self.moves)[-count:]]
            probes = np.reshape(moves, (-1, len(coordinates))).T
            hessian = CoordinateHessian(local, coordinates, self.pivots(coordinates), probes)
            self.model = SketchedModel(hessian, penalty)
        return self.model.hessian

    def step(self, budget: int) -> float:
        """Return what multiple of the model's step it was. Only at 1 is `gradient` exact."""
        problem, steps, model = self.problem, self.steps, self.model
        assert model is not None
        steps.check_cancelled()
        chosen, start, before = model.hessian.coordinates, problem.point, steps.updates
        # A step reads all of X, and so is an epoch, unless named steps make it more.
        tuned, share = isinstance(steps, TunedSteps), problem.n_blocks / self.penalty.blocks.count
        allowed = (
            prices.REMOTE_MODEL_PASSES * len(self.blocks) if tuned else math.ceil(budget / share)
        )
        reduction = prices.REMOTE_EXACT if isinstance(model, ExactModel) else prices.REMOTE_AIM
        point, at = start.copy(), (start.ravel()[chosen], self.gradient[chosen])
        point.ravel()[chosen] = model.minimise(*at, steps, reduction, allowed)
        made = 0 if tuned else steps.updates - before
        steps.updates = before + min(budget, max(problem.n_blocks, math.ceil(share * made)))
        if point.shape[1] > 1 and not self.penalty.has_kinks:
            # Only the penalty sees a shift of all classes, and a sketch would find it slowly.
            point[: len(problem.shifts)] -= point[: len(problem.shifts)].mean(axis=1, keepdims=True)

        margins, gradient = problem.try_point(point)
        stretch = isinstance(model, ExactModel) and not self.penalty.has_kinks
        length = self.search(point, margins, stretch)
        self.moves.append((problem.point - start).ravel())
        if isinstance(model, SketchedModel) and length == 1:
            model.learn(self.moves[-1], gradient.ravel() - self.gradient)
        elif isinstance(model, SketchedModel):
            self.sketch = min(2 * self.sketch, 1.0)
        if length >= 1:
            self.gradient = gradient.ravel()
        elif length and np.isfinite(gradient).all():  # good enough to choose a set by
            self.gradient = self.gradient + length * (gradient.ravel() - self.gradient)
        return length

    def search(self, point: Floats, margins: Floats, stretch: bool) -> float:
        """Move toward `point`, which has `margins`, and return how far."""
        problem, iterate, penalty = self.problem, self.problem.iterate, self.penalty
        move, moves, blocks = point - problem.point, margins - iterate.vectors, penalty.blocks.all

        def along(length: float) -> tuple[Floats, Floats]:
            if length == 1:
                return point, margins
            x = penalty.clip((problem.point + length * move).reshape(-1, 1))
            return x.reshape(point.shape), iterate.vectors + length * moves

        def change(length: float) -> float:
            x, z = along(length)
            return problem.loss.value(z) + penalty.value(blocks, x) - before

        before = iterate.loss_value() + (held := penalty.value(blocks, problem.point))
        promised = float(np.vdot(iterate.slopes, moves)) + penalty.value(blocks, point) - held
        length = _length(change, min(promised, 0.0), 16 * EPSILON * abs(before), stretch)
        if length:
            problem.move_to(*along(length))
        return length


def _length(
    change: Callable[[float], float], promised: float, noise: float, stretch: bool
) -> float:
    """Of a step along which the objective's `change` is convex. Trials cost no rounds."""
    length, now = 1.0, change(1.0)
    if now <= prices.FAIR_STEP * promised + noise:
        # Where the loss flattens out, a Newton step gains more than half of what it promises.
        if stretch and now < 0.55 * promised < -1e6 * noise:
            while length < 5 and (longer := change(STRETCH * length)) < now:
                length, now = STRETCH * length, longer
        return length
    while length > 1e-15 and not (half := change(length / 2)) >= now < 1e100:
        length, now = length / 2, half
    ends = length / 2, min(2 * length, 1.0)
    best = minimize_scalar(change, bounds=ends, options={"xatol": 0.02 * length})
    length, now = (best.x, best.fun) if best.fun < now else (length, now)
    return float(length) if now <= noise else 0.0
