"""Sphinx settings."""

import survem

project = "survem"
release = survem.__version__
author = "the survem developers"
extensions = ["sphinx.ext.autodoc", "myst_parser", "numpydoc"]
exclude_patterns = ["_build", "results"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
add_module_names = False
