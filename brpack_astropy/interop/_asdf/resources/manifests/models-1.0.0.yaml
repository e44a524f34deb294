%YAML 1.1
---
id: asdf://brpack-astropy/manifests/models-1.0.0
extension_uri: asdf://brpack-astropy/extensions/models-1.0.0
title: Free-free models of brpack_astropy
tags:
  - tag_uri: asdf://brpack-astropy/tags/cluster_bremsstrahlung-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_absorption-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_emissivity-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_foreground-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_screen-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_slab-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/free_free_source-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
  - tag_uri: asdf://brpack-astropy/tags/gaunt_factor-1.0.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.0.0
...
