"""The two promises: released programs keep working, and released pickles keep loading.

``python -m tests.test_compatibility`` adds what is new to the fixtures, and changes nothing
that is in them.
"""

import ast
import importlib
import inspect
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import pcdm_learn as pcdm
import pcdm_learn.dask as remote
from pcdm_learn._estimators.base import PICKLE_FORMAT
from pcdm_learn.sampling import Binomial, DoublyUniform, Independent, Nice, Nonoverlapping, Shuffled

from .reference import EVERY, make

FIXTURES = Path(__file__).parent / "fixtures"
SIGNATURES = FIXTURES / "signatures.json"
MODULES = "callbacks dask datasets eso losses metrics penalties plot sampling theory"
LAYERS = [
    "_version _typing _validation _docstrings _exceptions _fitted _pickling _progress _solution",
    "_openmp _blas",
    "_core _cores _prices _threads callbacks",
    "_data",
    "_models sampling",
    "_paper losses penalties",
    "_accelerations",
    "_loop",
    "_planner",
    "_estimators _solve _show_versions datasets eso metrics theory",
    "dask plot __init__",
]


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{p.kind.name.lower()} {p.replace(annotation=p.empty)}" for p in found]


def public_signatures():
    found = {}
    for module in [
        pcdm,
        *(importlib.import_module(f"pcdm_learn.{name}") for name in MODULES.split()),
    ]:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Warning))
            found[path] = [] if plain else parameters(thing)
            for member, value in (
                inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else ()
            ):
                if not member.startswith("_") and str(getattr(value, "__module__", "")).startswith(
                    "pcdm_learn"
                ):
                    found[f"{path}.{member}"] = parameters(value)
    return found


def test_public_signatures_only_grow():
    now, released = public_signatures(), json.loads(SIGNATURES.read_text())
    assert now.keys() == released.keys(), "a name is gone, or a new one is not in the fixture"
    for name, old in released.items():
        positional = [parameter for parameter in old if parameter.startswith("positional")]
        assert now[name][: len(positional)] == positional and set(old) <= set(now[name]), name
        assert all("=" in new or "*" in new for new in set(now[name]) - set(old)), name


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.pickle")), ids=lambda path: path.stem)
def test_released_pickles_load_whole(path):
    model, state, X, y, predictions = pickle.loads(path.read_bytes())
    np.testing.assert_equal({name: getattr(model, name) for name in state}, state)
    np.testing.assert_allclose(model.predict(X), predictions, atol=1e-12)
    assert (model.route_ == "unrecorded") == path.stem.startswith("format1")
    assert model.certified_ == (path.stem != "format1-least-squares")
    assert clone(model).fit(X, y).objective_ == pytest.approx(model.objective_, rel=1e-3)


@pytest.mark.parametrize("name", EVERY)
def test_pickles_name_nothing_private(name):
    model, X, y = make(name, sampling=Nice(2), max_iter=50_000)
    words = [
        word
        for _, word, _ in pickletools.genops(pickle.dumps(model.fit(X, y)))
        if isinstance(word, str)
    ]
    assert {word for word in words if word.startswith("pcdm_learn")} == {
        "pcdm_learn",
        "pcdm_learn.sampling",
    }
    with pytest.raises(ValueError, match="newer pcdm_learn"):
        model.__setstate__(model.__getstate__() | {"_pcdm_format": PICKLE_FORMAT + 1})


@pytest.mark.parametrize(
    ("changes", "certified"),
    [({"C": None}, True), ({"C": 0}, True), ({"C": np.inf}, False), ({"alpha": [1, 0]}, False)],
)
def test_format_1_loads_whatever_its_parameters(changes, certified):
    model, X, y = make("lasso")
    state = model.fit(X, y).__getstate__() | changes | {"_pcdm_format": 1}
    model.__setstate__(state)
    model.sparse_coef_ = "a subclass's own"
    assert (model.certified_, model.sparse_coef_) == (certified, "a subclass's own")


def test_public_classes_show_their_source_and_pickle_by_their_public_names():
    for module in (pcdm, remote, pcdm.losses, pcdm.penalties):
        for name in module.__all__:
            if inspect.isclass(kind := getattr(module, name)):
                assert f"class {name}" in inspect.getsource(kind)
    run = pcdm.solve(np.eye(2), loss := pcdm.losses.Squared([1, 2]), l1 := pcdm.penalties.L1(1))
    stored = pickle.dumps((run, loss, l1, remote.PCDMLasso(3)))
    assert b"pcdm_learn._" not in stored and b"dask._" not in stored
    assert repr(pickle.loads(stored)) == repr((run, loss, l1, remote.PCDMLasso(3)))


def test_imports_point_one_way():
    root = Path(pcdm.__file__).parent
    levels = {name: level for level, names in enumerate(LAYERS) for name in names.split()}
    for path in root.rglob("*.py"):
        place = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for name in names:
                    assert not (name.startswith("sklearn") and "._" in name), path
                    if node.level == len(place):
                        assert levels[name.split(".")[0]] <= levels[place[0]], (path, name)


def add_fixtures():
    FIXTURES.mkdir(exist_ok=True)
    released = json.loads(SIGNATURES.read_text()) if SIGNATURES.exists() else {}
    SIGNATURES.write_text(
        json.dumps(public_signatures() | released, indent=0, sort_keys=True) + "\n"
    )
    fits = {name: make(name) for name in EVERY}
    for name in ("lasso", "elastic net", "ridge", "hinge", "logistic", "poisson"):
        model, X, y = make(name)
        fits[f"dask {name}"] = getattr(remote, type(model).__name__)(**model.get_params()), X, y
    for sampling in (
        Nice(2),
        Shuffled(2),
        Binomial(2),
        Independent(2),
        DoublyUniform([0, 1]),
        Nonoverlapping([range(9)]),
    ):
        fits[f"lasso {type(sampling).__name__.lower()}"] = make("lasso", sampling=sampling)
    for name, (model, X, y) in fits.items():
        path = FIXTURES / f"format{PICKLE_FORMAT}-{name.replace(' ', '-')}.pickle"
        if not path.exists():
            model.fit(X, y)
            path.write_bytes(pickle.dumps((model, dict(vars(model)), X, y, model.predict(X)), 4))


if __name__ == "__main__":
    add_fixtures()
