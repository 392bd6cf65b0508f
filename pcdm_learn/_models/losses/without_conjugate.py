"""A true gap for a smooth loss whose conjugate has no formula."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats
from .base import SmoothLoss

MOST_PROBES = 40


class WithoutConjugate(SmoothLoss):
    """A row's Fenchel-Young gap at a slope u is the area between u and the loss's slope, from z
    to where they meet. So it is at most their difference at z, times any step past that point."""

    def _row_gaps(self, z: Floats, y: Floats, change: Floats, own: Floats) -> Floats:
        """A bound on the gap where the slope is the row's `own` plus `change`; perhaps infinite."""
        gaps, steps = np.where(change, np.inf, 0.0), 2 * change / self.curvature
        rows = change.nonzero()[0]
        for _ in range(MOST_PROBES):
            rise = self.row_slope(z[rows] + steps[rows], y[rows]) - own[rows]
            past = rise / change[rows] >= 1
            gaps[rows[past]] = (change[rows] * steps[rows])[past]
            if not len(rows := rows[~past]):
                break
            steps[rows] *= 4
        return gaps

    def fenchel_gap(self, value: float, margins: Floats, slopes: Floats) -> float:
        (z,), y = margins, self.targets
        own = self.row_slope(z, y)
        change = np.where(self.weights, self.unweighted(slopes[0]) - own, 0.0)
        gaps = self._row_gaps(z, y, change, own)
        # The conjugate is convex, and not positive at 0, which bounds it on the way there.
        shares = -change / np.where(own, own, np.inf)
        inward = (shares > 0) & (shares <= 1 + 1e-12)
        gaps = np.where(inward, np.minimum(gaps, shares * self.row_value(z, y)), gaps)
        return float(np.vdot(gaps, self.weights))
