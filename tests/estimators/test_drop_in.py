"""Programs written for scikit-learn's estimators work with ours."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_expit
from sklearn import config_context
from sklearn import linear_model as linear
from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import f1_score, get_scorer, log_loss, make_scorer
from sklearn.model_selection import KFold, LeaveOneOut, PredefinedSplit
from sklearn.svm import LinearSVC
from sklearn.utils import check_array

import pcdm_learn as pcdm
from pcdm_learn import _prices as prices
from pcdm_learn import dask as remote

from ..reference import MODELS, ON_SAMPLES, assert_same_model, make, make_data
from ..test_compatibility import FIXTURES

TIGHT = {"tol": 1e-10, "max_iter": 100_000, "random_state": 0}
CLASSIFIERS = ["hinge", "squared hinge", "logistic", "multinomial", "logistic cv"]
TwinCV = partial(linear.LogisticRegressionCV, use_legacy_attributes=False, l1_ratios=(0,))


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("Lasso", "real", {"alpha": 0.02}),
        ("LassoCV", "real", {"alphas": 5}),
        ("MultiTaskLasso", "tasks", {"alpha": 0.05}),
        ("ElasticNet", "real", {"alpha": 0.02, "l1_ratio": 1}),
        ("ElasticNet", "real", {"alpha": 0.02, "l1_ratio": 0.9}),
        ("ElasticNetCV", "real", {"alphas": [0.1], "l1_ratio": [0.01, 1]}),
        ("ElasticNetCV", "real", {"alphas": 5}),
        ("LogisticRegression", "binary", {"l1_ratio": 1}),
        ("LogisticRegression", "classes", {"l1_ratio": 0.5}),
        ("LogisticRegressionCV", "binary", {"Cs": [1], "l1_ratios": [1], "scoring": "accuracy"}),
    ],
)
def test_select_from_model(name, kind, options):
    extra = {"solver": "saga"} if "Logistic" in name else {}
    twin = TwinCV if name == "LogisticRegressionCV" else getattr(linear, name)
    ours, theirs = (
        SelectFromModel(maker(**options, **TIGHT)).fit(*make_data(kind))
        for maker in (getattr(pcdm, f"PCDM{name}"), partial(twin, **extra))
    )
    assert ours.threshold_ == pytest.approx(theirs.threshold_, rel=1e-3)
    assert_array_equal(ours.get_support(), theirs.get_support())
    assert "penalty" not in ours.estimator_.get_params()


def test_select_from_model_keeps_whole_groups():
    model, X, y = make("group lasso")
    chosen = SelectFromModel(model).fit(X, y)
    assert_array_equal(chosen.get_support(), chosen.estimator_.coef_ != 0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_released_pickle_selects_what_it_did_until_it_is_fitted_again():
    model, _, X, y, _ = pickle.loads((FIXTURES / "format1-l1-logistic.pickle").read_bytes())
    selector = SelectFromModel(model, prefit=True)
    assert selector.fit(X).threshold_ == abs(model.coef_).mean()
    model.fit(X, y)
    assert selector.fit(X).threshold_ == 1e-5


def test_a_subclass_may_have_its_own_penalty():
    model = pcdm.PCDMLogisticRegression()
    model.penalty = "mine"
    assert model.fit(*make_data("binary")).penalty == "mine"


@pytest.mark.parametrize("scoring", ["neg_log_loss", "neg_brier_score", "accuracy"])
@pytest.mark.parametrize(("kind", "cv"), [("binary", LeaveOneOut()), ("classes", KFold(6))])
def test_test_parts_that_lack_a_class(kind, cv, scoring):
    X, y = make_data(kind, 18)
    X, y = X[np.argsort(y)], np.array(list("abc"))[np.sort(y)]
    common = {"Cs": [0.1, 2], "cv": cv, "scoring": scoring, **TIGHT}
    model, twin = pcdm.PCDMLogisticRegressionCV(**common).fit(X, y), TwinCV(**common).fit(X, y)
    assert_allclose(model.scores_, twin.scores_, atol=1e-4)
    assert_allclose(model.predict_proba(X), twin.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 2}])
@pytest.mark.parametrize("kind", ["binary", "classes"])
def test_a_training_part_that_lacks_a_class(kind, class_weight):
    X, y = make_data(kind)
    folds = np.where(y == 1, 0, np.arange(len(y)) % 3)
    model = pcdm.PCDMLogisticRegressionCV(
        Cs=[0.5], cv=PredefinedSplit(folds), scoring="neg_log_loss", class_weight=class_weight
    ).fit(X, y)
    alone = pcdm.PCDMLogisticRegression(0.5, class_weight=class_weight).fit(X, y, folds != 0)
    expected = log_loss(y[folds == 0], alone.predict_proba(X[folds == 0]))
    assert -model.scores_[0, 0, 0] == pytest.approx(expected, rel=1e-4)
    assert_allclose(model.coefs_paths_[0, 0, 0], np.c_[alone.coef_, alone.intercept_], atol=1e-3)


def test_scorer_objects_on_parts_that_lack_a_class():
    X, y = make_data("classes", 12)
    fit = partial(pcdm.PCDMLogisticRegressionCV, Cs=[1], cv=LeaveOneOut(), random_state=0)
    expected = fit(scoring="neg_log_loss").fit(X, y).scores_
    with config_context(enable_metadata_routing=True):
        scorer = get_scorer("neg_log_loss").set_score_request(sample_weight=True)
        assert_allclose(fit(scoring=scorer).fit(X, y, np.ones(12)).scores_, expected)
    never_seen = make_scorer(f1_score, labels=[7], average="macro", zero_division=1.0)
    assert np.all(fit(scoring=never_seen).fit(X, y).scores_ == 1)


def test_f1_with_named_classes():
    X, y = make_data("binary")
    y, common = np.array(["no", "yes"])[y], {"Cs": [0.1, 2], "scoring": "f1", **TIGHT}
    model = pcdm.PCDMLogisticRegressionCV(**common).fit(X, y)
    assert_allclose(model.scores_, TwinCV(**common).fit(X, y).scores_)


def without(model, X, y, absent, how):
    if how == "class_weight":
        return model.set_params(class_weight=dict.fromkeys(absent, 0)).fit(X, y)
    return model.fit(X, y, ~np.isin(y, absent))


@pytest.mark.parametrize("how", ["sample_weight", "class_weight"])
@pytest.mark.parametrize(
    ("kind", "absent"), [("binary", [0]), ("binary", [1]), ("classes", [0]), ("classes", [1, 2])]
)
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_class_without_weight_stays_and_is_never_predicted(name, kind, absent, how):
    X, y = make_data(kind)
    full = make(name)[0].fit(X, y)
    for options in ({}, {"fit_intercept": False}, {"tau": 2, "max_iter": 50_000}):
        model = without(clone(full).set_params(**options), X, y, absent, how)
        assert model.converged_ and model.classes_.tolist() == full.classes_.tolist()
        for key in {"coef_", "intercept_", "dual_coef_", "coefs_paths_"} & vars(full).keys():
            assert np.isfinite(getattr(model, key)).all()
            assert getattr(model, key).shape[:4] == getattr(full, key).shape[:4]
        wild = np.vstack([X, 1e9 * X, -1e9 * X])
        assert not np.isin(model.predict(wild), absent).any()
        if hasattr(model, "predict_proba"):
            assert not model.predict_proba(wild)[:, absent].any()
            assert_allclose(model.predict_proba(wild).sum(axis=1), 1)


@pytest.mark.parametrize("how", ["sample_weight", "class_weight"])
def test_the_other_classes_get_the_twins_model(how):
    X, y = make_data("classes")
    model = without(pcdm.PCDMLogisticRegression(**TIGHT), X, y, [1], how)
    twin = without(linear.LogisticRegression(**TIGHT), X, y, [1], how)
    assert_allclose(model.coef_, twin.coef_, atol=1e-4)
    assert_allclose(model.predict_proba(X), twin.predict_proba(X), atol=1e-4)

    model = without(pcdm.PCDMDualSVM(loss="squared_hinge", **TIGHT), X, y, [1], how)
    if how == "class_weight":
        expected = without(LinearSVC(**TIGHT), X, y, [1], how).decision_function(X)[:, [0, 2]]
    else:  # LinearSVC's rows would not match its classes_
        expected = np.outer(
            LinearSVC(**TIGHT).fit(X[y != 1], y[y != 1]).decision_function(X), [-1, 1]
        )
    assert_allclose(model.decision_function(X)[:, [0, 2]], expected, atol=1e-4)


def test_a_class_without_weight_on_dask():
    import dask.array as da

    X, y = make_data("classes")
    for weights in (y != 1, y == 1):
        local, model = (module.PCDMDualSVM(0.1, tol=1e-6) for module in (pcdm, remote))
        model.fit(da.from_array(X, (24, 9)), y, weights)
        assert_allclose(
            model.decision_function(X), local.fit(X, y, weights).decision_function(X), atol=1e-2
        )


@pytest.mark.parametrize("kind", ["binary", "classes"])
@pytest.mark.parametrize("name", ["hinge", "logistic", "multinomial"])
def test_warm_starts_as_classes_lose_and_gain_weight(name, kind):
    model, (X, y) = make(name, warm_start=True, **TIGHT)[0], make_data(kind)
    for weights in (None, y != 1, y != 0, y == 0, None):
        cold = clone(model).fit(X, y, weights)
        assert model.fit(X, y, weights).objective_ == pytest.approx(cold.objective_, rel=1e-8)
        assert model.fit(X, y, weights).history_["dual_gap"][0] <= 1e-7 * cold.objective_


@pytest.mark.parametrize("kind", ["binary", "classes"])
def test_bagging_and_voting_with_a_rare_class(kind):
    X, y = make_data(kind)
    y[y == 0], y[0] = 1, 0
    ours, theirs = pcdm.PCDMLogisticRegression(**TIGHT), linear.LogisticRegression(**TIGHT)
    bags = [BaggingClassifier(m, random_state=0).fit(X, y) for m in (ours, theirs)]
    assert_allclose(bags[0].predict_proba(X), bags[1].predict_proba(X), atol=1e-4)
    vote = VotingClassifier([("ours", ours), ("theirs", theirs)], voting="soft")
    vote.fit(X, y, sample_weight=y != 0)
    assert_allclose(vote.predict_proba(X), vote.estimators_[1].predict_proba(X), atol=1e-4)


def test_no_class_with_weight_is_refused():
    X, y = make_data("binary")
    with pytest.raises(ValueError, match="class_weight"):
        pcdm.PCDMDualSVM(class_weight={0: 0}).fit(X, y, y == 0)


def peak_bytes(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def sparse_frame(X, kind):
    frame = pd.DataFrame.sparse.from_spmatrix(sp.csc_array(X))
    first = sp.csc_array(X)[:, [0]].toarray()[:, 0]
    if kind != "plain":
        frame = frame.astype(pd.SparseDtype(float, 0.0)).fillna(0)
        frame[0] = {
            "mixed": first,
            "nullable": pd.array(first, dtype="Float64"),
            "other fill": pd.arrays.SparseArray(first, fill_value=0.5),
            "no gaps": pd.arrays.SparseArray(first, fill_value=np.nan),
            "blocks": pd.arrays.SparseArray(first, fill_value=0, kind="block"),
        }[kind]
    return frame


@pytest.mark.parametrize("kind", ["plain", "mixed", "nullable", "other fill", "no gaps", "blocks"])
def test_sparse_frames_stay_sparse(kind):
    model, X, y = make("lasso", tol=1e-12)
    frame, loss = sparse_frame(X, kind), pcdm.losses.Squared(y)
    assert_allclose(
        clone(model).fit(frame, y).predict(frame), model.fit(X, y).predict(X), atol=1e-5
    )
    paths = [pcdm.lasso_path(A, y, alphas=3, tol=1e-12)[1] for A in (frame, X)]
    assert_allclose(*paths, atol=1e-5)
    assert_allclose(pcdm.solve(frame, loss).objective, pcdm.solve(X, loss).objective, rtol=1e-5)
    large = sparse_frame(sp.eye(20_000, 100), kind)
    dense_bytes, y = 8 * large.size, np.arange(20_000.0)
    assert peak_bytes(lambda: model.fit(large, y).predict(large)) < dense_bytes / 4


@pytest.mark.filterwarnings("ignore:pandas.DataFrame with sparse columns")
@pytest.mark.parametrize("mixed", [False, True])
def test_a_fill_value_of_nan_is_read_as_scikit_learn_reads_it(mixed):
    model, X, y = make("ridge")
    frame = pd.DataFrame(np.where(X == 0, np.nan, X)).astype(pd.SparseDtype(float, np.nan))
    if mixed:
        frame[0] = X[:, 0]
    try:
        check_array(frame, accept_sparse=True)
    except ValueError:
        with pytest.raises(ValueError, match=r"contains NaN.*fillna\(0\)"):
            model.fit(frame, y)
        frame = frame.fillna(0)
    assert_same_model(clone(model).fit(frame, y), model.fit(X, y))


LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_matrix]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["ridge", "multi-task", "hinge", "multinomial"])
def test_float32_predictions_are_summed_in_float64(name, layout, monkeypatch):
    monkeypatch.setattr(prices, "PREDICTED_PANEL", 20)
    monkeypatch.setattr(prices, "PREDICTED_STRIP", 200)
    monkeypatch.setattr(prices, "PREDICTED_ROWS", 5)
    model, X, y = make(name)
    predict = getattr(model.fit(X, y), "decision_function", model.predict)
    X[:, 2] += 2**20
    X[:3] = X[20:23] = X[-2:] = X[:, 0] = X[:, -1] = 0
    assert_allclose(predict(layout(X.astype("f4"))), predict(X), rtol=0, atol=1e-8)
    X[30, 5] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        predict(layout(X.astype("f4")))
    assert np.isfinite(predict(layout(np.full(X.shape, 3e38, "f4")))).all()


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("layout", [*LAYOUTS, lambda X: X.repeat(2, axis=1)[::-1, ::2]])
@pytest.mark.parametrize(("name", "n_rows"), [("ridge", 2), ("ridge", 47), ("multi-task", 47)])
def test_threads_share_out_a_prediction(name, n_rows, layout, n_jobs, monkeypatch):
    for price, value in {"PANEL": 5, "STRIP": 5, "ROWS": 4}.items():
        monkeypatch.setattr(prices, f"PREDICTED_{price}", value)
    model, X, y = make(name)
    model.fit(X, y).set_params(n_jobs=n_jobs)
    model.coef_[..., -1], given = 0.0, layout(X := X[:n_rows])
    assert_allclose(model.predict(given), given @ model.coef_.T + model.intercept_, atol=1e-12)
    X[-1, -1] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        model.predict(layout(X))
    model.coef_ = model.coef_[..., 1:]
    with pytest.raises(ValueError, match=r"but coef_ has|dimension mismatch"):
        model.predict(given)


def test_small_probabilities_keep_their_digits():
    model = pcdm.PCDMLogisticRegression().fit([[-1.0], [1.0]], [0, 1])
    model.coef_, model.intercept_ = np.ones((1, 1)), np.zeros(1)
    z = np.array([[-800.0], [-40], [0], [1e-3], [40], [800]])
    assert_allclose(model.predict_log_proba(z), log_expit(np.hstack([-z, z])), rtol=1e-14)


@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_matrix])
@pytest.mark.parametrize("name", ["ridge", "multi-task"])
@pytest.mark.parametrize("panel", [1, 7, 100])
def test_sparse_counts_are_predicted_in_parts(name, layout, panel, monkeypatch):
    monkeypatch.setattr(prices, "PREDICTED_PANEL", panel)
    model, X, y = make(name)
    model.fit(X, y)
    X = (4 * X).astype(int)
    X[:3] = X[20:23] = X[-2:] = X[:, 0] = X[:, -1] = 0
    assert_allclose(model.predict(layout(X)), X @ model.coef_.T + model.intercept_, atol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_predictions_take_little_memory(layout, dtype):
    X = np.random.default_rng(0).random((4000, 500), dtype)
    model = pcdm.PCDMLogisticRegression(n_jobs=2).fit(X[:30], X[:30, 0] > 0.5)
    assert peak_bytes(model.predict_proba, layout(X)) < 0.75 * X.size
    if sp.issparse(counts := layout(np.ceil(9 * X).astype("i2"))):
        assert peak_bytes(model.predict_proba, counts) < 0.75 * X.size


@pytest.mark.parametrize("kind", ["real", "tasks"])
def test_ridge_arguments(kind):
    (X, y), options = make_data(kind), {"alpha": np.array([0.5]), "max_iter": None}
    model = pcdm.PCDMLeastSquares(**options).fit(X, y)
    assert_same_model(model, linear.Ridge(**options).fit(X, y))
    with pytest.raises(ValueError, match="alpha"):
        model.set_params(alpha=[1, 2]).fit(X, y)


@pytest.mark.parametrize("name", ["lasso", "elastic net"])
def test_check_input(name):
    model, X, y = make(name)
    assert_array_equal(clone(model).fit(X, y, check_input=False).coef_, model.fit(X, y).coef_)


@pytest.mark.parametrize("name", MODELS)
def test_a_warm_start_from_coefficients_set_by_hand(name):
    model, X, y = make(name, warm_start=True, **TIGHT)
    cold = clone(model).fit(X, y)
    if name not in ON_SAMPLES:  # which starts from dual_coef_
        model.coef_ = np.nan * cold.coef_
        with pytest.raises(ValueError, match="coef_ contains NaN"):
            model.fit(X, y)
    model.coef_ = np.ones(cold.coef_.shape, int).tolist()
    assert model.fit(X, y).objective_ == pytest.approx(cold.objective_)
    if name not in (*ON_SAMPLES, "least squares"):
        assert model.history_["objective"][0] > 1.01 * cold.history_["objective"][0]


@pytest.mark.parametrize("interface", ["spmatrix", "sparray"])
@pytest.mark.parametrize("name", ["lasso", "elastic net", "multi-task", "group lasso"])
def test_sparse_coef(name, interface):
    model, X, y = make(name)
    assert not hasattr(model, "sparse_coef_")
    with config_context(sparse_interface=interface):
        assert type(model.fit(X, y).sparse_coef_) is type(linear.Lasso().fit(X, y).sparse_coef_)
    assert_array_equal(model.sparse_coef_.toarray(), np.atleast_2d(model.coef_))


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_sparsify_and_densify(name):
    model, X, y = make(name)
    for method in (model.sparsify, model.densify):
        with pytest.raises(NotFittedError):
            method()
    coef, expected = model.fit(X, y).coef_, model.decision_function(X)
    loaded = pickle.loads(pickle.dumps(model.sparsify().sparsify()))
    assert loaded.coef_.format == "csr"
    for given in (X, sp.csr_array(X)):
        assert_allclose(loaded.decision_function(given), expected, atol=1e-12)
    assert_array_equal(loaded.densify().densify().coef_, coef)
    if name != "logistic cv":
        model.set_params(warm_start=True).fit(X, y)
        assert model.history_["objective"][0] == pytest.approx(loaded.objective_)
        assert type(model.coef_) is np.ndarray
