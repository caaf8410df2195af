"""The table of atoms, as data. Each module of tests/atoms/tables/ adds its ``ROWS``."""

import importlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import conicmodel as cm

TABLES = Path(__file__).parents[1] / "atoms" / "tables"


@dataclass(frozen=True)
class Entries:
    """A sampler of arrays whose entries are independent and uniform between two bounds."""

    shape: tuple
    low: float
    high: float

    def __call__(self, rng):
        return rng.uniform(self.low, self.high, size=self.shape)


def anything(*shape):
    return Entries(shape, -2.0, 2.0)


def positive(*shape):
    return Entries(shape, 0.2, 3.0)


def symmetric(n):
    return lambda rng: (G := rng.normal(size=(n, n))) + G.T


def definite(n):
    return lambda rng: (G := rng.normal(size=(n, n))) @ G.T / n + 0.3 * np.eye(n)


def with_sign(sampler, sign):
    """Return a sampler of the points that have a sign (0 for any), or None if none is known."""
    if not sign:
        return sampler
    if not isinstance(sampler, Entries):
        return None
    low, high = sampler.low, sampler.high
    low, high = (max(low, 0.0), high) if sign > 0 else (low, min(high, 0.0))
    return replace(sampler, low=low, high=high) if low < high else None


class Row:
    """One use of an atom.

    `function` builds it from expressions and `definition` computes it from arrays. There is a
    sampler for each argument, which takes a generator and draws from a convex part of the domain.
    `rtol` is the accuracy of the atom's ``value``, which is coarser if that takes a solve, and
    `takes_constants` says whether `function` can be given arrays in place of variables.
    """

    def __init__(self, function, definition, *samplers, rtol=1e-12, takes_constants=True):
        self.function, self.definition, self.samplers = function, definition, samplers
        self.rtol, self.takes_constants = rtol, takes_constants

    def sample(self, rng):
        return [np.asarray(sampler(rng)) for sampler in self.samplers]

    def variables(self, signs=None):
        """Return a variable for each argument, declared to have the sign 1, -1 or 0 (any)."""
        points = self.sample(np.random.default_rng(0))
        return [
            cm.Variable(p.shape, name.upper() if p.ndim > 1 else name, nonneg=s > 0, nonpos=s < 0)
            for p, name, s in zip(points, "xyzuvw", signs or [0] * len(points), strict=False)
        ]

    def declared_slope(self, index, signs=None):
        """Return 1 or -1 if the rules take the function to rise or fall with an argument, else 0.

        This is read from what they let it be composed with: ``maximum(x, x)`` is a convex `x`.
        """
        args = self.variables(signs)
        side = 1 if self.function(*args).is_convex() else -1
        for bend, disguise in ((1, cm.maximum), (-1, cm.minimum)):
            bent = [disguise(x, x) if k == index else x for k, x in enumerate(args)]
            try:
                result = self.function(*bent)
            except cm.ConicModelError:  # the function takes only variables, or affine arguments
                return 0
            if result.is_convex() if side > 0 else result.is_concave():
                return side * bend
        return 0


def all_rows(kind="ROWS"):
    """Return the rows of all the families, by names such as ``powers-3``.

    Atoms that are not convex are in ``GEOMETRIC_ROWS`` and ``QUASICONVEX_ROWS``.
    """
    return {
        f"{path.stem}-{number}": row
        for path in sorted(TABLES.glob("*.py"))
        for number, row in enumerate(
            getattr(importlib.import_module(f"tests.atoms.tables.{path.stem}"), kind, ())
        )
    }
