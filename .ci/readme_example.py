"""Run the README's example on the installed package, and check that it is whole and threaded."""

import re
from pathlib import Path

import pcdm_learn
from pcdm_learn._core.runtime import openmp_version

project, package = Path(__file__).resolve().parents[1], Path(pcdm_learn.__file__).parent
assert package.parent != project, "this is the checkout, not an installation"
assert (package / "py.typed").exists() and (package / "_core/step.pyi").exists()
assert openmp_version(), "built without OpenMP"
pcdm_learn.show_versions()

names: dict = {}
example = re.findall(r"```python\n(.*?)```", (project / "README.md").read_text("utf-8"), re.S)[0]
exec(example, names)
assert names["model"].converged_
