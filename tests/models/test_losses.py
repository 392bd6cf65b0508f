"""The losses' compiled logarithms, against SciPy's."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import log_expit, xlog1py, xlogy

from pcdm_learn._models.losses.logistic import LogisticLoss

SIGNS = np.array([1.0, -1.0] * 5)


@given(st.floats(0, 1))
@example(0.0)
@example(0.5)
@example(1 - 1e-16)
@example(1.0)
def test_the_logistic_conjugate_keeps_its_digits(share):
    expected = xlogy(share, share) + xlog1py(1 - share, -share)
    found = LogisticLoss(SIGNS).row_conjugate(-share * SIGNS, SIGNS)
    np.testing.assert_allclose(found, expected, rtol=2e-15, atol=1e-300)


@given(st.floats(-800, 800))
def test_the_logistic_loss_keeps_its_digits(margin):
    found = LogisticLoss(SIGNS).row_value(margin * SIGNS, SIGNS)
    np.testing.assert_allclose(found, -log_expit(margin), rtol=2e-15, atol=1e-300)
