%YAML 1.1
---
id: asdf://brpack-astropy/manifests/models-1.1.0
extension_uri: asdf://brpack-astropy/extensions/models-1.1.0
title: Models and fits of brpack_astropy
tags:
  - tag_uri: asdf://brpack-astropy/tags/model-1.1.0
    schema_uri: asdf://brpack-astropy/schemas/model-1.1.0
  - tag_uri: asdf://brpack-astropy/tags/fit_result-1.1.0
    schema_uri: asdf://brpack-astropy/schemas/fit_result-1.1.0
...
