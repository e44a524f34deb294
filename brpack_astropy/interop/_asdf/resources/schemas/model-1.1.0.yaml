%YAML 1.1
---
$schema: http://stsci.edu/schemas/yaml-schema/draft-01
id: asdf://brpack-astropy/schemas/model-1.1.0
title: A model of brpack_astropy
description: |
  The keys of ASDF's transforms (name, inputs, outputs, inverse and bounding_box)
  may stand beside the ones here.
type: object
required: [class, parameters, options]
properties:
  class:
    description: The name of the class in brpack_astropy.models.
    type: string
  parameters:
    type: object
    additionalProperties:
      type: object
      required: [value, fixed, bounds]
      additionalProperties: false
      properties:
        value:
          anyOf:
            - type: number
            - tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
        unit:
          description: Of the value, bounds and error; absent for a plain number.
          type: string
        fixed:
          type: boolean
        bounds:
          type: array
          minItems: 2
          maxItems: 2
          items:
            type: [number, "null"]
        std:
          anyOf:
            - type: number
            - tag: "tag:stsci.edu:asdf/core/ndarray-1.*"
        masked:
          description: Whether NaN in the value stands for a masked element.
          type: boolean
        tied:
          enum: [neutrality]
  options:
    type: object
    description: The constructor's other keywords. A Quantity is a value and a unit.
    required: [output_unit]
    properties:
      method:
        type: string
      output_unit:
        description: The unit of the model's values, in astropy's generic format.
        type: string
      Z:
        type: number
      ions:
        description: The name of a preset, or pairs of charge and relative number.
        type: [string, array]
        items:
          type: array
          minItems: 2
          maxItems: 2
          items:
            type: number
      electron_electron:
        type: boolean
      redshift:
        type: number
      kelvin:
        enum: [rayleigh-jeans, cmb]
      geometry:
        enum: [slab, sphere]
      convention:
        enum: [standard, relativistic, itoh]
  model_set:
    type: object
    required: [n_models, axis]
    properties:
      n_models:
        type: integer
      axis:
        type: integer
  covariance:
    type: object
    required: [names, matrix]
    properties:
      names:
        type: array
      matrix:
        type: array
  meta:
    type: object
...
