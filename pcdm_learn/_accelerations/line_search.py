"""The step to take along a line, on which a convex function's slope is known to rise."""

from __future__ import annotations

import math
from collections.abc import Callable

MOST_TRIALS = 50


def search(
    slope_at: Callable[[float], tuple[float, bool]], first: float, last: float, share: float
) -> float:
    """From the slopes at 0 and 1, find where at most `share` of the first is left, by secants.
    `slope_at` also says whether the function fell. Its last call is at the step returned."""
    low, high, before, at_before, step, at = 0.0, math.inf, 0.0, first, 1.0, last
    for trial in range(MOST_TRIALS):
        low, high = (step, high) if at < 0 else (low, step)
        guess = step - at * (step - before) / (at - at_before) if at != at_before else math.nan
        if math.isinf(high):
            guess = min(guess, 4 * step) if guess > step else 2 * step
        elif not low < guess < high or trial % 4 == 3:
            guess = math.sqrt(low * high) if low else high / 10
        before, at_before, step, (at, fell) = step, at, guess, slope_at(guess)
        if (abs(at) <= -share * first and (fell or at <= 0)) or high - low <= 1e-9 * low:
            return step
    slope_at(low)
    return low
