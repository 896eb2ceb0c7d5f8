"""Sphinx's settings. `make docs` builds the site into site/."""

from cellca_jax.version import __version__

project = "cellca_jax"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"  # As docstrings mean their backticks.
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_custom_sections = [
    (title, "params_style")
    for title in ("What is simulated", "What is recorded", "Where it runs, which never changes the numbers")
]
