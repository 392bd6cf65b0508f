"""The README, the notebook and the gallery run, and show what their text says that they do."""

import os
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook
from sklearn.datasets import dump_svmlight_file

from .reference import make_data

PROJECT = Path(__file__).parents[1]
EXAMPLES = PROJECT / "examples"
# Each takes seconds, so the quick tests run the notebook and one of the gallery.
QUICK = {"walkthrough.ipynb", "plot_path.py"}

# For each example, its number of figures, and the claims of its text in terms of its variables.
CLAIMS = {
    "demo.py": (
        0,
        "assert abs(objective(ours, X, y) / objective(theirs, X, y) - 1) < 2e-4",
    ),
    "plot_bound.py": (
        1,
        """
for run in runs.values():
    assert all(run.history["objective"] - c.optimum <= bound(run.history["iteration"]))
""",
    ),
    "plot_claim_counts.py": (
        1,
        """
assert np.allclose(by_age["with the offset"], by_age["truth"], rtol=0.15)
assert by_age["without"].argmax() == 6 and by_age["truth"].argmax() == 0
assert np.array_equal(strict.coef_ != 0, np.isin(factors, ["age", "region"]))
""",
    ),
    "plot_grid_search.py": (
        1,
        """
iterations, epochs, _ = (-search.cv_results_[f"mean_test_{s}"].reshape(3, 3) for s in scoring)
assert np.ptp(accuracies) < 0.01
assert (np.diff(iterations) < 0).all() and (np.diff(epochs) > 0).all()
""",
    ),
    "plot_paper_figures.py": (
        2,
        """
errors = {kind: run.history["objective"][-1] - optimum for kind, run in runs.items()}
assert sorted(errors, key=errors.get) == ["rt-d", "fr", "rt-p", "nc", "bkbg"]
assert min(fits, key=lambda kind: fits[kind].dual_gap_) == "rt-d"
""",
    ),
    "plot_path.py": (
        1,
        "assert model.alpha_ > model.alphas_[model.mse_path_.mean(axis=1).argmin()]",
    ),
    "plot_text.py": (
        1,
        """
assert svm.score(texts[test], topics[test]) > short.score(texts[test], topics[test]) > 0.7
assert logistic.coef_.any(axis=0).mean() < 0.2
""",
    ),
    "plot_wide_selection.py": (
        1,
        """
assert np.count_nonzero(best.coef_) > np.count_nonzero(cautious.coef_) > 8
assert np.array_equal(selector.get_support(), truth != 0)
""",
    ),
    "walkthrough.ipynb": (
        4,
        """
assert all(gap >= error)
assert not fits.pop("bkbg").converged_
by_v = sorted(fits, key=lambda kind: fits[kind].v_.mean())
assert by_v == sorted(fits, key=lambda kind: fits[kind].n_iter_)
assert by_v[:2] == ["adaptive", "rt-d"]
assert speedups[5][3] > 0.7 * 64 and speedups[5][-1] > 3 * speedups[50][-1]
for omega, measured in speedups.items():
    assert np.allclose(np.log2(measured / predicted[omega]), 0, atol=1)
assert all(errors.mean(axis=0) <= bound) and 0 < needed < promised
""",
    ),
}


@pytest.fixture(scope="module")
def kernel():
    """One Jupyter kernel for all notebooks, since starting it costs more than most of them."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=str(PROJECT), env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def cells_of(path):
    """The gallery's notebook of a script has a cell for each part between ``# %%`` marks."""
    if path.suffix == ".ipynb":
        return nbformat.read(path, as_version=4).cells
    return [new_code_cell(part) for part in path.read_text("utf-8").split("\n# %%\n")]


def outputs_of(cells, kernel):
    notebook = new_notebook(cells=[new_code_cell("%reset -f"), *cells])
    client = NotebookClient(notebook, km=kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.name, marks=[] if path.name in QUICK else [pytest.mark.slow])
        for path in sorted([*EXAMPLES.glob("*.py"), *EXAMPLES.glob("*.ipynb")])
    ],
)
def test_an_example_in_a_kernel(name, kernel):
    figures, claims = CLAIMS[name]
    check = new_code_cell(f"import numpy as np\n{claims}")
    outputs = outputs_of([*cells_of(EXAMPLES / name), check], kernel)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
    assert not [output.text for output in outputs if output.get("name") == "stderr"]


def test_the_papers_figures_ignore_the_kernels_command_line(kernel):
    first = cells_of(EXAMPLES / "plot_paper_figures.py")[0]
    outputs = outputs_of([first, new_code_cell("print(vars(arguments))")], kernel)
    assert outputs[-1].text == "{'svm_data': None, 'output': None}\n"


@pytest.mark.slow
def test_the_papers_figures_from_a_libsvm_file(tmp_path, monkeypatch, capsys):
    dump_svmlight_file(*make_data("binary", 300), str(tmp_path / "samples"))
    monkeypatch.setattr(
        sys, "argv", ["", "--svm-data", str(tmp_path / "samples"), "--output", str(tmp_path)]
    )
    runpy.run_path(str(EXAMPLES / "plot_paper_figures.py"))
    plt.close("all")
    assert "RT-P factor = 5.857" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["least_squares.png", "svm.png"]


def test_the_readme_prints_what_its_comments_say(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (PROJECT / "README.md").read_text("utf-8"), re.S)
    assert len(blocks) >= 3
    names = {}
    for block in blocks:
        exec(block, names)
        promised = block.rsplit("  # ", 1)[1].strip().removesuffix("...")
        assert capsys.readouterr().out.splitlines()[-1].startswith(promised)


def test_full_parallel_steps_overshoot_in_the_picture():
    picture = runpy.run_path(str(PROJECT / "doc" / "figures" / "overshoot.py"))
    picture["draw"]()
    serial, full, shortened = (ax.collections[-1] for ax in plt.gcf().axes)
    plt.close("all")
    assert all((full.X + full.Y)[1:] * (full.X + full.Y)[:-1] < 0)  # across the valley each time
    assert all(serial.U * serial.V == 0)
    assert abs(shortened.X + shortened.Y)[1:].max() < 1e-9
