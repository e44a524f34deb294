%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://brpack-astropy/schemas/fit_result-1.1.0
title: The result of brpack_astropy.fitting.fit
description: |
  The keys are the attributes of FitResult. Each number is an array in the fit of a
  map. Units are strings in astropy's generic format.
type: object
required: [model, names, covariance, chi2, dof, converged, on_bound, degenerate]
properties:
  names:
    type: array
    items:
      type: string
  covariance:
    tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
  scatter:
    type: object
    required: [value, unit]
  spectrum:
    description: The points of a single spectrum that were fitted, for its plot.
    type: object
    required: [x, data, error, predicted, upper_limits, x_unit, unit, kelvin]
...
