"""Size the lightest cantilever of four segments, by geometric programming.

The multipliers are relative: each is the percentage of volume that 1% more room would save.

It prints::

    volume 10.5 litres
    heights from the tip, in mm: 97 134 159 177
    1% more room in stress saves 0.00%
    1% more room in aspect saves 0.50%
    1% more room in deflection saves 0.50%
"""

import numpy as np

import conicmodel as cm

force, length, modulus, aspect = 1e4, 0.5, 2e11, 4  # N at the tip, m of a segment, Pa, height/width
place = np.arange(1, 5)  # of each segment, from the tip
reach = place**3 - (place - 1) ** 3

w, h = cm.Variable(4, "w", pos=True), cm.Variable(4, "h", pos=True)
sag = cm.Parameter(pos=True, value=0.01)
limits = {
    "stress": 6 * force * length * place / (w * h**2) <= 2.5e8,
    "aspect": h / w <= aspect,
    "deflection": cm.sum(4 * force * length**3 * reach / (modulus * w * h**3)) <= sag,
}
problem = cm.Problem(cm.Minimize(length * (w @ h)), list(limits.values()))
problem.solve(gp=True)

print(f"volume {1000 * problem.value:.1f} litres")
print("heights from the tip, in mm:", *(f"{1000 * height:.0f}" for height in h.value))
for name, limit in limits.items():
    print(f"1% more room in {name} saves {np.sum(limit.dual_value):.2f}%")
