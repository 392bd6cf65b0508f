"""Sphinx's settings."""

import pcdm_learn

project = "pcdm-learn"
copyright = "2026, the pcdm-learn developers"
release = pcdm_learn.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator, BaseException"}
numpydoc_show_class_members = False
# scikit-learn's inherited docstrings link to its own manual.
suppress_warnings = ["ref.ref", "ref.term"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
}
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
