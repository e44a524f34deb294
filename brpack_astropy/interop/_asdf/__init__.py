"""Entry points through which ASDF finds the converters and schemas of the models."""

from pathlib import Path
from typing import Any

ROOT = "asdf://brpack-astropy"


def extensions() -> list[Any]:
    """Return the extension. Without asdf-astropy, using it says what to install."""
    from asdf.extension import ManifestExtension

    from .converter import ModelConverter

    manifest = f"{ROOT}/manifests/models-1.0.0"
    return [ManifestExtension.from_uri(manifest, converters=[ModelConverter()])]


def resource_mappings() -> list[Any]:
    """Return the manifest and the schemas."""
    from asdf.resource import DirectoryResourceMapping

    return [DirectoryResourceMapping(Path(__file__).parent / "resources", ROOT, True)]
