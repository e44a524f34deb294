"""Entry points through which ASDF finds the converters and schemas of the models."""

from pathlib import Path
from typing import Any


def extensions() -> list[Any]:
    """Return an extension for each version of the format."""
    from asdf.extension import ManifestExtension

    from .models import ROOT, FirstModelConverter, ModelConverter
    from .results import OlderResultConverter, ResultConverter

    converters = {
        "1.3.0": [ResultConverter()],
        "1.2.0": [OlderResultConverter()],
        "1.1.0": [ModelConverter(), OlderResultConverter()],
        "1.0.0": [FirstModelConverter()],
    }
    return [
        ManifestExtension.from_uri(
            f"{ROOT}/manifests/models-{version}", converters=converters[version]
        )
        for version in converters
    ]


def resource_mappings() -> list[Any]:
    """Return the manifests and the schemas."""
    from asdf.resource import DirectoryResourceMapping

    from .models import ROOT

    folder = Path(__file__).parent / "resources"
    return [DirectoryResourceMapping(folder, ROOT, recursive=True)]
