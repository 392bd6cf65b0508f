import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from pcdm_learn import _prices as prices
from pcdm_learn._data import data
from pcdm_learn._estimators import folds

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    max_examples=int(os.environ.get("PCDM_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def eager_threads(monkeypatch):
    """Use as many lanes as `n_jobs` names, however small the problem and the machine."""
    monkeypatch.setattr(prices, "ENTRIES_PER_THREAD", 1)
    for module in (data, folds):
        monkeypatch.setattr(module, "count_threads", lambda n_jobs: n_jobs or 1)
    monkeypatch.setattr(prices, "LEAST_LANE_WORK", 1e-9)
    monkeypatch.setattr(prices, "LEAST_LANE_LENGTH", 1e-9)


@pytest.fixture
def by_blocks(monkeypatch):
    """Send a small table down the routes of large, sparse and wide data."""
    monkeypatch.setattr(prices, "TABLE_ROWS", 0)
