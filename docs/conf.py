"""Sphinx configuration."""

from importlib.metadata import version as installed_version
from pathlib import Path

project = "scbdgm"
author = "the scbdgm developers"
copyright = f"2026, {author}"
release = version = installed_version(project)

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
]
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_custom_sections = [("Returns", "notes_style")]
myst_enable_extensions = ["attrs_block", "deflist", "dollarmath"]  # the first two make the glossary
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make tutorials` executes them

# The examples of the plots run in the build, and show their figures.
plot_pre_code = "import numpy as np\nimport pandas as pd\nimport scbdgm as bd"
plot_formats = [("png", 90)]
plot_include_source = True
plot_html_show_formats = plot_html_show_source_link = False

html_theme = "sphinx_book_theme"
html_title = project

# Sphinx reads only below its own folder, and the tutorials live where users look for them.
_DOCS = Path(__file__).parent
(_DOCS / "tutorials").mkdir(exist_ok=True)
for _notebook in _DOCS.parent.glob("tutorials/*.ipynb"):
    # Their links are written for a clone, where the pages are one folder further away.
    (_DOCS / "tutorials" / _notebook.name).write_bytes(_notebook.read_bytes().replace(b"](../docs/", b"](../"))
