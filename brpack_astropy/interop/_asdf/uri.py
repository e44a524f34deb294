"""Where the tags, manifests and schemas have their names."""

ROOT = "asdf://brpack-astropy"
