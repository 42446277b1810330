"""Sphinx's settings for `make docs`. The site needs no network, neither to be built nor to be read."""

import sys
from pathlib import Path

from tracker.version import __version__

sys.path.insert(0, str(Path(__file__).with_name("site")))

project, release = "comatrack", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "drawn_math", "repository_links"]
exclude_patterns = ["site"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"

autodoc_default_options = {"members": True, "exclude-members": "model_config"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"comatrack {__version__}"
html_math_renderer = "drawn"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = html_show_sourcelink = False
