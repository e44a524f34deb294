"""Sphinx configuration.

By default the build, and the pages that it makes, need no network, and only the types
in ``_ext/type_links.py`` link to other projects' manuals. On Read the Docs, or with
``BRPACK_DOCS_ONLINE=1``, the build fetches their inventories, and links every name.
"""

import os
import runpy
import sys
from pathlib import Path
from typing import Any

from sphinx.util import inspect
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
    *(name for name in extensions if not name.startswith("sphinx_automodapi")),
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx_design",
    "sphinx_gallery.gen_gallery",
    "model_plots",
    "notebook_text",
    "type_links",
]
exclude_patterns = ["_build", "_templates", "examples"]
templates_path = ["_templates"]
default_role = "py:obj"
autoclass_content = "class"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_mock_imports = ["pysm3", "sherpa"]  # the docs extra installs neither
toc_object_entries_show_parents = "hide"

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
html_title = f"{project} {version}"
html_favicon = None
html_sidebars = {
    "index": [],
    "changelog": [],
    "api": ["api-nav"],
    "api/*": ["api-nav"],
}
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": {"**": ["page-toc"], "index": []},
    "show_toc_level": 2,
}

# Copy what one would type: neither the prompts, nor the output and tracebacks.
copybutton_prompt_text = r">>> ?|\.\.\. ?|\$ "
copybutton_prompt_is_regexp = True
copybutton_exclude = ".linenos, .go, .gt"
copybutton_selector = "div:not(.sphx-glr-script-out) > div.highlight > pre"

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


def _correct_signature(app: Any, what: str, name: str, item: Any, *_: Any) -> Any:
    if name == "brpack_astropy.fitting.FitResult":  # only `fit` makes one
        return "", None
    if what == "class" and ".interop." in name:  # a mock base hides the arguments
        signature = inspect.signature(item.__init__, bound_method=True)
        return inspect.stringify_signature(signature, show_annotation=False), None
    return None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _correct_signature, priority=100)
    app.connect("source-read", _insert_claims)
