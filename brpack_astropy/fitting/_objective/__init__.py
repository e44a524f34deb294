"""Chi-squared as a function of plain arrays, for a batch of spectra.

``problem.py`` checks a fit's arguments once, and makes an `Objective` for each block of
pixels. That has two sides:

- The prediction: ``parameters.py`` lists the values, ``terms.py`` and ``foreign.py``
  evaluate the model, and ``response.py`` gives what each dataset would measure, with
  the help of ``units.py`` and ``bands.py``.
- The data: ``weighing.py`` and ``priors.py`` turn them into a `Statistic`.
"""
