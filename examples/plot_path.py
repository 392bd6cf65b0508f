"""
A path, and the choice of α
===========================

The Lasso's coefficients as α falls, and cross-validation with the one-standard-error rule.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from pcdm_learn import PCDMLassoCV, lasso_path
from pcdm_learn.plot import CrossValidationDisplay, PathDisplay

data = load_diabetes()
alphas, coefs, _ = lasso_path(data.data, data.target, fit_intercept=True)
model = PCDMLassoCV(one_standard_error=True).fit(data.data, data.target)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
PathDisplay.from_path(alphas, coefs, feature_names=data.feature_names, ax=left)
CrossValidationDisplay.from_estimator(model, ax=right)
right.invert_xaxis()  # α falls from left to right in both
plt.show()
