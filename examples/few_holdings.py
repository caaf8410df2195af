"""Find the portfolio of least variance that holds at most three of eight assets.

It prints::

    with any number of holdings: variance 37.8
    with three: variance 40.7, assets [0 3 5]
"""

import numpy as np

import conicmodel as cm

deviation = np.array([8, 9, 10, 11, 12, 14, 16, 20])  # in per cent
sector = np.array([0, 0, 0, 1, 1, 2, 2, 3])
correlation = 0.1 + 0.6 * (sector[:, None] == sector) + 0.3 * np.eye(8)
covariance = np.outer(deviation, deviation) * correlation

w, held = cm.Variable(8, nonneg=True), cm.Variable(8, boolean=True)
rules = [cm.sum(w) == 1, w <= held, cm.sum(held) <= 3]
problem = cm.Problem(cm.Minimize(cm.quad_form(w, covariance)), rules)

print(f"with any number of holdings: variance {problem.continuous_relaxation().solve():.1f}")
print(f"with three: variance {problem.solve():.1f}, assets {np.flatnonzero(held.value)}")
