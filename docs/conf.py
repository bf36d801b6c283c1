"""Sphinx settings. `make docs` runs the tutorials, and then builds the site in build/site."""

import sys
from pathlib import Path

import nlxr

sys.path.insert(0, str(Path(__file__).with_name("tools")))

project, release = "nlxr", nlxr.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "generated_pages",
    "mathml",
    "tutorial_runs",
]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
# They would turn --flag into a dash.
smartquotes = False

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Options", "params_style")]

html_theme = "furo"
html_title = f"nlxr {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
# Summaries are fetched, which a browser refuses for a site that is opened from the disk.
html_show_search_summary = False
html_copy_source = html_show_copyright = False
copybutton_selector = "div:not(.output) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp"
