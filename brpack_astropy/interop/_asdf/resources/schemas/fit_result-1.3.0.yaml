%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://brpack-astropy/schemas/fit_result-1.3.0
title: The result of brpack_astropy.fitting.fit
description: |
  The keys are the attributes of FitResult, and those described here. Each number is an
  array in the fit of a map or a catalogue. Units are strings in astropy's generic
  format.
type: object
required: [names, covariance, chi2, dof, converged, on_bound, degenerate]
anyOf:
  - required: [model]
  - required: [lost]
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
  kelvin:
    description: What plain kelvin mean in the model's values.
    enum: [rayleigh-jeans, cmb]
  data_kelvin:
    description: What plain kelvin mean in the first dataset, and so in the scatter.
    enum: [rayleigh-jeans, cmb]
  spectra:
    description: |
      For a single spectrum, the points of each dataset that were fitted. They may also
      have lower_limits; an upper_error, which makes error the lower one; and a scatter,
      the error that a fitted intrinsic scatter adds to each point.
    type: array
    items:
      type: object
      required: [x, data, error, predicted, upper_limits, x_unit, unit, kelvin]
  parameters:
    description: The gains, offsets and scatter or, if there is no model, every parameter.
    type: array
    items:
      type: object
      required: [name, aliases, state, value, error, unit, facts]
      properties:
        state:
          enum: [free, tied, fixed]
  tied_errors:
    description: The error of each parameter of the model that was tied, by its name.
    type: object
  degeneracy:
    description: |
      Which fits have an infinite error. For each of those, the covariance with the lost
      combinations of parameters held, and that of a step along those combinations.
      The far_points of each are values of its free parameters that fit within one sigma,
      though one of them is far from its best value. NaN stands for none.
    type: object
    required: [is_lost, determined, lost]
  has_secondary_minimum:
    description: Which fits are degenerate only because another minimum is nearly as low.
  labels:
    description: |
      The sources of a catalogue, and the name of their column. With a dtype, the values
      are whole numbers that stand for NumPy's dates. With a scale and a format, each is
      the two parts of the Julian date of an astropy Time. Numbers may have a unit.
    type: object
    required: [values, name]
  shared:
    description: The name of each shared parameter, and its number of regions.
    type: array
    items:
      type: array
      minItems: 2
      maxItems: 2
  unused_parameters:
    description: How many of each fit's own free parameters have no effect on its data.
  normalization:
    description: If an intrinsic scatter is fitted, what -2 ln L has besides chi2.
  frequency_counts:
    description: The number of frequencies in each dataset, and in them all.
    type: array
    items:
      type: integer
  allows_intrinsic_scatter:
    description: Whether the same data could be fitted with an intrinsic scatter.
    type: boolean
  lost:
    description: What of the model could not be stored, in words.
    type: string
...
