"""Any form of the same input gives the same model; bad input gets an error and costs nothing."""

import copy
import pickle
import sys
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from sklearn.base import clone, is_classifier
from sklearn.model_selection import PredefinedSplit

import pcdm_learn as pcdm

from ..paper.test_algorithm import with_wide_indices
from ..reference import (
    EVERY,
    LOG_LINK,
    MODELS,
    ON_SAMPLES,
    SEARCHES,
    assert_same_model,
    make,
    make_data,
    objective,
)

pytestmark = pytest.mark.usefixtures("eager_threads")
TIGHT = {"tol": 1e-12, "n_jobs": 2}


def scrambled(X, kind):
    """Unsorted, with stored zeros."""
    stored = kind(np.ones(X.shape))
    stored.indices = stored.indices[::-1].copy()
    places = stored.tocoo()
    stored.data = X[places.row, places.col]
    return kind((stored.data, stored.indices, stored.indptr), X.shape)


def doubled(X, kind):
    once = kind(X)
    return kind((np.repeat(once.data / 2, 2), np.repeat(once.indices, 2), 2 * once.indptr), X.shape)


def with_spare_room(X):
    X = sp.csr_array(X)
    X.data, X.indices = np.append(X.data, np.nan), np.append(X.indices, -7)
    return X


def frozen(X):
    for array in (X.data, X.indices, X.indptr) if sp.issparse(X) else (X,):
        array.flags.writeable = False
    return X


FORMS = {
    **{
        f"{kind}_{flavour}": getattr(sp, f"{kind}_{flavour}")
        for kind in ("csc", "csr", "coo", "lil", "dok", "bsr")
        for flavour in ("array", "matrix")
    },
    "fortran": lambda X: frozen(np.asfortranarray(X)),
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 2, 1)[::2, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "big-endian": lambda X: X.astype(">f8"),
    "lists": np.ndarray.tolist,
    "float32": lambda X: X.astype(np.float32),
    "float16": lambda X: X.astype(np.float16),
    "sparse float32": lambda X: frozen(sp.csc_array(X, dtype=np.float32)),
    "int64 indices": lambda X: with_wide_indices(sp.csr_array(X)),
    "unsorted csr": lambda X: frozen(scrambled(X, sp.csr_array)),
    "unsorted csc": lambda X: frozen(scrambled(X, sp.csc_array)),
    "duplicates csr": lambda X: frozen(doubled(X, sp.csr_array)),
    "duplicates csc": lambda X: frozen(doubled(X, sp.csc_array)),
    "duplicates float32": lambda X: doubled(X.astype(np.float32), sp.csc_array),
    "duplicates coo": lambda X: doubled(X, sp.csr_array).tocoo(),
    "spare room": with_spare_room,
    "pandas": lambda X: pd.DataFrame(X).add_prefix("x"),
    "pandas nullable": lambda X: pd.DataFrame(X, dtype="Float64"),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)),
    "pandas sparse, other fill": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.5)),
    "polars": pl.DataFrame,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", EVERY)
def test_every_form_of_x(name, form):
    reference, X, y = make(name, **TIGHT)
    reference.fit(X, frozen(y))
    given = FORMS[form](X.copy())
    before = pickle.dumps(given) if form.startswith(("dupl", "uns", "str")) else None
    model = clone(reference).fit(given, y)
    assert_same_model(model, reference)
    np.testing.assert_allclose(model.predict(given), reference.predict(X), atol=1e-4)
    assert before is None or before == pickle.dumps(given)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["ridge", "multi-task"])
def test_large_predictions_of_every_form(name, form, monkeypatch):
    model, X, y = make(name, **TIGHT)
    expected = X @ model.fit(X, y).coef_.T + model.intercept_
    model.fit(given := FORMS[form](X.copy()), y)
    for size in ("PANEL", "STRIP"):
        monkeypatch.setattr(f"pcdm_learn._prices.PREDICTED_{size}", 5)
    np.testing.assert_allclose(model.predict(given), expected, atol=1e-4)


@pytest.mark.parametrize("name", EVERY)
def test_integers_bools_and_memmaps(name, tmp_path):
    model, X, y = make(name, **TIGHT)
    for values in (X > 0, (8 * X).astype(np.int8)):
        reference = clone(model).fit(values.astype(float), y)
        joblib.dump(sp.csr_array(values.astype(float)), tmp_path / "X")
        for given in (values, sp.csr_array(values), joblib.load(tmp_path / "X", mmap_mode="r")):
            assert_same_model(model.fit(given, y), reference)


@pytest.mark.parametrize("name", EVERY)
def test_every_form_of_y(name):
    reference, X, y = make(name, **TIGHT)
    reference.fit(X, y)
    frame = pd.DataFrame(y, index=np.arange(len(y))[::-1] * 2)
    forms = [y.tolist(), frame.squeeze(), frame.squeeze().convert_dtypes()]
    forms += [pl.Series(y)] if y.ndim == 1 else []
    for given in forms:
        assert_same_model(clone(reference).fit(X, given), reference)
    if is_classifier(reference):
        for labels in (
            np.array(["a", "b", "c"]),
            np.array([1, 2, 3]),
            np.array([-1.0, 1, 4]),
            np.array([False, True]),
        ):
            if y.max() < len(labels):
                model = clone(reference).fit(X, labels[y])
                assert_same_model(model, reference)
                np.testing.assert_array_equal(model.predict(X), labels[reference.predict(X)])


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize("name", [name for name in EVERY if name != "multi-task"])
def test_y_as_a_column(name):
    model, X, y = make(name, **TIGHT)
    assert_same_model(clone(model).fit(X, y[:, None]), model.fit(X, y))


@pytest.mark.parametrize(
    "steps", [{}, {"accelerate": False, "tau": 2, "max_iter": 100_000, "tol": 1e-10}]
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("name", MODELS)
def test_empty_constant_and_repeated_columns(name, layout, steps):
    model, X, y = make(name, **TIGHT | steps)
    X[7] = 0
    reference = clone(model).fit(X, y)
    constant = 0 if name in ON_SAMPLES else 0.1
    model.fit(layout(np.column_stack([X, np.zeros((len(y), 2)), np.full(len(y), constant)])), y)
    assert not model.coef_[..., 9:].any()
    assert model.objective_ == pytest.approx(reference.objective_, rel=1e-9)
    for odd in (X[:, [0, 0, 1, 1]], X[:, :1], 0 * X):
        model.fit(layout(odd), y)
        assert model.converged_ and model.objective_ == pytest.approx(objective(model, odd, y))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize(
    "name", [name for name in MODELS if name not in ("elastic net", "multinomial")]
)
def test_other_units(name, scale):
    reference, X, y = make(name, **TIGHT)
    reference.set_params(**{"l1_ratio": 1.0} if name == "huber" else {})
    model, known = clone(reference), reference.fit(X, y).get_params()
    power = 2 if name in ("ridge", "logistic", *ON_SAMPLES) else 1
    if "C" in known:
        model.set_params(C=known["C"] / scale**power)
        model.set_params(**{"intercept_scaling": scale} if name in ON_SAMPLES else {})
    else:
        model.set_params(alpha=known["alpha"] * scale**power)
    model.fit(sp.csr_array(X * scale), y).coef_ *= scale
    assert_same_model(model, reference)
    if "alpha" in known:
        model.set_params(**{"delta": scale} if name == "huber" else {})
        model.set_params(alpha=known["alpha"] * scale ** (2 - power)).fit(X, y * scale)
        np.testing.assert_allclose(model.coef_ / scale, reference.coef_, atol=1e-5)


@pytest.mark.parametrize(
    "steps", [{}, {"accelerate": False, "tau": 2, "max_iter": 5000, "tol": 1e-10}]
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", [name for name in EVERY if name not in ON_SAMPLES])
def test_a_huge_mean_with_a_small_spread(name, layout, steps):
    steps = steps | {"accelerate": True} if name in LOG_LINK else steps
    model, X, y = make(name, **TIGHT | steps)
    reference, weights = clone(model), (np.arange(len(y)) > 0) * 1.0
    reference.fit(X, y, weights)
    X[:, 0] += 2.0**30
    X[0, 0] = 0  # not stored, but in a row that has no weight
    model.fit(layout(X), y, weights)
    np.testing.assert_allclose(model.coef_, reference.coef_, atol=1e-4)
    np.testing.assert_allclose(model.objective_, reference.objective_, rtol=1e-9)


@pytest.mark.parametrize("name", EVERY)
def test_weights_are_repeated_or_dropped_rows(name):
    model, X, y = make(name, **TIGHT)
    if is_classifier(model):
        model.set_params(class_weight="balanced")
    counts, repeated = np.random.default_rng(0).integers(0, 4, len(y)), clone(model)
    if name in SEARCHES:
        folds = np.arange(len(y)) % 3
        model.set_params(cv=PredefinedSplit(folds))
        repeated.set_params(cv=PredefinedSplit(np.repeat(folds, counts)))
    model.fit(sp.csc_array(X), y, frozen(counts))
    repeated.fit(np.repeat(X, counts, axis=0), np.repeat(y, counts, axis=0))
    assert_same_model(model, repeated)
    assert model.objective_ == pytest.approx(repeated.objective_)
    if hasattr(model, "alphas_"):
        np.testing.assert_allclose(model.alphas_, repeated.alphas_)


@pytest.mark.parametrize(
    "name", [name for name in EVERY if EVERY[name][1] in ("real", "tasks") and name != "svr"]
)
def test_constant_y(name):
    model, X, y = make(name)
    model.fit(sp.csr_array(X), 0 * y + 0.1, np.linspace(0.1, 1, len(y)))
    assert model.converged_ and model.dual_gap_ == 0 and not model.coef_.any()
    assert np.all(model.intercept_ == 0.1)


@pytest.mark.parametrize("shape", [(48, 9), (20, 330)])
@pytest.mark.parametrize("name", MODELS)
def test_a_warm_start_equals_a_cold_fit(name, shape):
    model, (X, y) = make(name, warm_start=True, **TIGHT)[0], make_data(MODELS[name][1], *shape)
    kept = model.fit(X, y).coef_
    copied, key = kept.copy(), "C" if "C" in model.get_params() else "alpha"
    if name != "least squares":
        assert model.fit(X, y).history_["dual_gap"][0] <= 1e-8 * model.objective_
    for change, targets, weights in (
        (3, y, None),
        (0.2, y[::-1], None),
        (1, y, np.arange(len(y)) % 3),
    ):
        model.set_params(**{key: model.get_params()[key] * change})
        warm, cold = model.fit(X, targets, weights), clone(model).fit(X, targets, weights)
        assert warm.objective_ == pytest.approx(cold.objective_, rel=1e-9, abs=1e-12)
    assert model.fit(X[:18], y[:18]).objective_ == pytest.approx(
        clone(model).fit(X[:18], y[:18]).objective_, rel=1e-9, abs=1e-12
    )
    np.testing.assert_array_equal(kept, copied)


def poked(array, value):
    array = array.astype(float)
    array.flat[3] = value
    return array


def broken(X, kind, part, place, value):
    X = kind(X)
    getattr(X, part)[place] = value
    return X


BAD_DATA = [
    ("X contains NaN", lambda X, y: (poked(X, np.nan), y)),
    ("X contains NaN", lambda X, y: (sp.csr_array(poked(X, np.nan)), y)),
    ("X contains NaN", lambda X, y: (pd.DataFrame(poked(X, np.nan), dtype="Float64"), y)),
    ("X contains infinity", lambda X, y: (sp.csc_array(poked(X, -np.inf)), y)),
    ("squares overflow", lambda X, y: (poked(X, 1e200), y)),
    ("y contains NaN", lambda X, y: (X, poked(y, np.nan))),
    ("y contains inf", lambda X, y: (X, poked(y, np.inf))),
    ("0 sample", lambda X, y: (X[:0], y[:0])),
    ("0 feature", lambda X, y: (sp.csr_array(X[:, :0]), y)),
    ("2D array", lambda X, y: (X[:, 0], y)),
    ("inconsistent numbers of samples", lambda X, y: (X[:, :3], y[1:])),
    ("Negative values in sample_weight", lambda X, y: (X, y, poked(np.ones(len(y)), -1))),
    ("sample_weight contains NaN", lambda X, y: (X, y, poked(np.ones(len(y)), np.nan))),
    ("sample_weight is zero", lambda X, y: (X, y, np.zeros(len(y)))),
    ("sample_weight must have shape", lambda X, y: (X, y, np.ones(3))),
    ("out of range", lambda X, y: (broken(X, sp.csr_array, "indices", 4, 10**6), y)),
    ("out of range", lambda X, y: (broken(X, sp.csc_array, "indices", 0, -1), y)),
    ("out of range", lambda X, y: (broken(X, sp.csc_array, "indices", -1, 48), y)),
    ("out of range", lambda X, y: (broken(X, sp.coo_array, "row", 4, 10**6), y)),
    ("broken indptr", lambda X, y: (broken(X, sp.csr_array, "indptr", 4, 10**6), y)),
    ("broken indptr", lambda X, y: (broken(X, sp.csc_array, "indptr", -1, 10**6), y)),
    ("broken indptr", lambda X, y: (broken(X, sp.csc_array, "indptr", 0, 1), y)),
    ("'callback'", lambda X, y: (X, y, None, "print")),
]
BAD_PARAMETERS = {
    "tau": [0, -1, 1.5, 0.0, "all", True, None],
    "eso": ["best", None, 3, [[1.0]], -np.ones(9), np.ones(2), np.full(9, np.nan)],
    "sampling": ["random", 3],
    "monotone": [True, "always"],
    "accelerate": ["no"],
    "n_init": [0],
    "tol": [-1, np.nan, "small"],
    "max_iter": [0, 2.5],
    "check_every": [0, "never"],
    "n_jobs": [0, 1.5],
    "verbose": [-1],
    "random_state": [-1, "seed"],
    "fit_intercept": [None],
    "warm_start": ["yes"],
    "positive": [2],
    "alpha": [-1, np.inf, None],
    "alphas": [0, [-1.0], []],
    "eps": [0],
    "C": [0, np.nan],
    "Cs": [0, [1, -1]],
    "l1_ratio": [1.5],
    "l1_ratios": [[-0.1], []],
    "loss": ["log"],
    "intercept_scaling": [0],
    "class_weight": ["even", {0: -1}, {7: 1}],
    "penalty_weights": [np.ones(3), -np.ones(9)],
    "group_weights": [np.ones(2)],
    "groups": [0, "abc", [0, 1], [[0], []]],
    "one_standard_error": ["yes"],
}


def fitted_state(model):
    return joblib.hash({key: value for key, value in vars(model).items() if key.endswith("_")})


@pytest.mark.parametrize("name", EVERY)
def test_bad_data_leaves_the_model_as_it_was(name):
    model, X, y = make(name, n_jobs=2)
    fresh, state = clone(model), fitted_state(model.fit(pd.DataFrame(X).add_prefix("x"), y))
    one_class = [("one class", lambda X, y: (X, 0 * y))]
    huge_y = [("squares overflow", lambda X, y: (X, poked(y, 1e200)))]
    for message, spoil in BAD_DATA + (one_class if is_classifier(model) else huge_y):
        for victim in (model, fresh):
            with pytest.raises(ValueError, match=message):
                victim.fit(*spoil(X, y))
        assert fitted_state(model) == state and not hasattr(fresh, "n_features_in_")


@pytest.mark.parametrize("name", EVERY)
def test_bad_parameters_are_named(name):
    model, X, y = make(name)
    state = fitted_state(model.fit(X, y))
    for parameter in BAD_PARAMETERS.keys() & model.get_params().keys():
        for value in BAD_PARAMETERS[parameter]:
            victim = copy.copy(model).set_params(**{parameter: value})
            with pytest.raises(ValueError, match=parameter):
                victim.fit(X, y)
            assert fitted_state(victim) == state


def test_errors_list_the_choices():
    with pytest.raises(
        ValueError, match="'rt-p', 'rt-d', 'fr', 'nc', 'bkbg', 'adaptive', or an array"
    ):
        pcdm.PCDMLasso(eso="best").fit(*make_data("real"))
    with pytest.raises(ValueError, match="must be positive"):
        pcdm.PCDMLasso(eso=np.arange(9)).fit(*make_data("real"))


@pytest.mark.parametrize("name", MODELS)
def test_a_warm_start_with_other_features_is_refused(name):
    model, X, y = make(name, warm_start=True)
    state = fitted_state(model.fit(X, y))
    with pytest.raises(ValueError, match="6 features, but the warm start has 9"):
        model.fit(X[:, :6], y)
    assert fitted_state(model) == state


@pytest.mark.parametrize("name", ["lasso", "hinge"])
def test_predict_checks_its_input_too(name):
    model, X, y = make(name)
    model.fit(X, y)
    for message, spoil in BAD_DATA:
        if message in ("X contains NaN", "out of range", "broken indptr"):
            with pytest.raises(ValueError, match=message):
                model.predict(spoil(X, y)[0])


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([[0, 1, 2, 3], [3, 4, 5, 6, 7, 8]], r"features \[3\] overlap"),
        ([[0, 1, 2], [5, 6, 7, 8]], r"features \[3, 4\] are missing"),
        ([list(range(9)), [11]], r"features \[11\] are not among"),
    ],
)
def test_faulty_groups_name_the_features(groups, message):
    with pytest.raises(ValueError, match=message):
        pcdm.PCDMGroupLasso(groups).fit(*make_data("real"))


def test_the_three_forms_of_groups_agree():
    X, y = make_data("real")
    order = np.array([4, 0, 8, 1, 5, 2, 6, 3, 7])
    common = {"alpha": 0.2, "group_weights": [1, 3, 0.5], "tol": 1e-12}
    reference = pcdm.PCDMGroupLasso(4, **common).fit(X, y)
    for groups in (np.array(list("aaaabbbbc"))[order], [[1, 3, 5, 7], [0, 4, 6, 8], [2]]):
        model = pcdm.PCDMGroupLasso(groups, **common).fit(sp.csr_array(X[:, order]), y)
        np.testing.assert_allclose(model.coef_, reference.coef_[order], atol=1e-6)


@pytest.mark.parametrize("name", ["lasso", "ridge", "hinge", "l1 logistic", "group lasso"])
def test_x_is_neither_widened_nor_made_dense(name):
    model, (X, y) = make(name, tol=0.1)[0], make_data(MODELS[name][1], 3000, 900, density=0.3)
    by_samples = name == "hinge"
    dense = np.array(X, np.float32, order="C" if by_samples else "F")
    sparse = (sp.csr_array if by_samples else sp.csc_array)(dense)
    for given, size in ((dense, dense.nbytes), (sparse, 2 * sparse.data.nbytes)):
        tracemalloc.start()
        model.set_params(tau=1, fit_intercept=name != "l1 logistic")
        model.fit(given, y, callback=lambda state: state.epoch > 10)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < size / 2


@pytest.mark.parametrize("kind", [sp.csc_array, sp.csr_array])
@pytest.mark.parametrize("name", SEARCHES)
def test_folds_of_a_matrix_with_spare_entries(name, kind):
    model, X, y = make(name, tol=1e-12)
    spare = kind(X)
    spare.data = np.append(spare.data, np.ones(50))
    spare.indices = np.append(spare.indices, np.arange(50, dtype=np.int32))
    assert_same_model(clone(model).fit(spare, y), model.fit(X, y))
    assert len(spare.data) == np.count_nonzero(X) + 50


@pytest.mark.parametrize("value", [np.True_, np.int8(100)])
def test_duplicates_of_a_small_type_add_up(value):
    X = sp.coo_array((np.full(3, value), ([0, 0, 1], [0, 0, 0])), (2, 1))
    model = pcdm.PCDMLeastSquares(fit_intercept=False).fit(X, [2.0, 1.0])
    assert model.coef_[0] == pytest.approx(1 / float(value))


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("steps", [{}, {"tau": 3, "eso": "fr", "sampling": "nonoverlapping"}])
@pytest.mark.parametrize("name", EVERY)
def test_a_default_integer_of_32_bits(name, steps, monkeypatch):
    """As in NumPy 1 on Windows, where Python's integers become int32."""

    def narrowed(function):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            ours = sys._getframe(1).f_globals["__name__"].startswith("pcdm_learn")
            named = "dtype" in options or any(a is np.int64 for a in arguments)
            inherited = getattr(arguments[0], "dtype", None) == np.int64
            narrow = ours and not named and not inherited and result.dtype == np.int64
            return result.astype(np.int32) if narrow else result

        return call

    model, X, y = make(name, n_jobs=2, max_iter=10_000, **steps)
    expected = clone(model).fit(sp.csr_array(X), y).objective_
    for function in ("arange", "array", "asarray", "full", "cumsum"):
        monkeypatch.setattr(np, function, narrowed(getattr(np, function)))
    for stored in (sp.csr_array(X), X + 0):
        assert model.fit(stored, y).objective_ == pytest.approx(expected, rel=1e-3)
