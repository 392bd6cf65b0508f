"""What this installation is made of."""

from __future__ import annotations

import platform
from importlib.metadata import version

from ._core.columns import instruction_set
from ._core.runtime import openmp_version
from ._cores import count_threads
from ._version import __version__


def show_versions() -> None:
    """Print the versions, the instruction set and the threads in use, for a bug report."""
    facts = {
        "pcdm_learn": __version__,
        "Python": platform.python_version(),
        "platform": platform.platform(),
        "instructions": instruction_set(),
        "OpenMP": openmp_version() or "not compiled in: the steps run on one thread",
        "default threads": count_threads(None),
    }
    for name in ("scikit-learn", "numpy", "scipy", "joblib", "threadpoolctl", "tqdm"):
        facts[name] = version(name)
    for name, value in facts.items():
        print(f"{name:>16}: {value}")
