"""Dispatch two generators on a ring of three buses, by the semidefinite relaxation of power flow.

It prints::

    status: optimal
    cost: 14.910
    rank: 1
    voltages: [1.05  1.048 0.983]
    prices of active power: [15.46 15.61 16.58]
"""

import numpy as np

import conicmodel as cm

# Everything is per unit. Buses 0 and 1 have generators.
impedances = {(0, 1): 0.02 + 0.06j, (0, 2): 0.08 + 0.24j, (1, 2): 0.06 + 0.18j}
demand = np.array([0, 0.2 + 0.1j, 0.9 + 0.3j])
admittance = np.zeros((3, 3), dtype=complex)
for ends, impedance in impedances.items():
    admittance[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / impedance

# The voltages v inject the power v * conj(admittance @ v), which is linear in W = v v^H.
W = cm.Variable((3, 3), hermitian=True)
output = cm.Variable(2, complex=True)
balance = demand + cm.diag(W @ admittance.conj().T) == cm.hstack([output, 0])
active, squares = cm.real(output), cm.real(cm.diag(W))
limits = [active >= 0, cm.abs(output) <= 1, squares >= 0.95**2, squares <= 1.05**2]
cost = [10, 12] @ active + 4 * cm.sum_squares(active)
problem = cm.Problem(cm.Minimize(cost), [W >> 0, balance, *limits])
problem.solve()
print("status:", problem.status)
print(f"cost: {problem.value:.3f}")

# If W has rank one, the relaxation is exact, and its eigenvector holds the voltages.
sizes, vectors = np.linalg.eigh(W.value)
voltages = np.sqrt(sizes[-1]) * vectors[:, -1]
print("rank:", np.count_nonzero(sizes > 1e-5))
print("voltages:", np.abs(voltages).round(3))
print("prices of active power:", balance.dual_value.real.round(2))
