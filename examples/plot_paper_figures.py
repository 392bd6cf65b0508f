"""
The paper's two figures
=======================

Algorithm 1 under each ESO, on least squares and on the dual of an SVM. The paper's SVM data,
astro-ph, is not shipped, so the default is generated text-like data. For other data::

    python examples/plot_paper_figures.py --svm-data samples.libsvm --output build

``--svm-data`` also takes an ``.npz`` of word counts (the CSR arrays, ``shape`` and ``y``).
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import normalize

from pcdm_learn import PCDMDualSVM, eso, losses, solve
from pcdm_learn.datasets import make_paper_least_squares, make_text_classification
from pcdm_learn.plot import ConvergenceDisplay, ESODisplay

parser = argparse.ArgumentParser(description="Redraw the paper's figures.")
parser.add_argument("--svm-data", type=Path, help="a LIBSVM file, or an .npz of word counts")
parser.add_argument("--output", type=Path, help="a folder for PNG files; else they are shown")
in_notebook = "get_ipython" in globals()  # the command line is then the kernel's own
arguments = parser.parse_args([] if in_notebook else None)
warnings.simplefilter("ignore", ConvergenceWarning)  # every run has a fixed length
PROVEN = ["rt-p", "rt-d", "fr", "nc"]
ALGORITHM_1 = {"accelerate": False, "tol": 0, "check_every": 1, "random_state": 0}

# %%
# Least squares
# -------------
# BKBG, which ignores the overlap between the blocks, diverges.

A, b = make_paper_least_squares(random_state=0)
loss = losses.Squared(b)
optimum = solve(A, loss, tol=1e-13).objective
runs = {k: solve(A, loss, tau=512, eso=k, max_iter=250, **ALGORITHM_1) for k in [*PROVEN, "bkbg"]}
print(f"σ = {eso.sigma(A):.2f}, RT-P factor = {runs['rt-p'].v[0]:.3f}", end=", ")
print(f"v_NC / v_FR = {np.mean(runs['nc'].v / runs['fr'].v):.2f}")

least_squares, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ConvergenceDisplay.from_estimator(runs, x="iteration", y="objective", optimum=optimum, ax=left)
ESODisplay({kind: run.v for kind, run in runs.items()}).plot(right)
left.set_ylim(1e-9, 1e6)
_ = least_squares.suptitle("Least squares, 8000 × 2000, τ = 512")

# %%
# The dual of an SVM
# ------------------
# The samples have unit norm, so L = 1. RT-D is best, but it needs σ.


def load(path: Path | None) -> tuple[Any, np.ndarray]:
    if path is None:
        return make_text_classification(random_state=0)
    if path.suffix == ".npz":
        with np.load(path) as file:
            counts = sp.csr_array((file["data"], file["indices"], file["indptr"]), file["shape"])
            X, y = TfidfTransformer().fit_transform(counts), file["y"]
    else:
        X, y = load_svmlight_file(path)
    labels = np.unique(y)
    return normalize(X), y >= labels[len(labels) // 2]


X, y = load(arguments.svm_data)
svm, rows = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for tau, (left, right) in zip((32, 256), rows, strict=True):
    common = {"fit_intercept": False, "tau": tau, "max_iter": 60, **ALGORITHM_1}
    fits = {kind: PCDMDualSVM(eso=kind, **common).fit(X, y) for kind in PROVEN}
    ConvergenceDisplay.from_estimator(fits, ax=left).ax_.set_title(f"τ = {tau}")
    ESODisplay({kind: fit.v_ for kind, fit in fits.items()}).plot(right)
name = arguments.svm_data.stem if arguments.svm_data else "generated text"
svm.suptitle(f"SVM dual on {name}, {X.shape[0]:,} samples, C = 1")

if arguments.output is None:
    plt.show()
else:
    arguments.output.mkdir(parents=True, exist_ok=True)
    least_squares.savefig(arguments.output / "least_squares.png")
    svm.savefig(arguments.output / "svm.png")
