"""How the features that a model is solved on stand to the caller's."""

from __future__ import annotations

import numpy as np

from .._data.rotation import Rotation
from .._solution import Solution
from .._typing import Floats, Indices


class Selection:
    """They are the same. Coefficients run along the last axis."""

    def reduce(self, coef: Floats) -> Floats:
        return coef

    def spread(self, coef: Floats) -> Floats:
        return coef

    def spread_v(self, v: Floats) -> Floats:
        return self.spread(v)

    def numbers(self, features: tuple[int, ...]) -> tuple[int, ...]:
        return features

    def solution(self, solution: Solution) -> Solution:
        return solution._replace(coef=self.spread(solution.coef))


class Kept(Selection):
    """Some of so many. The others have zeros."""

    def __init__(self, kept: Indices, n_features: int) -> None:
        self.kept, self.n_features = kept, n_features

    def reduce(self, coef: Floats) -> Floats:
        return coef[..., self.kept].copy()

    def spread(self, coef: Floats) -> Floats:
        spread = np.zeros((*coef.shape[:-1], self.n_features))
        spread[..., self.kept] = coef
        return spread

    def numbers(self, features: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self.kept[list(features)].tolist())


class Rotated(Selection):
    """Each lies along one of the longest features, more or less. `v` is that of the caller's."""

    def __init__(self, rotation: Rotation, v: Floats) -> None:
        self.rotation, self.v = rotation, v

    def reduce(self, coef: Floats) -> Floats:
        return self.rotation.reduce(coef)

    def spread(self, coef: Floats) -> Floats:
        return self.rotation.expand(coef)

    def spread_v(self, v: Floats) -> Floats:
        return self.v

    def numbers(self, features: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self.rotation.order[list(features)].tolist())
