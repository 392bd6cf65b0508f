"""The course of a fit: history, callbacks, stopping, named steps and divergence."""

import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import pcdm_learn as pcdm
from pcdm_learn._paper.steps import Steps
from pcdm_learn.datasets import make_sparse_lasso
from pcdm_learn.eso import eso_vector, is_eso

from ..reference import EVERY, LOG_LINK, MODELS, make, make_data, objective

unconverged = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def correlated(kind):
    X, y = make_data(kind, 60, 30)
    return X + 3 * np.random.default_rng(1).normal(size=(60, 1)), y


@pytest.mark.parametrize("name", EVERY)
def test_history_is_what_the_callbacks_saw(name):
    (model, X, y), states, threads = make(name), [], set()
    model.fit(X, y, callback=[states.append, lambda state: threads.add(threading.get_ident())])
    history = pd.DataFrame(model.history_)
    assert list(history) == ["epoch", "iteration", "time", "objective", "dual_gap", "problem"]
    assert history.to_dict("records") == [{key: getattr(s, key) for key in history} for s in states]
    assert history.epoch[0] == 0 and history.time.is_monotonic_increasing
    assert (states[-1].objective, states[-1].dual_gap) == (model.objective_, model.dual_gap_)
    assert model.n_iter_ == np.ceil(states[-1].epoch) and threads == {threading.get_ident()}
    assert not states[0].coef.any()
    np.testing.assert_array_equal(states[-1].coef.ravel(), model.coef_.ravel())


def test_coef_is_a_copy_made_on_demand(monkeypatch):
    from pcdm_learn._models.regression import Regression

    (model, X, y), calls, original = make("lasso", accelerate=False), [], Regression.solution
    reference = clone(model).fit(X, y, callback=lambda state: state.coef.fill(99))
    monkeypatch.setattr(Regression, "solution", lambda self: calls.append(1) or original(self))
    model.fit(X, y, callback=lambda state: None)
    assert len(calls) == len(model.history_["epoch"])  # the best point so far, and the result
    np.testing.assert_array_equal(model.coef_, reference.coef_)


def test_several_problems_are_summed():
    X, y = make_data("classes")
    model = pcdm.PCDMDualSVM(random_state=0).fit(X, y)
    last = pd.DataFrame(model.history_).groupby("problem").last()
    assert model.dual_coef_.shape == (3, len(y)) and len(last) == 3
    assert model.dual_gap_ == pytest.approx(last.dual_gap.sum())
    assert model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize("name", MODELS)
def test_a_true_return_stops_without_a_warning(name):
    model, X, y = make(name, accelerate=False, tol=1e-13)
    model.fit(X, y, callback=lambda state: state.epoch >= 2)
    assert (model.n_iter_, model.converged_) == (2, False)
    assert model.objective_ == pytest.approx(objective(model, X, y))


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", MODELS)
@unconverged
def test_tol_zero_runs_max_iter_epochs(name, accelerate):
    model, X, y = make(name, tol=0, max_iter=60, check_every=25, accelerate=accelerate)
    epochs = model.fit(X, y).history_["epoch"]
    assert model.n_iter_ == 60 and np.diff(epochs).max() <= 25
    assert accelerate or epochs.tolist() == [0, 25, 50, 60]


@pytest.mark.parametrize("name", MODELS)
def test_warnings_give_the_gap_the_target_and_the_cure(name):
    model, X, y = make(name, accelerate=False, max_iter=1, tol=1e-9)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model.fit(X, y)
    assert f"{model.dual_gap_:.3e}" in str(caught[0].message) and not model.converged_
    assert f"{1e-9 * model.objective_:.3e}" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("steps", [{}, {"accelerate": False}])
@pytest.mark.parametrize("name", MODELS)
def test_a_tolerance_below_rounding_ends_early(name, steps, recwarn):
    model, X, y = make(name, tol=1e-40, max_iter=100_000, **steps)
    model.fit(X, y)
    assert model.n_iter_ < 50_000 and model.dual_gap_ < 1e-12 * model.objective_
    assert model.converged_ or "Raise tol" in str(recwarn.pop(ConvergenceWarning).message)


@pytest.mark.parametrize("steps", [{}, {"accelerate": False}])
def test_a_perfect_fit_converges(steps):
    X, _ = make_data("real")
    model = pcdm.PCDMLeastSquares(random_state=0, **steps).fit(X, X @ np.arange(9) + 0.3)
    assert model.converged_
    np.testing.assert_allclose(model.coef_, np.arange(9), atol=1e-10)


@pytest.mark.parametrize(("tau", "expected"), [(4, 4), (1000, 9), (0.5, 5), (1.0, 9), (0.01, 1)])
@pytest.mark.parametrize("accelerate", [False, True])
def test_tau_is_clipped_or_a_fraction(tau, expected, accelerate):
    model, X, y = make("lasso", tau=tau, accelerate=accelerate)
    assert model.fit(X, y).tau_ == expected


def test_named_steps_govern_a_working_set(monkeypatch):
    problem, sets, take = make_sparse_lasso(400, 2000, random_state=0), [], Steps.take

    def spy(steps, *arguments):
        sets.append((steps.blocks, steps.v[steps.blocks], steps.sampling))
        return take(steps, *arguments)

    monkeypatch.setattr(Steps, "take", spy)
    model = pcdm.PCDMLasso(problem.alpha, fit_intercept=False, tau=16, eso="RT_P", sampling="nice")
    model.fit(problem.X, problem.y)
    assert (model.tau_, model.eso_) == (16, "rt-p")
    for blocks, v, sampling in sets:
        assert sampling == pcdm.sampling.Nice(16) and 16 <= len(blocks) < 1000
        np.testing.assert_allclose(v, eso_vector(problem.X[:, blocks], "rt-p", 16))


@pytest.mark.parametrize("accelerate", [False, True])
def test_adaptive_raises_v_but_not_past_a_proven_eso(accelerate):
    X, y = correlated("real")
    model = pcdm.PCDMLeastSquares(
        10, tau=20, eso="adaptive", fit_intercept=False, accelerate=accelerate
    )
    model.set_params(max_iter=20_000, random_state=0).fit(X, y)
    assert np.all(model.v_ > eso_vector(X, "bkbg", 20))
    assert np.all(model.v_ <= eso_vector(X, "fr", 20) * (1 + 1e-12))
    assert np.diff(model.history_["objective"]).max() <= 1e-9


def test_the_plain_default_is_a_proven_eso():
    model, X, y = make("lasso", accelerate=False, tau=5, fit_intercept=False)
    assert model.fit(X, y).eso_ == "fr" and is_eso(X, model.v_, 5)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", ["lasso", "ridge", "group lasso", "hinge", "squared hinge"])
def test_divergence_warns_and_keeps_the_best_iterate(name, accelerate):
    model, (X, y) = (
        make(name, tau=1.0, eso="bkbg", accelerate=accelerate)[0],
        correlated(MODELS[name][1]),
    )
    with pytest.warns(pcdm.DivergenceWarning, match="eso='bkbg'.*Lower tau"):
        model.fit(X, y)
    objectives = model.history_["objective"]
    assert not model.converged_ and objectives.max() > 10 * objectives[0]
    assert (
        model.objective_ == pytest.approx(objectives.min()) == pytest.approx(objective(model, X, y))
    )


def test_an_overflowing_run_is_a_divergence():
    model, X, y = make("ridge", alpha=0, eso=np.full(9, 1e-100), check_every=50)
    with pytest.warns(pcdm.DivergenceWarning, match="eso='custom'"):
        model.fit(X, y)
    assert model.history_["objective"][-1] == np.inf and np.isfinite(model.coef_).all()


@unconverged
@pytest.mark.parametrize("name", ["lasso", "hinge"])
def test_n_init_keeps_the_best_of_independent_runs(name):
    (model, X, y), ends = make(name, accelerate=False, max_iter=2, n_init=6), []
    model.fit(
        X, y, callback=lambda state: ends.append(state.objective) if state.epoch == 2 else None
    )
    assert len(set(ends)) == 6 and model.objective_ == min(ends) == model.history_["objective"][-1]
    assert model.set_params(n_init=1).fit(X, y).objective_ == ends[0]


@pytest.mark.parametrize("name", ["lasso", "hinge", "lasso cv"])
def test_the_progress_bar_shows_the_gap(name, capsys):
    model, X, y = make(name, verbose=1)
    model.fit(X, y)
    shown = capsys.readouterr().err
    assert f"gap {model.dual_gap_:.2e}" in shown and f"{model.route_}: 100%" in shown
    assert ("15/15" in shown) == ("cv" in name)
    model.set_params(verbose=0).fit(X, y)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", EVERY)
def test_a_warning_points_at_the_caller_and_as_an_error_loses_nothing(name):
    model, X, y = make(name)
    coef = model.fit(X, y).coef_
    model.set_params(max_iter=1, tau=1, accelerate=name in LOG_LINK, tol=1e-14)
    with pytest.raises(ConvergenceWarning):
        model.fit(X, y)
    assert model.coef_ is coef and model.converged_
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, y)
        pcdm.lasso_path(X, y, alphas=3, max_iter=1, accelerate=False, tol=1e-14)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_fit_time_covers_every_run():
    model, X, y = make("lasso", n_init=8, accelerate=False)
    for seed in range(3):
        states = []
        model.set_params(random_state=seed).fit(X, y, callback=states.append)
        assert -pcdm.metrics.neg_fit_time(model) == states[-1].time


def test_a_warning_calls_a_frames_feature_by_its_name():
    X, y = make_data("binary", 300, 2, 1)
    frame = pd.DataFrame({"size": X[:, 0], "time": 1.7e9 + 1e7 * X[:, 1]})
    with pytest.warns(ConvergenceWarning, match="Feature 'time' has values of about"):
        pcdm.PCDMDualSVM(tau=1, max_iter=3, random_state=0).fit(frame, y)
    frame["{twin}"] = frame["time"] * (1 + 1e-4 * y)
    with pytest.warns(ConvergenceWarning, match="Features 'time' and '{twin}' point the same"):
        pcdm.lasso_path(frame, y, alphas=[1e-3], accelerate=False, max_iter=3)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_a_fit_that_falls_short_returns_its_best_point_and_names_the_cause(loss):
    X, y = make_data("binary", 300, 2, 1)
    X[:, 1] = 1.7e9 + 1e7 * X[:, 1]
    model = pcdm.PCDMDualSVM(loss=loss, tau=1, max_iter=30, random_state=0)
    with pytest.warns(
        ConvergenceWarning, match=r"Feature 1 has values of about 1.7e\+09"
    ) as caught:
        model.fit(X, y)
    assert "rounding" not in str(caught[0].message)
    assert model.objective_ == model.history_["objective"].min() <= len(y)
    assert model.objective_ == pytest.approx(objective(model, X, y))
    assert (
        model.objective_ - model.dual_gap_
        <= clone(model).set_params(max_iter=9999).fit(X[:, :1], y).objective_
    )


@unconverged
@pytest.mark.parametrize("name", MODELS)
def test_a_bad_warm_start_is_no_worse_than_no_model(name):
    model, X, y = make(name, warm_start=True)
    null = model.fit(X, y).history_["objective"][0]
    model.fit(1e3 * X[::-1], y, callback=lambda state: True)
    assert model.objective_ <= null * (1 + 1e-12)
    assert model.objective_ == pytest.approx(objective(model, 1e3 * X[::-1], y))
