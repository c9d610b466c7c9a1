"""Sphinx configuration."""

import shutil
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
myst_enable_extensions = ["dollarmath"]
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
shutil.copytree(
    _DOCS.parent / "tutorials", _DOCS / "tutorials", ignore=shutil.ignore_patterns("*.py", ".*"), dirs_exist_ok=True
)
