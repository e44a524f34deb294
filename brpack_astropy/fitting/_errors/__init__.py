"""The errors and the flags of a minimum, for a batch of pixels.

Start at ``outcome.py``, which takes these steps in turn.

1. ``covariance.py`` inverts the Hessian, with a damping that keeps the inverse finite.
2. ``open_ends.py`` moves poorly measured parameters far from their best values, to see
   whether the data limit them at all.
3. ``degeneracy.py`` decides from those two which errors are infinite.

``profile.py`` finds the limits of a confidence interval, when the user asks for one.

Three terms are used throughout.

conditional error
    The error that a parameter would have if all the others were held.
residual variance
    The variance s^2 of a whitened residual. It is 1 if the data have errors, and is
    otherwise estimated as chi^2 / dof.
signal
    About the chi-squared of a model that is zero: the squared signal-to-noise ratio.
"""
