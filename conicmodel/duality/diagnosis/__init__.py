"""Whether a problem is well posed, by facial reduction of both of its sides.

`alternative` finds a Slater point or a reducing certificate, with the tools of `algebra`.
`reduction` repeats that to the end and finds the values, `places` names rows and columns, and
`analysis` puts it all in the user's terms, as the classes of `findings`.
"""

from conicmodel.duality.diagnosis.analysis import diagnose
from conicmodel.duality.diagnosis.findings import Diagnosis

__all__ = ["Diagnosis", "diagnose"]
