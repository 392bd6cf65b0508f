"""scikit-learn's metadata routing, against its own cross-validated estimators."""

import numpy as np
import pytest
import sklearn
from sklearn import linear_model as linear
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pcdm_learn as pcdm

from ..reference import SEARCHES, make, make_data

GROUPS, WEIGHTS = np.arange(48) % 6, np.arange(48) % 5 + 0.5


@pytest.fixture(autouse=True)
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("key", ["groups", "site"])
def test_groups_reach_the_splitter(key):
    X, y = make_data("real")
    cv = GroupKFold(3).set_split_request(groups=True if key == "groups" else key)
    ours, theirs = (
        make_pipeline(StandardScaler(), maker(alphas=5, cv=cv, tol=1e-12)).fit(
            X, y, **{key: GROUPS}
        )
        for maker in (pcdm.PCDMLassoCV, linear.LassoCV)
    )
    np.testing.assert_allclose(ours[-1].mse_path_, theirs[-1].mse_path_, rtol=1e-5)


@pytest.mark.parametrize("name", SEARCHES)
def test_groups_for_an_outer_splitter_only(name):
    model, X, y = make(name)
    routed = cross_validate(model, X, y, cv=GroupKFold(3), params={"groups": GROUPS})
    plain = cross_validate(model, X, y, cv=GroupKFold(3).split(X, y, GROUPS))
    np.testing.assert_array_equal(routed["test_score"], plain["test_score"])


@pytest.mark.parametrize("name", SEARCHES)
def test_metadata_that_nothing_takes_is_refused(name):
    model, X, y = make(name)
    with pytest.raises(TypeError, match="site"):
        model.fit(X, y, site=GROUPS)
    with sklearn.config_context(enable_metadata_routing=False):  # noqa: SIM117
        with pytest.raises(ValueError, match="enable_metadata_routing"):
            model.fit(X, y, site=GROUPS)


@pytest.mark.parametrize("wanted", [True, False])
def test_a_scorer_gets_the_weights_that_it_requests(wanted):
    X, y = make_data("binary")
    scorer = get_scorer("neg_log_loss").set_score_request(sample_weight=wanted)
    common = {"Cs": [0.1, 1], "l1_ratios": (0,), "cv": 3, "scoring": scorer, "tol": 1e-12}
    ours = pcdm.PCDMLogisticRegressionCV(**common).fit(X, y, WEIGHTS)
    theirs = linear.LogisticRegressionCV(use_legacy_attributes=False, **common)
    np.testing.assert_allclose(ours.scores_, theirs.fit(X, y, WEIGHTS).scores_, rtol=1e-5)
    with pytest.raises(UnsetMetadataPassedError):
        ours.set_params(scoring=get_scorer("neg_log_loss")).fit(X, y, WEIGHTS)


@pytest.mark.parametrize("name", ["lasso", "hinge", "lasso cv"])
def test_weights_and_a_callback_pass_through_a_search(name):
    (model, X, y), states = make(name), []
    model.set_fit_request(sample_weight=True, callback=True).set_score_request(sample_weight=False)
    search = GridSearchCV(model, {"tol": [1e-4]}, cv=2)
    best = search.fit(X, y, sample_weight=WEIGHTS, callback=states.append).best_estimator_
    assert states[-1].objective == best.objective_ == model.fit(X, y, WEIGHTS).objective_
