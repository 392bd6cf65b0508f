"""Scorers of the fit itself, and the grid that shows them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

import pcdm_learn as pcdm
from pcdm_learn.metrics import neg_epochs, neg_fit_time, neg_iterations
from pcdm_learn.plot import GridDisplay

from .reference import make, make_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
DIABETES = load_diabetes(return_X_y=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def ridge(**options):
    common = {"tau": 10, "accelerate": False, "max_iter": 300, "random_state": 0}
    return pcdm.PCDMLeastSquares(0.1, **common | options)


def test_iterations_are_summed_over_classes():
    model = make("hinge", tau=4, accelerate=False, tol=0, max_iter=5)[0]
    pipeline = make_pipeline(model).fit(*make_data("classes"))
    assert (neg_iterations(pipeline), neg_epochs(pipeline)) == (-3 * 5 * 48 / 4, -3 * 5)


@pytest.mark.parametrize("scorer", [neg_epochs, neg_iterations, neg_fit_time])
def test_a_fit_that_failed_never_outranks_one_that_converged(scorer):
    fits = [
        ridge(eso="fr", max_iter=5000).fit(*DIABETES),
        ridge(eso="fr", max_iter=50).fit(*DIABETES),
        ridge(eso="fr").fit(*DIABETES, callback=lambda state: state.epoch > 2),
        ridge(eso="bkbg", tol=0).fit(*DIABETES),
    ]
    scores = [scorer(pickle.loads(pickle.dumps(model))) for model in fits]
    assert -1e6 < scores[0] < 0 and (np.diff(scores) < 0).all() and np.isfinite(scores).all()
    assert scorer(fits[3].set_params(eso="fr").fit(*DIABETES)) > -1e6


def texts(display):
    return [text.get_text().split("\n")[-1] for text in display.ax_.texts]


def scale_label(display):
    return display.image_.colorbar.ax.get_ylabel()


@pytest.mark.parametrize("scoring", [neg_epochs, {"r2": "r2", "work": neg_iterations}, None])
def test_a_grid_of_one_parameter_marks_its_failures(scoring):
    search = GridSearchCV(
        ridge(max_iter=200 if scoring else 300),
        {"eso": ["rt-d", "nc", "bkbg"]},
        scoring=scoring,
        cv=2,
    )
    search.set_params(refit="r2" if isinstance(scoring, dict) else True).fit(*DIABETES)
    display = GridDisplay.from_search(search, data=None if scoring else DIABETES)
    assert display.marks.tolist() == [["", "cut off", "diverged"]]
    assert texts(display)[1:] == ["cut off", "diverged"] and display.ax_.get_xlabel() == "eso"
    unit = "epochs (less" if scoring is neg_epochs else "r2 (greater" if scoring else "R² (greater"
    assert scale_label(display) == f"{unit} is better)"


def test_a_grid_of_another_parameter_in_which_all_failed():
    search = GridSearchCV(ridge(max_iter=1), {"alpha": [0.1, 1]}, scoring=neg_epochs, cv=2)
    display = GridDisplay.from_search(search.fit(*DIABETES))
    assert texts(display) == ["cut off"] * 2 and display.columns == ("alpha", ["0.1", "1"])
    with pytest.raises(ValueError, match="neg_iterations"):
        display.plot_speedup()


def test_the_speed_up_is_drawn_over_its_prediction():
    A, b = pcdm.datasets.make_paper_least_squares(400, 100, omega=5, random_state=0)
    grid = {"tau": [20, 2, 1.0], "eso": ["fr", "bkbg"], "max_iter": [1, 2000]}
    search = GridSearchCV(ridge(fit_intercept=False), grid, scoring=neg_iterations, cv=2).fit(A, b)
    display = GridDisplay.from_search(search).plot_speedup(A)
    measured, predicted, unproven = (line.get_xydata() for line in display.speedup_lines_)
    assert_allclose(measured.T, [[2, 20, 100], display.scores[0, 1] / display.scores[0, [1, 0, 2]]])
    theory = pcdm.theory.speedup(A, [2, 100], "fr")
    assert_allclose(predicted[-1], [100, theory[1] / theory[0]])
    assert_array_equal(unproven[:, 0], [2, 20])  # at 100 it diverges
    with pytest.raises(ValueError, match="give A"):
        display.plot_speedup()


@pytest.mark.filterwarnings("ignore")
def test_candidates_that_raise_or_are_not_ours_get_no_mark():
    grid = [{"model": [ridge(eso="bkbg")], "model__tau": [10, -1, 1]}, {"model": [Ridge()]}]
    search = GridSearchCV(Pipeline([("model", ridge())]), grid, cv=2).fit(*DIABETES)
    assert GridDisplay.from_search(search, data=DIABETES).marks.tolist() == [
        ["diverged"] + [""] * 3
    ]


def test_counts_are_drawn_in_rising_order():
    search = GridSearchCV(ridge(), {"tau": [6, 4, 10]}, cv=2).fit(*DIABETES)
    assert GridDisplay.from_search(search).columns[1] == ["4", "6", "10"]
