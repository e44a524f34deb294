"""Stage 1: measurements as observers have them, turned into plain arrays.

`Dataset` (in `dataset`) passes its arguments to `measurements.read_measurements`, which
takes steps 1 to 4. A fit then takes steps 5 and 6.

1. `containers` reads each argument, whatever holds it, into a `Record` (see `record`):
   its values, unit, mask and axes. `headers` reads a WCS or FITS header for it, and
   `objects` reads text, dates and arrays of Python objects.
2. `spectral_axis` finds the data's spectral axis, and gives each row its frequency.
3. `alignment` gives errors, limits and beams the axes and the order of the data.
   `labels` turns columns of limits into booleans.
4. `units` groups the rows by unit, and relates the errors to that unit. Each group
   becomes one `Measurements`: plain arrays of shape (rows, *map shape), in which NaN
   stands for a masked value.
5. `dataset` collects the `Measurements` of all datasets, and aligns their maps.
6. `pixels` cuts a map into blocks. `catalogue` does so for a long table, whose sources
   `labels` numbers. A block's arrays have the shape (rows, batch).

The later stages share `batches`, which handles such arrays, and `warning`.
"""
