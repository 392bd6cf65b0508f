"""New processes, forked from a server that has imported the slow libraries, but not ours."""

import io
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import cache

METHOD = "forkserver" if sys.platform == "linux" else "spawn"
LIBRARIES = [
    "sklearn.linear_model",
    "sklearn.metrics",
    "dask.array",
    "dask.dataframe",
    "distributed",
]


@cache
def context():
    if METHOD == "forkserver":
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload(LIBRARIES)
        forkserver.ensure_running()
    return multiprocessing.get_context(METHOD)


def _execute(script, environment):
    assert "pcdm_learn" not in sys.modules  # it reads the environment as it loads
    os.environ.update(environment)
    with redirect_stdout(io.StringIO()) as output:
        exec(script, {})
    return output.getvalue()


def output_of(script, **environment):
    with ProcessPoolExecutor(1, context()) as pool:
        try:
            return pool.submit(_execute, script, environment).result(timeout=120)
        except TimeoutError:
            for process in pool._processes.values():
                process.kill()
            raise
