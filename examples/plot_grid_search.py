"""
A grid over τ and the ESO
=========================

Converged fits all predict alike, so the search scores the work that they took.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV

from pcdm_learn import PCDMLeastSquares
from pcdm_learn.datasets import make_paper_least_squares
from pcdm_learn.metrics import neg_epochs
from pcdm_learn.plot import ConvergenceDisplay, GridDisplay

X, y = make_paper_least_squares(2000, 500, random_state=0)
model = PCDMLeastSquares(0.1, fit_intercept=False, accelerate=False, random_state=0)
grid = {"tau": [1, 64, 256], "eso": ["rt-p", "rt-d", "fr"]}
search = GridSearchCV(model, grid, scoring=neg_epochs, cv=2).fit(X, y)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
GridDisplay.from_search(search, ax=left)
ConvergenceDisplay.from_search(search, X, y, ax=right)
plt.show()
