"""Entry points through which ASDF finds the converters and schemas of the models."""

from pathlib import Path
from typing import Any

from .uri import ROOT


def extensions() -> list[Any]:
    """Return an extension for each version of the format."""
    from asdf.extension import ManifestExtension

    from .models import FirstModelConverter, ModelConverter
    from .results import OlderResultConverter, ResultConverter

    converters = {
        "1.3.0": [ResultConverter()],
        "1.2.0": [OlderResultConverter()],
        "1.1.0": [ModelConverter(), OlderResultConverter()],
        "1.0.0": [FirstModelConverter()],
    }
    return [
        ManifestExtension.from_uri(f"{ROOT}/manifests/models-{version}", converters=own)
        for version, own in converters.items()
    ]


def resource_mappings() -> list[Any]:
    """Return the manifests and the schemas."""
    from asdf.resource import DirectoryResourceMapping

    return [DirectoryResourceMapping(Path(__file__).parent / "resources", ROOT, True)]
