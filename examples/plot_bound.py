"""
A theorem over a run
====================

The paper's rate for a strongly convex problem bounds the expected error. Five runs lie under it.
"""

from functools import partial

import matplotlib.pyplot as plt

from pcdm_learn import losses, penalties, solve, theory
from pcdm_learn.datasets import make_paper_least_squares
from pcdm_learn.plot import ConvergenceDisplay

A, b = make_paper_least_squares(400, 100, random_state=0)
problem = A, losses.Squared(b), penalties.ElasticNet(0.5, l1_ratio=0.3)
best = solve(*problem, tol=1e-13)
options = {"tau": 20, "accelerate": False, "check_every": 1, "tol": 1e-9}
runs = {f"seed {seed}": solve(*problem, random_state=seed, **options) for seed in range(5)}

c = theory.constants(*problem, x_star=best.x, v=runs["seed 0"].v, sampling=20)
bound = partial(theory.strongly_convex_rate, c)
ConvergenceDisplay.from_estimator(runs, y="objective", optimum=c.optimum, bound=bound)
plt.show()
