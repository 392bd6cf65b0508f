"""Sphinx's settings."""

import pcdm_learn

project = "pcdm-learn"
copyright = "2026, the pcdm-learn developers"
release = pcdm_learn.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = f"{project} {release}"
# Small enough for a line of 100 characters.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
html_static_path, html_css_files = ["_static"], ["tables.css"]
smartquotes = False  # they would curl the strings in a parameter's type
default_role = "literal"
autodoc_typehints = "none"
ROUTED = ("fit", "predict", "predict_proba", "predict_log_proba", "decision_function", "score")
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, BaseException",
    # scikit-learn writes these, and a page of the same text for each.
    "exclude-members": ",".join(["get_metadata_routing", *(f"set_{m}_request" for m in ROUTED)]),
}
numpydoc_show_class_members = False
# scikit-learn's inherited docstrings link to its own manual.
suppress_warnings = ["ref.ref", "ref.term"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
}
# A page's plots are drawn by its own snippets, which the tests also run as doctests.
plot_include_source = True
plot_html_show_source_link = plot_html_show_formats = False
plot_rcparams = {"figure.figsize": (6.4, 3.6)}
plot_apply_rcparams = True
plot_formats = [("png", 110)]
nb_execution_mode = "force"
nb_merge_streams = True
nb_execution_timeout = 300
nb_execution_raise_on_error = True
templates_path = ["_templates"]
# The gallery's notebooks are downloads, not pages.
exclude_patterns = ["_templates", "gallery/*.ipynb"]
