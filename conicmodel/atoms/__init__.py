"""The nonlinear functions, one family to a file.

An atom is one subclass of `atom.Atom`, which holds its value, shape, sign, curvature, monotonicity,
domain and conic form, and a function that users call. Giving the class a ``symbol`` enters it in
`atom.ATOMS`. A function that is a composition of others needs no class: see `norms.norm`.
"""

from conicmodel.atoms import classes, complex_forms  # noqa: F401  (they fill tables)
