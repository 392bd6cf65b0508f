"""The elastic net's penalty, with the options that the estimators share."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.blocks import Blocks, starts_of
from .._data.checks import check_bounds, check_strengths
from .._data.data import Data
from .._data.features import Features
from .._data.groups import parse_groups
from .._models.penalties.base import BlockPenalty
from .._models.penalties.elastic_net import net_terms
from .._models.penalties.group import GroupPenalty, WeightedGroupPenalty
from .._typing import Floats, Indices, Mask, indices
from .._validation import check_flag
from .base import own_parameters


class NetOptions(NamedTuple):
    """As the caller gave them."""

    fit_intercept: bool
    positive: bool = False
    penalty_weights: Any = None
    bounds: Any = None
    standardize: bool = False
    feature_groups: Any = None

    @classmethod
    def of(cls, estimator: Any) -> NetOptions:
        """Those that the package's own class takes: a subclass may use the other names."""
        taken = own_parameters(estimator.__class__) & {*cls._fields}
        options = cls(
            **{name: getattr(estimator, name) for name in taken if hasattr(estimator, name)}
        )
        return options.for_columns(getattr(estimator, "feature_names_in_", None))

    def for_columns(self, names: Any) -> NetOptions:
        """With any Series that is labelled by those columns put in their order."""
        if names is None:
            return self

        def aligned(values: Any) -> Any:
            labelled = hasattr(values, "reindex") and Counter(values.index) == Counter(names)
            return values.reindex(names) if labelled and values.index.is_unique else values

        pair = isinstance(self.bounds, tuple | list)
        return self._replace(
            penalty_weights=aligned(self.penalty_weights),
            bounds=tuple(map(aligned, self.bounds)) if pair else self.bounds,
            feature_groups=aligned(self.feature_groups),
        )


class NetPenalty:
    """``ρ Σ ‖p σ w‖ + (1 - ρ) Σ p (σ w)² / 2`` within the bounds, with a norm for each group.

    p is the penalty weights, and σ is 1 or the features' standard deviations. All arrays are in
    the order of the columns of `features`. Without any L1 part, groups make no difference.
    """

    def __init__(
        self, X: Data, sample_weights: Floats | None, options: NetOptions, has_l1: bool = True
    ) -> None:
        count, weights = X.shape[1], None
        lower, upper = check_bounds(options.bounds, count)
        if check_flag("positive", options.positive):
            if np.min(upper) < 0:
                raise ValueError("positive=True contradicts bounds whose upper is negative.")
            lower = np.maximum(lower, 0.0)
        if options.penalty_weights is not None:
            weights = check_strengths(options.penalty_weights, count, "penalty_weights")
            if (clash := np.isinf(weights) & ((lower > 0) | (upper < 0))).any():
                raise ValueError(
                    f"An infinite penalty weight holds feature {clash.argmax()} at zero, which "
                    "its bounds exclude."
                )
        self.blocks, order, self.grouped = Blocks(count), None, False
        if options.feature_groups is not None:
            groups = parse_groups(options.feature_groups, count, "feature_groups")
            if has_l1:
                (self.blocks, order), self.grouped = _without_loners(*groups, weights), True
        intercept = check_flag("fit_intercept", options.fit_intercept)
        self.features = Features(X, sample_weights, intercept, order=order)
        standardize = check_flag("standardize", options.standardize)
        deviations = self.features.deviations() if standardize else None
        given: list[Any] = [weights, deviations, lower, upper]
        if order is not None:
            given = [each[order] if np.ndim(each) else each for each in given]
        self.weights, self.deviations, self.lower, self.upper = given

    def at(
        self, strength: float, l1_ratio: float, n_tasks: int = 1, joint: bool = False
    ) -> BlockPenalty:
        """With `joint`, a feature's coefficients for all tasks share a norm, as a group's do."""
        l1, l2 = net_terms(strength, l1_ratio, self.weights)
        if self.deviations is not None:
            l1, l2 = np.where(self.held, l1, l1 * self.deviations), l2 * self.deviations**2
        terms = {"l2": l2, "lower": self.lower, "upper": self.upper}
        if n_tasks > 1:
            terms = {name: _for_each(n_tasks, term) for name, term in terms.items()}
        if self.grouped:
            strengths = net_terms(strength, l1_ratio, self._group_weights())[0]
            scales = np.where(self.held | (self.scales == 0), 1.0, self.scales)
        elif joint and n_tasks > 1:
            strengths, scales = np.broadcast_to(l1, self.blocks.count), np.ones(self.blocks.count)
            if np.isinf(self.lower).all() and np.isinf(self.upper).all():
                return GroupPenalty(self.blocks, strengths, n_tasks, **terms)
        else:
            return BlockPenalty(self.blocks, n_tasks, l1=_for_each(n_tasks, l1), **terms)
        return WeightedGroupPenalty(
            self.blocks, strengths, scales.repeat(n_tasks), n_tasks, **terms
        )

    @cached_property
    def scales(self) -> Floats:
        """pσ."""
        scales = np.ones(self.blocks.n_columns) if self.weights is None else self.weights
        return scales if self.deviations is None else scales * self.deviations

    @cached_property
    def held(self) -> Mask:
        return np.isinf(self.scales)

    def _group_weights(self) -> Floats:
        """1, but for the features that stand alone since their weight is 0 or infinite."""
        totals = self.blocks.total(self.scales, self.blocks.all)
        return np.where(np.isinf(totals), np.inf, totals > 0)

    def nearest_zero(self) -> Floats:
        return np.zeros(self.blocks.n_columns).clip(self.lower, self.upper)

    def holding_strength(self, gradient: Floats) -> float:
        """The least L1 strength at which the penalised features stay nearest zero, against a
        gradient with a column a task."""
        x, scales = self.nearest_zero(), self.scales
        moves = np.where(gradient.T > 0, x > self.lower, x < self.upper).T & (scales > 0)[:, None]
        pulls = np.linalg.norm(gradient * moves, axis=1) / np.where(scales, scales, 1.0)
        if self.blocks.starts is not None:
            pulls = np.sqrt(self.blocks.total(pulls**2, self.blocks.all))
        return float(pulls.max())


def _for_each(n_tasks: int, term: Any) -> Any:
    return term if n_tasks == 1 or np.ndim(term) == 0 else np.repeat(term, n_tasks)


def _without_loners(
    blocks: Blocks, order: Indices | None, weights: Floats | None
) -> tuple[Blocks, Indices | None]:
    """A feature whose weight is 0 or infinite has no part in a norm, so it becomes a block."""
    if weights is None:
        return blocks, order
    count, order = blocks.n_columns, indices(blocks.n_columns) if order is None else order
    alone = (weights[order] == 0) | np.isinf(weights[order])
    labels = np.repeat(blocks.all, blocks.sizes) * (count + 1) + alone * (indices(count) + 1)
    order = order[np.argsort(labels, kind="stable")]
    blocks = Blocks(count, starts_of(np.unique(labels, return_counts=True)[1]))
    return blocks, None if np.array_equal(order, indices(count)) else order
