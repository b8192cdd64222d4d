"""Sphinx settings."""

import re

import survem

project = "survem"
release = survem.__version__
author = "the survem developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.bibtex",
]
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
exclude_patterns = ["_build", "_templates", "tutorials"]
templates_path = ["_templates"]
sphinx_gallery_conf = {
    "examples_dirs": "tutorials",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "run_stale_examples": True,
    "write_computation_times": False,
}
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
add_module_names = False


def link_to_the_gallery(app, docname, source):
    """Turn a link to a tutorial's script, which works in plain Markdown, into one to its page."""
    source[0] = re.sub(r"tutorials/(plot_\w+)\.py\)", r"gallery/\1)", source[0])


def setup(app):
    app.connect("source-read", link_to_the_gallery)
