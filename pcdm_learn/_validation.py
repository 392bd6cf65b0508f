"""Checks of single parameters, whose errors say what is valid."""

from __future__ import annotations

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


class ParameterError(ValueError, TypeError):
    """A parameter has a wrong type or value. It is both, like scikit-learn's."""

    def __init__(self, name: str, value: Any, valid: str) -> None:
        super().__init__(name, value, valid)

    def __str__(self) -> str:
        name, value, valid = self.args
        return f"The {name!r} parameter must be {valid}. Got {value!r} instead."


def is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def is_number(value: Any) -> bool:
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, above: bool = False
) -> float:
    """Return a finite number in [low, high], or in (low, high] with `above`."""
    if is_number(value) and math.isfinite(value) and low <= value <= high:  # noqa: SIM102
        if not (above and value == low):
            return float(value)
    interval = f"{'(' if above else '['}{low}, {high}{')' if high == math.inf else ']'}"
    raise ParameterError(name, value, f"a finite number in {interval}")


def check_integer(name: str, value: Any, low: int = 1, other: str = "") -> int:
    if is_integer(value) and value >= low:
        return int(value)
    raise ParameterError(name, value, f"an int of at least {low}{other}")


def check_flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ParameterError(name, value, "True or False")


def check_choice(name: str, value: Any, choices: Collection[str], other: str = "") -> str:
    """Return the choice that `value` spells, in any letter case and with ``_`` or ``-``."""
    if isinstance(value, str):
        if value in choices:
            return value
        for choice in choices:
            if spells(value, choice):
                return choice
    raise ParameterError(name, value, f"one of {', '.join(map(repr, choices))}{other}")


def spells(value: str, name: str) -> bool:
    return value == name or _letters(value) == _letters(name)


def _letters(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def check_seed(random_state: Any) -> int:
    """Return the seed of a fit's own generator."""
    if is_integer(random_state) and 0 <= random_state < 2**32:
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int((random_state or np.random).random() * 2**31)  # type: ignore[attr-defined]
    raise ParameterError(
        "random_state", random_state, "None, an int in [0, 2**32), a RandomState or a Generator"
    )
