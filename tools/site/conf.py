"""Sphinx's settings. `python -m tools.site` gathers the pages and builds them with these."""

import rarekit

project = html_title = "rarekit"
release = rarekit.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "tools.site.extension",
]

nb_execution_mode = "off"
myst_enable_extensions = ["attrs_block", "dollarmath"]
myst_heading_anchors = 4
myst_dmath_double_inline = True
html_math_renderer = "mathml"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "py:obj"
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_sidebars = {"index": [], "docs/quickstart": [], "docs/gallery": []}
html_context = {"default_mode": "light"}  # The stored figures have white backgrounds.
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_end": [],
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": [],
}
