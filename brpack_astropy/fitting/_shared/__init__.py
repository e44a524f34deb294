"""Fits in which many pixels or sources share some parameters.

Words
-----
pixel
    One spectrum: a pixel of a map, or a source of a catalogue. Its *local* parameters
    are the free ones that are not shared, and have a value in each pixel.
region
    The pixels in which one shared parameter has the same value. Each shared parameter
    divides the map into regions in its own way, or has the whole map as one.
variable
    The value of one shared parameter in one of its regions. The variables are the
    unknowns of the shared fit, and form the vector s.
cell
    The pixels that lie in the same region for every shared parameter, and so depend on
    the same variables: one for each shared parameter.
group
    Variables that are linked by cells, directly or through others, with their pixels.
    No term of chi-squared joins two groups, so each is a problem of its own. They are
    solved side by side, in the same passes over the map.

For example, let an index be shared within the north and within the south. That makes
two variables, two cells and two groups. If a temperature is also shared by the whole
map, there are three variables and still two cells, but the temperature links them into
one group.

Method
------
For given variables, the pixels are independent small fits. So their local parameters
are eliminated, which leaves a chi-squared in s alone, whose Hessian is a Schur
complement. That is minimised, and the inverse of its Hessian is the covariance of s.
Each pixel's local parameters then take on the part of it that reaches them.

Read the modules in this order.

- ``regions.py`` numbers the variables, cells and groups.
- ``objective.py`` derives the profile chi-squared and its derivatives.
- ``descent.py`` goes down to a minimum, and ``search.py`` chooses where to start.
- ``errors.py`` derives the joint covariance. It has `fit_shared`, which runs it all.
- ``open_ends.py`` finds unconstrained variables, and ``intervals.py`` finds limits.
"""
