"""Sphinx configuration.

By default the build, and the pages that it makes, need no network. On Read the Docs, or
with ``BRPACK_DOCS_ONLINE=1``, the build fetches other projects' inventories, so that
names such as ``astropy.modeling.Model`` become links.
"""

import os
import runpy
import sys
from pathlib import Path
from typing import Any

from sphinx_astropy.conf.v1 import *  # noqa: F403
from sphinx_astropy.conf.v1 import extensions
from sphinx_gallery.sorting import ExplicitOrder

import brpack_astropy

project = "brpack_astropy"
author = "The brpack_astropy developers"
copyright = f"2026, {author}"
release = version = brpack_astropy.__version__

sys.path.append(str(Path(__file__).parent / "_ext"))
extensions = [
    *extensions,
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "model_plots",
    "notebook_text",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "py:obj"
autoclass_content = "class"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
automodapi_inheritance_diagram = False

_ONLINE = (
    os.environ.get("READTHEDOCS") == "True"
    or os.environ.get("BRPACK_DOCS_ONLINE") == "1"
)
_MANUALS = {
    "astropy": "https://docs.astropy.org/en/stable/",
    "matplotlib": "https://matplotlib.org/stable/",
    "numpy": "https://numpy.org/doc/stable/",
    "python": "https://docs.python.org/3/",
    "scipy": "https://docs.scipy.org/doc/scipy/",
}
intersphinx_mapping = {name: (url, None) for name, url in _MANUALS.items() if _ONLINE}
intersphinx_timeout = 30

html_theme = "pydata_sphinx_theme"
html_title = project
html_favicon = None
html_sidebars = {}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {"navbar_align": "left", "secondary_sidebar_items": []}

plot_working_directory = str(Path(__file__).parent / "examples")
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_rcparams = {"figure.constrained_layout.use": True}

# A tutorial that is not named here comes last.
_TUTORIALS = [
    "nebula.py",
    "galaxy.py",
    "radio_shapes.py",
    "catalogue.py",
    "halpha_map.py",
    "sun.py",
    "cluster.py",
    "reionisation.py",
    "*",
]
sphinx_gallery_conf = {
    "examples_dirs": "examples/tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(_TUTORIALS),
    "abort_on_example_error": True,
    "capture_repr": (),  # only what is printed, as in a script
    "remove_config_comments": True,
    "download_all_examples": False,
    "show_signature": False,
    "show_memory": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}


def _insert_claims(app: Any, name: str, source: list[str]) -> None:
    if name == "validation":
        claims = runpy.run_path(str(Path(__file__).parent / "examples" / "claims.py"))
        source[0] = source[0].replace(".. table of claims", claims["table"]())


def setup(app: Any) -> None:
    app.connect("source-read", _insert_claims)
