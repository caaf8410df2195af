"""Place six measurements among seven points, so as to fit a parabola best (D-optimality).

It prints::

    measurements at each point: [2 0 0 2 0 0 2]
    determinant: 32.00
"""

import numpy as np

import conicmodel as cm

points = np.linspace(-1, 1, 7)
rows = np.vander(points, 3)

counts = cm.Variable(7, integer=True, bounds=[0, 6])
information = rows.T @ cm.diag(counts) @ rows
problem = cm.Problem(cm.Maximize(cm.log_det(information)), [cm.sum(counts) == 6])
problem.solve()
print(f"measurements at each point: {counts.value.astype(int)}")
print(f"determinant: {np.exp(problem.value):.2f}")
