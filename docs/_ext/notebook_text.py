"""Turn the Sphinx roles that sphinx-gallery leaves in its notebooks into Markdown."""

import json
import re
from pathlib import Path
from typing import Any


def plain(text: str, environment: Any) -> str:
    """Name each page by its title, and each object by its last word."""

    def page(match: re.Match[str]) -> str:
        return f"the manual's *{environment.titles[match[1]].astext()}*"

    text = re.sub(r"`~[\w.]*\.(\w+)`", r"`\1`", text)
    return re.sub(r":doc:`/(\w+)`", page, text)


def rewrite_notebooks(app: Any, error: Exception | None) -> None:
    """Rewrite the text cells of the notebooks that the pages offer."""
    for path in Path(app.outdir).glob("_downloads/*/*.ipynb"):
        notebook = json.loads(path.read_text(encoding="utf-8"))
        for cell in notebook["cells"]:
            if cell["cell_type"] == "markdown":
                cell["source"] = [plain(part, app.env) for part in cell["source"]]
        path.write_text(json.dumps(notebook, indent=1), encoding="utf-8")


def setup(app: Any) -> dict[str, bool]:
    app.connect("build-finished", rewrite_notebooks)
    return {"parallel_read_safe": True}
