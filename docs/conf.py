"""Sphinx's settings. `make docs` builds from the root of the checkout, so that the README is the
home page and a link means the same on the site as in the repository."""

from microsim import __version__

project = "microsim"
release = __version__
extensions = ["myst_nb", "sphinx_copybutton", "sphinx_external_toc"]

include_patterns = ["README.md", "docs/**.md", "docs/*.ipynb", "scenarios/data/README.md"]
exclude_patterns = [".*", "**/.*", "build", "outputs", "site"]
external_toc_path = "docs/contents.yaml"
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # It would turn the -- of an option into a dash.

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600

html_theme = "furo"
html_title = "microsim"
html_copy_source = False
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
