"""What every layer shares, none of it physics.

A public function checks its Quantities with `arguments.read`, against the ranges in
`domain`, and hands them to `blocks.evaluate` with a formula on plain arrays. Start with
those three files. `resampling`, `series` and `memo` exist only for speed. `bandpass`
and `refinement` average a spectrum over a band, and `spectral_units` and `kelvins`
convert it between units.
"""
