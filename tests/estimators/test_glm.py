"""The generalised linear models, against scikit-learn, glum and a convex solver."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from sklearn import linear_model as linear
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pcdm_learn import PCDMGLM, PCDMGLMCV, PCDMElasticNet, glm_path
from pcdm_learn import _prices as prices

from ..glm_reference import FAMILIES, assert_optimal, draw, objective
from ..reference import assert_same_model

POWERS = {"poisson": 1, "gamma": 2, "tweedie": 1.5}
WEIGHTS = np.arange(60) % 4 * 1.0


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 0.1])
@pytest.mark.parametrize("family", POWERS)
def test_twins(family, alpha, form):
    X, y, _ = draw(family)
    options = {"alpha": alpha, "tol": 1e-12, "solver": "newton-cholesky"}
    twin = linear.TweedieRegressor(power=POWERS[family], link="log", **options).fit(X, y, WEIGHTS)
    model = PCDMGLM(alpha, family=family, tol=1e-12).fit(form(X), y, WEIGHTS)
    assert_same_model(model, twin)
    np.testing.assert_allclose(model.predict(X), twin.predict(X), rtol=1e-5)
    assert model.score(X, y, WEIGHTS) == pytest.approx(twin.score(X, y, WEIGHTS), rel=1e-6)


@pytest.mark.parametrize("family", [*POWERS, "gaussian"])
def test_glum(family):
    glum = pytest.importorskip("glum")
    (X, y, offset), factors = draw(family), np.arange(7.0) / 3
    options = {"alpha": 0.05, "l1_ratio": 0.6}
    peer = glum.GeneralizedLinearRegressor(
        family="tweedie (1.5)" if family == "tweedie" else family,
        link="identity" if family == "gaussian" else "log",
        P1=factors,
        P2=factors,
        lower_bounds=np.full(7, -0.1),
        gradient_tol=1e-10,
        **options,
    ).fit(X, y, sample_weight=WEIGHTS, offset=offset)
    model = PCDMGLM(family=family, penalty_weights=factors, bounds=(-0.1, None), tol=1e-12)
    assert_same_model(model.set_params(**options).fit(X, y, WEIGHTS, offset=offset), peer)


def test_the_gaussian_family_is_the_elastic_net():
    X, y, offset = draw("gaussian")
    model = PCDMGLM(0.1, 0.5, family="gaussian", tol=1e-10).fit(X, y, offset=offset)
    twin = PCDMElasticNet(0.1, tol=1e-10).fit(X, y - offset)
    assert_same_model(model, twin)
    assert model.score(X, y, offset=offset) == pytest.approx(twin.score(X, y - offset))


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize(
    ("shape", "form", "route"),
    [
        ((60, 7), np.array, "small newton"),
        ((4000, 30), np.array, "quasi-newton"),
        ((600, 1500), sp.csc_array, "newton"),
    ],
)
@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie", "huber"])
def test_every_route_takes_an_offset_and_has_a_true_gap(
    family, shape, form, route, l1_ratio, monkeypatch
):
    monkeypatch.setattr(prices, "LARGEST_SPAN", 0)
    X, y, offset = draw(family, *shape, density=0.7 if form is np.array else 0.02)
    model, checks = PCDMGLM(0.02, l1_ratio, family=family, tol=1e-9, random_state=0), []
    model.fit(form(X), y, offset=offset, callback=lambda s: checks.append(s.objective - s.dual_gap))
    assert model.route_.endswith(route) or family == "huber"
    assert model.objective_ == pytest.approx(objective(model, X, y, None, offset), rel=1e-11)
    named = clone(model).set_params(tau=4, max_iter=5000).fit(form(X), y, offset=offset)
    assert named.objective_ == pytest.approx(model.objective_, rel=2e-9)
    assert max(checks) <= named.objective_ * (1 + 1e-12)


def test_an_exposure_is_a_weight_on_the_rate():
    X, y, offset = draw("poisson")
    exposure = np.exp(offset)
    model = PCDMGLM(0.1, tol=1e-12).fit(X, y, offset=offset)
    twin = linear.PoissonRegressor(alpha=0.1 / exposure.mean(), tol=1e-12, solver="newton-cholesky")
    assert_same_model(model, twin.fit(X, y / exposure, exposure))
    np.testing.assert_allclose(model.predict(X, offset), twin.predict(X) * exposure, rtol=1e-5)
    null = exposure * y.sum() / exposure.sum()
    left, whole = (mean_tweedie_deviance(y, m, power=1) for m in (model.predict(X, offset), null))
    assert model.score(X, y, offset=offset) == pytest.approx(1 - left / whole)


@pytest.mark.parametrize("options", [{"alpha": 0}, {"alpha": 1e-9, "l1_ratio": 1}, {"alpha": 1e-9}])
@pytest.mark.parametrize("kind", ["constant", "no intercept", "in a feature"])
@pytest.mark.parametrize("size", [-1e3, 1e3])
@pytest.mark.parametrize("family", POWERS)
def test_a_huge_offset_that_the_model_can_cancel(family, size, kind, options):
    X, y, offset = draw(family, 200)
    plain = PCDMGLM(0, family=family, tol=1e-10).fit(X, y, offset=offset)
    model = PCDMGLM(family=family, fit_intercept=kind != "no intercept", **options)
    huge = np.c_[X * abs(size), np.full(200, size)]
    shifted = offset + size * (X[:, 3] if kind == "in a feature" else 1)
    model.fit(huge, y, offset=shifted)
    assert model.objective_ == pytest.approx(plain.objective_, rel=2e-6)
    np.testing.assert_allclose(model.predict(huge, shifted), plain.predict(X, offset), rtol=2e-2)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("alpha", [0, 0.05])
@pytest.mark.parametrize("family", POWERS)
def test_y_in_other_units(family, alpha, unit):
    (X, y, _), scale = draw(family), unit ** (2 - POWERS[family])
    plain = PCDMGLM(alpha, 0.5, family=family, tol=1e-11).fit(X, y)
    other = clone(plain).set_params(alpha=alpha * scale).fit(X, y * unit)
    other.intercept_ -= np.log(unit)
    assert_same_model(other, plain, 1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"alpha": 0}, {"alpha": 0.01, "l1_ratio": 1}, {"l1_ratio": 1, "feature_groups": 3}],
)
@pytest.mark.parametrize("family", ["poisson", "gamma", "tweedie", "huber"])
def test_raw_tables_converge_at_the_defaults(family, options):
    digits = load_digits()
    for X, y in (load_diabetes(return_X_y=True, scaled=False), (digits.data, digits.target + 1.0)):
        model = PCDMGLM(family=family, random_state=0, **options).fit(X, y)
        assert model.certified_ and model.score(X, y) >= 0


@pytest.mark.parametrize("alpha", [0, 0.1])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_y_is_fitted_exactly(family, alpha):
    X = draw(family)[0]
    model = PCDMGLM(alpha, family=family).fit(X, np.full(60, 3.0))
    np.testing.assert_allclose(model.predict(X), 3.0, rtol=1e-9)
    assert model.converged_ and model.n_iter_ < 50


def categories(empty=2):
    random = np.random.default_rng(0)
    codes = random.integers(0, 5, 400)
    y = random.poisson(0.5, 400) * (codes != empty)
    return np.c_[np.eye(5)[codes], random.normal(size=(400, 2))], y, codes != empty


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("family", ["poisson", "tweedie"])
@pytest.mark.parametrize(("dropped", "named"), [([], "2"), ([0], "1"), ([2], "0, 1, 2, 3")])
def test_a_category_without_claims_is_named(dropped, named, family, form):
    X, y, others = categories()
    X = np.delete(X, dropped, axis=1)
    with pytest.warns(ConvergenceWarning, match=rf"no solution: features \[{named}\] separate"):
        model = PCDMGLM(0, family=family).fit(form(X), y)
    assert not model.converged_ and model.n_iter_ < 300 and model.predict(X[~others]).max() < 1e-4
    rest = clone(model).fit(X[others], y[others])
    np.testing.assert_allclose(model.predict(X[others]), rest.predict(X[others]), rtol=1e-2)


@pytest.mark.parametrize(
    "cure", [{"alpha": 1e-3}, {"bounds": (-5, 5)}, {"alpha": 1e-3, "penalty_weights": np.eye(7)[2]}]
)
def test_a_penalty_or_a_bound_gives_it_a_solution(cure):
    X, y, _ = categories()
    kept = np.arange(7) != 0
    if "penalty_weights" in cure:
        cure = cure | {"penalty_weights": cure["penalty_weights"][kept].tolist()}
    assert_optimal(PCDMGLM(**{"alpha": 0} | cure).fit(X[:, kept], y), X[:, kept], y)


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({}, {"y": np.r_[-1, np.ones(59)]}, "range of the Poisson family.*smallest is -1"),
        ({"family": "gamma"}, {"y": np.r_[0, np.ones(59)]}, "gamma family, which needs y > 0"),
        ({}, {"y": np.zeros(60)}, "is zero"),
        ({}, {"y": 1.0 * (WEIGHTS == 0), "sample_weight": WEIGHTS}, "is zero"),
        ({}, {"y": np.ones((60, 2))}, "1d array"),
        ({}, {"offset": np.ones(59)}, r"offset must have shape \(60,\)"),
        ({}, {"offset": np.r_[-np.inf, np.ones(59)]}, "offset contains infinity"),
        ({}, {"offset": np.r_[np.nan, np.ones(59)]}, "offset contains NaN"),
        ({"bounds": (90, 99), "fit_intercept": False}, {}, "predictions overflow"),
        ({"family": "binomial"}, {}, "one of 'poisson', 'gamma'"),
        ({"family": "tweedie", "power": 2.5}, {}, r"'power'.*\[1, 2\]"),
        ({"family": "huber", "delta": 0}, {}, "'delta'"),
        ({"accelerate": False}, {}, "accelerate=False needs a bound"),
        ({"monotone": "strict"}, {}, "monotone needs a bound"),
        ({"eso": np.ones(8)}, {}, "An array as eso needs a bound"),
    ],
)
@pytest.mark.parametrize("model", [PCDMGLM(0.1), PCDMGLMCV(alphas=3, cv=2)], ids=["fit", "cv"])
def test_bad_input_leaves_the_model_as_it_was(model, parameters, arguments, message):
    X, y, _ = draw("poisson")
    before = (model := clone(model)).fit(X, y).predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(X, **{"y": y} | arguments)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty_weights": [0, 1, 2, 1, np.inf, 1, 1], "standardize": True},
        {"feature_groups": [0, 1, 0, 1, 2, 2, 2], "bounds": (-0.05, 1)},
    ],
)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_path_starts_where_the_model_wakes_and_equals_single_fits(family, options, form):
    X, y, offset = draw(family)
    shared = {"family": family, "l1_ratio": 0.8, "tol": 1e-10, "fit_intercept": True} | options
    alphas, coefs, gaps, intercepts = glm_path(
        form(X), y, alphas=6, offset=offset, sample_weight=WEIGHTS, return_intercept=True, **shared
    )
    penalised = np.not_equal(options.get("penalty_weights", np.ones(7)), 0)
    assert abs(coefs[penalised, 0]).max() < 1e-6
    model = PCDMGLM(0.99 * alphas[0], **shared).fit(X, y, WEIGHTS, offset=offset)
    assert model.coef_[penalised].any()
    for step in (2, 5):
        best = model.set_params(alpha=alphas[step]).fit(X, y, WEIGHTS, offset=offset).objective_
        model.coef_, model.intercept_ = coefs[:, step], intercepts[step]
        assert objective(model, X, y, WEIGHTS, offset) - best <= gaps[step] + 1e-13 <= 2e-10 * best


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("family", [*POWERS, "gaussian"])
def test_a_search_equals_a_grid_search(family, standardize):
    (X, y, offset), cv, power = draw(family), KFold(3), POWERS.get(family, 0)
    shared = {"family": family, "l1_ratio": 0.5, "standardize": standardize, "tol": 1e-11}
    search = PCDMGLMCV(alphas=4, eps=0.01, cv=cv, **shared).fit(X, y, WEIGHTS, offset=offset)
    for step, alpha in enumerate(search.alphas_):
        for fold, (train, test) in enumerate(cv.split(X)):
            model = PCDMGLM(alpha, **shared)
            model.fit(X[train], y[train], WEIGHTS[train], offset=offset[train])
            means = model.predict(X[test], offset[test])
            deviance = mean_tweedie_deviance(
                y[test], means, sample_weight=WEIGHTS[test], power=power
            )
            assert search.deviance_path_[step, fold] == pytest.approx(deviance, rel=1e-4)
    assert search.alpha_ == search.alphas_[search.deviance_path_.mean(axis=1).argmin()]
    assert_same_model(search, PCDMGLM(search.alpha_, **shared).fit(X, y, WEIGHTS, offset=offset))


def test_the_offset_is_routed_as_metadata():
    X, y, offset = draw("poisson")
    scaled, (train, test) = StandardScaler().fit_transform(X), next(KFold(3).split(X))
    with sklearn.config_context(enable_metadata_routing=True), warnings.catch_warnings():
        warnings.simplefilter("error")
        model = PCDMGLM(0.1).set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"alpha": [0.1]}, cv=KFold(3)).fit(X, y, offset=offset)
        inner = PCDMGLMCV(alphas=[0.1], l1_ratio=0).set_fit_request(offset=True)
        pipeline = make_pipeline(StandardScaler(), inner.set_predict_request(offset=True))
        routed = pipeline.fit(X, y, offset=offset).predict(X, offset=offset)
    direct = model.fit(scaled, y, offset=offset).predict(scaled, offset)
    np.testing.assert_allclose(routed, direct, rtol=1e-6)
    model.fit(X[train], y[train], offset=offset[train])
    expected = model.score(X[test], y[test], offset=offset[test])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


@pytest.mark.parametrize("steps", [{}, {"tau": 2}, {"alpha": 0}])
def test_a_wild_warm_start_does_no_harm(steps):
    X, y, offset = draw("tweedie")
    model = PCDMGLM(**{"alpha": 0.1} | steps, family="tweedie", warm_start=True, tol=1e-9)
    best = model.fit(X, y, offset=offset).objective_
    assert model.fit(X, y, offset=offset).n_iter_ <= 1
    model.coef_ = np.full(7, 300.0)
    assert model.fit(X, y, offset=offset).objective_ == pytest.approx(best, rel=2e-9)
