"""The gap that compiled loops take of many points is the one that the outer loop takes of one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcdm_learn._data.blocks import Blocks
from pcdm_learn._models.penalties.base import BlockPenalty


@given(
    seed=st.integers(0, 2**16),
    strengths=st.sampled_from([(1.0, 0.0), (0.0, 1.0), (1.0, 0.3), (5.0, 1e-6)]),
    bounds=st.sampled_from([(-np.inf, np.inf), (0.0, np.inf), (-1.0, 0.5)]),
)
def test_both_forms_of_the_gap_agree(seed, strengths, bounds):
    random, (l1, l2), (lower, upper) = np.random.default_rng(seed), strengths, bounds
    weights, blocks = random.uniform(0.5, 2, 8), Blocks(8)
    penalty = BlockPenalty(blocks, l1=l1 * weights, l2=l2 * weights, lower=lower, upper=upper)
    x = penalty.clip(random.normal(size=8) * (random.random(8) < 0.6))
    gradient, loss = 2 * random.normal(size=8), random.uniform(0, 10)
    gap, _ = penalty.gap(blocks.all, x, gradient, lambda scale: (1 - scale) ** 2 * loss)
    found = penalty.prox.gaps(x[None], gradient[None], np.array([loss]))[:, 0]
    assert found == pytest.approx([penalty.value(blocks.all, x), gap], rel=1e-9)
