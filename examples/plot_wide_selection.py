"""
Selecting features from wide data
=================================

With 150 samples of 2000 features, as in a study of gene expression, least squares fits any y
perfectly and learns nothing. Can the Lasso find the 8 features that matter?
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn.feature_selection import SelectFromModel

from pcdm_learn import PCDMLassoCV

random = np.random.default_rng(0)
# Each feature has unit variance, and a correlation of 0.6 with its neighbour.
samples = lfilter([0.8], [1, -0.6], random.standard_normal((650, 2000)))
truth = np.zeros(2000)
truth[100::250] = [2, -2, 1.5, -1.5, 1.5, -1, 1, -1]
targets = samples @ truth + random.standard_normal(650)
X, y, X_test, y_test = samples[:150], targets[:150], samples[150:], targets[150:]

# %%
# Three ways to choose
# --------------------
# Cross-validation picks the α that predicts best, which lets in many features by chance. The
# one-standard-error rule takes a stronger penalty. The *adaptive* Lasso fits again, with each
# penalty divided by the size of the first coefficient: strong features are hardly shrunk, and those
# that were zero get an infinite weight, which keeps them out.

options = {"alphas": 30, "eps": 0.01, "random_state": 0}
best = PCDMLassoCV(**options).fit(X, y)
cautious = PCDMLassoCV(one_standard_error=True, **options).fit(X, y)
with np.errstate(divide="ignore"):
    weights = 1 / np.abs(cautious.coef_)
adaptive = PCDMLassoCV(penalty_weights=weights, one_standard_error=True, **options).fit(X, y)

models = {"Best score": best, "One standard error": cautious, "Adaptive": adaptive}
_, axes = plt.subplots(3, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    kept, real = model.coef_ != 0, truth != 0
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.plot(np.flatnonzero(real), truth[real], "o", color="C1", fillstyle="none", label="true")
    ax.vlines(np.flatnonzero(kept), 0, model.coef_[kept])
    ax.plot(np.flatnonzero(kept), model.coef_[kept], ".", color="C0", label="fitted")
    counts = f"{np.sum(kept & real)} true and {np.sum(kept & ~real)} false features"
    ax.set_title(f"{name}: {counts}, test R² = {model.score(X_test, y_test):.3f}")
    ax.set_ylabel("coefficient")
axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
axes[-1].set_xlabel("feature")
plt.show()

# %%
# The second stage has seen all of y through its weights, so its own cross-validation scores are too
# hopeful. The R² above is from 500 samples that neither stage saw.
#
# To hand the chosen columns to another model, use ``SelectFromModel``:

selector = SelectFromModel(adaptive, prefit=True).fit(X, y)
print(selector.get_support(indices=True), selector.transform(X_test).shape)
