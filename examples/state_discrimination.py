"""Find the measurement that best tells three states of a qubit apart, and prove it the best.

It prints::

    status: optimal
    the best measurement is right with probability 0.6667
    the multiplier proves that none exceeds 0.6667
"""

import numpy as np

import conicmodel as cm

# The trine: three equally likely states, evenly spaced around the equator of the Bloch sphere.
kets = [np.array([1, np.exp(2j * np.pi * k / 3)]) / np.sqrt(2) for k in range(3)]
weighted = [np.outer(ket, ket.conj()) / 3 for ket in kets]

# A measurement has a positive semidefinite operator for each guess. They add up to the identity.
M = [cm.Variable((2, 2), hermitian=True) for _ in kets]
complete = sum(M) == np.eye(2)
success = sum(cm.real(cm.trace(rho @ guess)) for rho, guess in zip(weighted, M, strict=True))
problem = cm.Problem(cm.Maximize(success), [complete, *(guess >> 0 for guess in M)])
problem.solve()
print("status:", problem.status)
print(f"the best measurement is right with probability {problem.value:.4f}")

# The multiplier lies above every weighted state, so its trace bounds every measurement's success.
Y = complete.dual_value
print(f"the multiplier proves that none exceeds {np.trace(Y).real:.4f}")
