"""
A grid over τ and the ESO
=========================

An SVM in a pipeline, searched with three scorers at once. Converged fits all predict alike, so two
of them score the work that a fit took.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import Normalizer

from pcdm_learn import PCDMDualSVM
from pcdm_learn.datasets import make_text_classification
from pcdm_learn.metrics import neg_epochs, neg_iterations
from pcdm_learn.plot import GridDisplay

X, y = make_text_classification(1000, 1000, words=20, random_state=0)
svm = PCDMDualSVM(fit_intercept=False, random_state=0)
pipeline = Pipeline([("scale", Normalizer()), ("svm", svm)])
grid = {"svm__tau": [1, 8, 64], "svm__eso": ["rt-p", "fr", "rt-d"]}
scoring = {"iterations": neg_iterations, "epochs": neg_epochs, "accuracy": "accuracy"}
search = GridSearchCV(pipeline, grid, scoring=scoring, refit="iterations", cv=2).fit(X, y)

accuracies = search.cv_results_["mean_test_accuracy"]
print(f"Accuracy: from {accuracies.min():.3f} to {accuracies.max():.3f}")
print("Fewest iterations:", search.best_params_)

# %%
# A larger τ takes fewer iterations, but more epochs, since its steps must be shorter. The better
# the ESO, the less of that extra work there is.

_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for metric, ax in zip(("iterations", "epochs"), axes, strict=True):
    GridDisplay.from_search(search, metric, ax=ax)
plt.show()
