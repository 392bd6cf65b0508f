"""Shared fixtures, and the quick selection of tests that runs unless ``--all`` is given."""

import gc
import os
import zlib
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")
EFFORT = SimpleNamespace(seeded_runs=25)  # over which the theory's expectations are averaged


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="skip no combination and no slow test")


def pytest_configure(config):
    if config.getoption("all"):
        EFFORT.seeded_runs = 100
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],
        max_examples=int(os.environ.get("PCDM_EXAMPLES", 100 if config.getoption("all") else 25)),
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    gc.disable()  # the libraries' objects stay for good, and scanning them is slow
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
        # On the references' small matrices, BLAS's threads only spin on the other tests' cores.
        threadpool_limits(1, "blas")


def values_of(case):
    """What a case takes from each `parametrize` of its test, and from each fixture's `params`."""
    given, values = dict(case.callspec.params), set()
    for mark in case.iter_markers("parametrize"):
        names = mark.args[0] if mark.args else mark.kwargs["argnames"]
        names = names.replace(",", " ").split() if isinstance(names, str) else names
        values.add(tuple((name, id(given.pop(name))) for name in names))
    return values | {(name, id(value)) for name, value in given.items()}


def covering(cases):
    """A few cases that take every value between them. A checksum of the name breaks ties."""
    cases = sorted(cases, key=lambda case: zlib.crc32(case.name.encode()))
    unseen = {case: values_of(case) for case in cases}
    while unseen:
        yield (best := max(unseen, key=lambda case: len(unseen[case])))
        unseen = {case: rest for case in unseen if (rest := unseen[case] - unseen[best])}


@pytest.hookimpl(trylast=True)  # after -k and -m
def pytest_collection_modifyitems(config, items):
    if config.getoption("all") or any("::" in argument for argument in config.args):
        return
    kept, tests = set(), defaultdict(list)
    for item in items:
        if item.get_closest_marker("slow"):
            continue
        if hasattr(item, "callspec") and not item.get_closest_marker("exhaustive"):
            tests[item.parent, item.originalname].append(item)
        else:
            kept.add(item)
    kept.update(*map(covering, tests.values()))
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


@pytest.fixture(autouse=True)
def seeded():
    """A fit without a `random_state` draws its seed from NumPy's global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def eager_threads(monkeypatch):
    """Use as many lanes as `n_jobs` names, however small the problem and the machine."""
    for module in ("_data.data", "_estimators.folds"):
        monkeypatch.setattr(f"pcdm_learn.{module}.count_threads", lambda n_jobs: n_jobs or 1)
    monkeypatch.setattr("pcdm_learn._prices.ENTRIES_PER_THREAD", 1)
    monkeypatch.setattr("pcdm_learn._threads._Crowding.BLAS_SPIN", 0)
    monkeypatch.setattr("pcdm_learn._prices.LEAST_LANE_WORK", 1e-9)
    monkeypatch.setattr("pcdm_learn._prices.LEAST_LANE_LENGTH", 1e-9)


@pytest.fixture
def passes_in_python(monkeypatch):
    """As a large problem takes them, with a look at every shortcut in between."""
    monkeypatch.setattr("pcdm_learn._prices.compiled_passes_pay", lambda *size: False)


@pytest.fixture
def by_blocks(monkeypatch):
    """Send a small table down the routes of large, sparse and wide data."""
    monkeypatch.setattr("pcdm_learn._prices.TABLE_ROWS", 0)
