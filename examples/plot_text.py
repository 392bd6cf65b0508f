"""
A text pipeline
===============

Which part of SciPy is a paragraph of documentation from? Text gives wide, sparse data, on which
coordinate descent is at its best. The paragraphs are those of the installed SciPy's docstrings.
"""

import inspect

import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg, optimize, signal, stats
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import GroupShuffleSplit
from sklearn.pipeline import make_pipeline

from pcdm_learn import PCDMDualSVM, PCDMLogisticRegression

sources = {}  # a dict, so that a paragraph which many functions share counts once
for module in (linalg, optimize, signal, stats):
    for name, function in inspect.getmembers(module, inspect.isfunction):
        for paragraph in (inspect.getdoc(function) or "").split("\n\n"):
            if len(paragraph.split()) >= 15 and ">>>" not in paragraph:
                sources[paragraph] = module.__name__, name
texts = np.array(list(sources), dtype=object)
topics, functions = np.array(list(sources.values())).T

# A function's paragraphs are alike, so they all go to the same side.
train, test = next(GroupShuffleSplit(test_size=0.25, random_state=0).split(texts, groups=functions))

# %%
# An SVM, for the label
# ---------------------
# The vectoriser's sparse matrix goes straight to the SVM. ``loss="squared_hinge"`` makes it the
# model of ``LinearSVC()``.

words = TfidfVectorizer(stop_words="english", token_pattern="[a-z]{3,}", sublinear_tf=True)
svm = make_pipeline(words, PCDMDualSVM(loss="squared_hinge", random_state=0))
svm.fit(texts[train], topics[train])
print(f"{len(train)} paragraphs, {len(words.vocabulary_)} words")
print(f"Accuracy {svm.score(texts[test], topics[test]):.2f}", end=", ")
print(f"relative gap {svm[-1].dual_gap_ / svm[-1].objective_:.0e}")
print(svm.predict(["Design a filter that removes high frequencies", "Test whether means differ"]))

# %%
# Logistic regression, for the words
# ----------------------------------
# An L1 penalty gives up some accuracy for a model that is small enough to read.

logistic = PCDMLogisticRegression(C=3, l1_ratio=1, random_state=0)
short = make_pipeline(words, logistic).fit(texts[train], topics[train])
print(f"Accuracy {short.score(texts[test], topics[test]):.2f}", end=", ")
print(f"from {logistic.coef_.any(axis=0).sum()} words")

_, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharex=True, layout="constrained")
for ax, topic, coef in zip(axes, logistic.classes_, logistic.coef_, strict=True):
    top = np.argsort(coef)[-8:]
    ax.barh(words.get_feature_names_out()[top], coef[top])
    ax.set(title=topic, xlabel="coefficient")
plt.show()
