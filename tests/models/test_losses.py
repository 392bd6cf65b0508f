"""The losses' compiled logarithms, against SciPy's."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import log_expit, xlog1py, xlogy

from pcdm_learn._models.losses.logistic import LogisticLoss
from pcdm_learn._models.losses.softmax import SoftmaxLoss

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


@given(st.floats(-190, 190), st.integers(2, 40))
def test_the_softmax_loss_and_its_conjugate_keep_their_digits(lead, n_classes):
    """The other classes tie, which makes it a logistic loss."""
    loss, margins = SoftmaxLoss(np.zeros(9, int), n_classes, None), np.zeros((n_classes, 9))
    margins[0], slopes, odds = lead, np.empty(margins.shape), lead - np.log(n_classes - 1)
    value, _ = loss.in_core(slopes, margins).along(margins.copy(), 0 * margins, 0.0, 1, 1)
    np.testing.assert_allclose(value, -9 * log_expit(odds), rtol=1e-13)
    lost = min(-slopes[0, 0], 1.0)
    expected = xlogy(slopes[1:, 0], slopes[1:, 0]).sum() + xlog1py(1 - lost, -lost)
    np.testing.assert_allclose(loss.conjugate(slopes), 9 * expected, rtol=1e-13, atol=1e-13 * lost)
