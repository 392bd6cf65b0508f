"""Check that the installed Linux wheel needs nothing of the machine that built it."""

import os
import re
import subprocess
import threading
from importlib.metadata import distribution
from pathlib import Path

import joblib
import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info, threadpool_limits

import pcdm_learn

wheel = distribution("pcdm-learn")
tags = re.findall(r"Tag: (.*)", wheel.read_text("WHEEL"))
assert tags and all("manylinux" in tag for tag in tags), tags

binaries = [file.locate() for file in wheel.files if ".so" in file.suffixes]
sections = subprocess.check_output(["readelf", "--dynamic", *binaries], text=True)
folders = set(":".join(re.findall(r"\(R(?:UN)?PATH\).*\[(.*)\]", sections)).split(":"))
assert all(folder.startswith("$ORIGIN") for folder in folders), folders

X, y = pcdm_learn.datasets.make_text_classification(20_000, 5000, random_state=0)


def native_threads() -> int:
    return len(os.listdir("/proc/self/task")) - threading.active_count()


def fit(limit: int) -> tuple[np.ndarray, int]:
    """The coefficients, and the number of threads that OpenMP started for them."""
    with threadpool_limits(limit, "openmp"):
        before = native_threads()
        model = pcdm_learn.PCDMDualSVM(random_state=0).fit(X, y)
        assert model.converged_
        return model.coef_, native_threads() - before


assert fit(limit=1)[1] == 0, "threadpoolctl's limit was ignored"
coef, started = fit(limit=2)
if joblib.cpu_count(only_physical_cores=True) > 1:
    assert started == 1, f"a limit of 2 started {started} more threads"
else:
    print("There is one core, so threads were not checked.")

# scikit-learn's runtime starts its own team, and ours works as before.
with threadpool_limits(2, "openmp"):
    KMeans(2, max_iter=2, random_state=0).fit(X)
np.testing.assert_array_equal(fit(limit=2)[0], coef)

mapped = set(re.findall(r"/.*/libgomp.*", Path("/proc/self/maps").read_text()))
carried = {wheel.locate_file(f"{name}.libs").resolve() for name in ("pcdm_learn", "scikit_learn")}
assert {Path(path).parent for path in mapped} == carried, mapped
assert {pool["filepath"] for pool in threadpool_info() if pool["user_api"] == "openmp"} == mapped
print(*tags, *sorted(mapped), sep="\n")
