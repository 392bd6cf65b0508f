"""The hinge loss, and the common form of all losses that are made of hinges."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..._data.blocks import Blocks
from ..._typing import Floats
from ..penalties.base import BlockPenalty
from .base import RowLoss


class Hinges(NamedTuple):
    """``Σ costs · max(0, levels - signs · z) + tilt · (z - levels[0])``, or with half their
    squares. `signs` and `levels` have a row for each of a sample's one or two hinges."""

    signs: Floats
    levels: Floats
    costs: Floats
    tilt: Floats

    def shares(self, slopes: Floats) -> Floats:
        """Of the costs, at which the hinges give these `slopes`."""
        pulls = self.signs * np.where(self.costs, self.costs, np.inf)
        return ((self.tilt - slopes) / pulls).clip(0.0, 1.0)

    def slopes(self, shares: Floats) -> Floats:
        return self.tilt - np.einsum("sk,sk,k->k", self.signs, shares, self.costs)

    def reward(self, shares: Floats) -> float:
        """Their part of the dual objective."""
        return float(np.sum(shares * self.levels @ self.costs) - self.tilt @ self.levels[0])


class HingedLoss(RowLoss):
    """A sum of hinges, or of their squares. By default, one at a margin of 1 for labels ±1."""

    has_dual = True
    most_samples_rest = True  # at a bound of the dual; not so in a regression

    @property
    def scale(self) -> float:
        """The size of a typical error."""
        return 1.0

    def contested_share(self) -> float:
        """Of the samples: the smaller class, and as many of the other. In a regression, all."""
        return 1 - self.most_samples_rest * abs(float(self.targets.mean()))

    def hinges(self) -> Hinges:
        count = self.n_rows
        return Hinges(self.targets[None], np.ones((1, count)), self.weights, np.zeros(count))

    @abstractmethod
    def dual_penalty(self, alpha: float) -> BlockPenalty: ...


class HingeLoss(HingedLoss):
    """``max(0, 1 - yz)`` for y = ±1."""

    def value(self, margins: Floats) -> float:
        return float(np.maximum(0.0, 1 - self.targets * margins[0]) @ self.weights)

    def dual_penalty(self, alpha: float) -> BlockPenalty:
        """The dual variables carry their labels' signs, so X is used as it is."""
        ends = self.targets * self.weights / alpha
        lower, upper = np.minimum(ends, 0.0), np.maximum(ends, 0.0)
        return BlockPenalty(Blocks(self.n_rows), linear=-self.targets, lower=lower, upper=upper)
