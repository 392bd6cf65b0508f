"""What the plots show."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import pcdm_learn as pcdm
from pcdm_learn import plot
from pcdm_learn.metrics import neg_epochs

from .processes import output_of
from .reference import SEARCHES, make, make_data


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_convergence_has_a_line_a_problem_and_the_bound():
    model = pcdm.PCDMDualSVM(accelerate=False, tol=1e-2, random_state=0).fit(*make_data("classes"))
    options = {"x": "iteration", "y": "objective", "optimum": 1.0, "bound": lambda k: 1 / (1 + k)}
    lines = plot.ConvergenceDisplay.from_estimator([model, model], **options).lines_
    assert len(lines) == 7
    shown = np.concatenate([line.get_xydata() for line in lines[:3]])
    np.testing.assert_array_equal(
        shown.T, [model.history_["iteration"], model.history_["objective"] - 1]
    )
    np.testing.assert_array_equal(lines[-1].get_ydata(), 1 / (1 + lines[0].get_xdata()))


def test_plots_of_a_search():
    pipeline, (X, y) = (
        make_pipeline(pcdm.PCDMLasso(0.05, accelerate=False, random_state=0)),
        make_data("real"),
    )
    grid = {"pcdmlasso__eso": ["nc", "fr"], "pcdmlasso__tau": [1, 4, 9]}
    search = GridSearchCV(
        pipeline, grid, scoring={"epochs": neg_epochs, "r2": "r2"}, refit="epochs", cv=2
    ).fit(X, y)
    display = plot.GridDisplay.from_search(search)
    np.testing.assert_array_equal(
        display.image_.get_array().ravel(), -search.cv_results_["mean_test_epochs"]
    )
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == ["nc", "fr"]
    assert (
        plot.ConvergenceDisplay.from_search(search, X, y).lines_[4].get_label() == "eso=fr, tau=4"
    )
    with pytest.raises(ValueError, match="searched parameters"):
        plot.GridDisplay.from_search(search, x="sampling")


def test_eso_and_path_plots():
    X, y = make_data("real")
    line = plot.ESODisplay.from_matrix(X, 3).lines_[2]
    np.testing.assert_array_equal(line.get_ydata(), np.sort(pcdm.eso.eso_vector(X, "fr", 3)))
    alphas, coefs, _ = pcdm.lasso_path(X, y, alphas=5, eps=0.3)
    lines = plot.PathDisplay.from_path(alphas, coefs, feature_names=list("abcdefghi")).lines_
    assert len(lines) == coefs.any(axis=1).sum()
    np.testing.assert_array_equal(lines[0].get_ydata(), coefs[np.abs(coefs).max(axis=1).argmax()])


@pytest.mark.parametrize("name", SEARCHES)
def test_the_cross_validation_plot_peaks_at_the_choice(name):
    model, X, y = make(name)
    display = plot.CrossValidationDisplay.from_estimator(model.fit(X, y))
    grid, means = display.lines_[0].get_data()
    assert grid[means.argmax() if "logistic" in name else means.argmin()] == display.chosen


def test_the_live_plot_follows_each_fit():
    model, X, y = make("lasso", accelerate=False)
    with plot.LiveGap() as live:
        model.fit(X, y, callback=live).set_params(tau=5).fit(X, y, callback=live)
    assert len(live.lines_) == 2
    assert [text.get_text() for text in live.ax_.get_legend().texts] == ["run 1", "run 2"]
    np.testing.assert_array_equal(live.lines_[1].get_ydata(), model.history_["dual_gap"])


def test_the_live_plot_has_a_line_for_each_alpha_of_a_path():
    with plot.LiveGap() as live:
        pcdm.lasso_path(*make_data("real"), alphas=4, callback=live)
    assert len(live.lines_) == 4


def test_the_live_plot_hides_a_long_legend():
    with plot.LiveGap(interval=np.inf) as live:
        pcdm.lasso_path(*make_data("real"), alphas=13, callback=live)
    assert len(live.lines_) == 13 and not live.ax_.get_legend().get_visible()


def test_the_live_plot_under_the_inline_back_end_without_a_shell(tmp_path):
    script = f"""
import IPython, matplotlib, sklearn.datasets, pcdm_learn, pcdm_learn.plot
assert "inline" in matplotlib.get_backend()
with pcdm_learn.plot.LiveGap() as live:
    model = pcdm_learn.PCDMLasso(0.1, accelerate=False, random_state=0)
    model.fit(*sklearn.datasets.load_diabetes(return_X_y=True), callback=live)
assert list(live.lines_[0].get_ydata()) == list(model.history_["dual_gap"])
live.figure_.savefig({str(tmp_path / "gap.png")!r})
"""
    output_of(script, MPLBACKEND="module://matplotlib_inline.backend_inline")
    assert plt.imread(tmp_path / "gap.png").std() > 0
