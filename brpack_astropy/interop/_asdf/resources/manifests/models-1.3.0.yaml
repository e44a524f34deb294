%YAML 1.1
---
id: asdf://brpack-astropy/manifests/models-1.3.0
extension_uri: asdf://brpack-astropy/extensions/models-1.3.0
title: Fits of brpack_astropy. Their models keep the tag of format 1.1.0.
tags:
  - tag_uri: asdf://brpack-astropy/tags/fit_result-1.3.0
    schema_uri: asdf://brpack-astropy/schemas/fit_result-1.3.0
...
