"""Sound rewrites that turn convex models, as people write them, into DCP ones.

`recognise` is the entry point, and `rules.RULES` the table to extend. A rule matches with
`patterns`, asks `facts.Facts` for signs and for the values of parameters, and multiplies products
out with `expansion`, which rests on `linear`, `completion` and `gram`. `bounds` has the rewrites
that change the form of a constraint, and so its multiplier. `centring` serves lowering: it
restates quadratics that are DCP already.
"""

from conicmodel.compiler.recognition.model import Recognised, recognise, recognise_function

__all__ = ["Recognised", "recognise", "recognise_function"]
