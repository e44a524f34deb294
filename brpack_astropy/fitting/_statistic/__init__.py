"""How predictions are compared with data: -2 ln L, and its local quadratic model.

Read ``interface.py`` first: the search knows nothing else. ``kinds.py`` says how to add
another distribution of errors.
"""
