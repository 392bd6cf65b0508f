"""
A grid over τ and the ESO
=========================

Converged fits all predict alike, so the search scores the work that they took: here iterations,
the paper's measure. A larger τ needs fewer of them, for as long as the ESO lets the steps stay
long. ``"bkbg"`` makes no allowance for τ, and in the end diverges.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from pcdm_learn import PCDMLeastSquares
from pcdm_learn.datasets import make_paper_least_squares
from pcdm_learn.metrics import neg_iterations
from pcdm_learn.plot import GridDisplay

warnings.simplefilter("ignore", ConvergenceWarning)  # the plot marks those fits

X, y = make_paper_least_squares(2000, 500, random_state=0)
model = PCDMLeastSquares(0.1, fit_intercept=False, accelerate=False, max_iter=500, random_state=0)
grid = {"tau": [1, 8, 64, 256, 500], "eso": ["rt-p", "rt-d", "fr", "bkbg"]}
search = GridSearchCV(model, grid, scoring=neg_iterations, cv=2).fit(X, y)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
GridDisplay.from_search(search, ax=left).plot_speedup(X, ax=right)
plt.show()
