"""What astropy's own fitters and compound models lack, and how we make up for it.

Astropy does not tell a term of a compound model:

- the data that a sum or a product is fitted to, when a fitter strips its units;
- that a fit has ended, if the data were Table columns and not Quantities;
- what it is added to, or the unit that the compound's bounding box took from its input.

So we read these from the call stack. We could delete `fitters` if
astropy's fitters evaluated a model on Quantities, or called each term's
``without_units_for_data`` and ``with_units_from_data`` in every tree and for all data.
We could delete `compounds` if a term could refuse to join a compound model, and a
bounding box kept units. `call_stack` and `recognition` would go with them.

Nothing else in the package reads astropy's frames or uses its private names. None of it
is looked up on import, and `recognition` tries it out before a value depends on it.
"""
