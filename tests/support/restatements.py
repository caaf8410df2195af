"""Models with a planted answer, written in other units and about another origin."""

import warnings

import numpy as np
from numpy.testing import assert_allclose

import conicmodel as cm

DECADES = 9  # units run from 1e-9 to 1e9
DISTANCES = (1e3, 1e4)  # of the origin, in which double precision still holds the answer
TOLERANCE = 1e-6


class Restatement:
    """A model in the making, whose answer is known in units where it is of size one.

    `changes` holds any of "units" (of variables, constraints and the objective), "origin" (of
    variables) and "inside" (the units within a cone). Answers are converted back to be compared.
    """

    def __init__(self, changes, seed):
        self.changes, self.rng = changes, np.random.default_rng(seed)
        self.points, self.multipliers, self.constraints = [], [], []
        self.objective_factor = self.factor()

    def factor(self, shape=(), change="units"):
        """Return random positive factors, or ones if that change is not being made."""
        return 10 ** (self.rng.uniform(-DECADES, DECADES, shape) * (change in self.changes))

    def variable(self, best):
        """Return an affine function of a new variable, which equals `best` at the optimum."""
        shape, symmetric = np.shape(best), is_symmetric(best)
        if symmetric and len(shape) > 2:
            return cm.stack([self.variable(matrix) for matrix in best])
        unit = self.factor(shape)
        origin = self.rng.choice([-1, 1], shape) * self.rng.uniform(*DISTANCES, shape)
        origin = origin * ("origin" in self.changes)
        if symmetric:
            unit, origin = mirrored(unit), mirrored(origin)
        variable = cm.Variable(shape, symmetric=symmetric)
        expression = cm.multiply(unit, variable) - origin
        self.points.append((expression, best))
        return expression

    def require(self, constraint, multiplier, convert):
        """Add a constraint, whose ``dual_value`` the linear map `convert` takes to `multiplier`."""
        self.constraints.append(constraint)
        self.multipliers.append((constraint, multiplier, convert))

    def relate(self, relation, lhs, rhs, multiplier=None):
        """Add a relation such as ``operator.le``, with each of its rows times a factor."""
        factor = self.factor(lhs.shape)
        constraint = relation(cm.multiply(factor, lhs), cm.multiply(factor, rhs))
        self.require(constraint, multiplier, lambda found: factor * found)

    def solve(self, cost):
        problem = cm.Problem(cm.Minimize(self.objective_factor * cost), self.constraints)
        problem.solve()
        return problem

    def assert_optimum(self, cost, value):
        problem, close = self.solve(cost), {"rtol": TOLERANCE, "atol": TOLERANCE}
        assert problem.status == "optimal"
        assert_allclose(problem.value / self.objective_factor, value, err_msg="value", **close)
        for expression, best in self.points:
            assert_allclose(expression.value, best, err_msg="point", **close)
        for constraint, multiplier, convert in self.multipliers:
            found = convert(constraint.dual_value) / self.objective_factor
            assert_allclose(found, multiplier, err_msg="multiplier", **close)


def is_symmetric(array):
    return np.ndim(array) > 1 and np.array_equal(array, np.swapaxes(array, -1, -2))


def mirrored(array):
    return np.triu(array) + np.swapaxes(np.triu(array, 1), -1, -2)


def homogeneity(row, rng):
    """Find a change of the arguments of an atom that only scales or shifts its value.

    Return the pair ``(factor, shift)`` for each argument, and that for the value. The most
    general change that the atom's definition in NumPy allows is taken, which may be none.
    """
    samples = [row.sample(rng) for _ in range(8)]
    before = np.array([row.definition(*sample) for sample in samples])
    strong, weak = (_changes_of_arguments(samples[0], rng, d) for d in (DECADES, DECADES / 100))
    for changes in [*strong, *weak]:  # the weak ones are for powers that would overflow
        moved = [[k * x + s for x, (k, s) in zip(xs, changes, strict=True)] for xs in samples]
        with warnings.catch_warnings(action="ignore"):  # a change may leave the domain
            after = np.real([row.definition(*sample) for sample in moved])
            ratio = (after * before).sum(axis=0) / (before * before).sum(axis=0)
            for factor, shift in ((ratio, 0.0), (1.0, (after - before).mean(axis=0))):
                in_range = np.all(np.abs(np.log10(factor)) < 60)
                if in_range and np.allclose((after - shift) / factor, before, 1e-10, 1e-10):
                    return changes, (factor, shift)
    return [(1.0, 0.0)] * len(row.samplers), (1.0, 0.0)


def _changes_of_arguments(points, rng, decades):
    """Yield factors for each entry, each argument or all, and then shifts."""

    def draw(shape=()):
        return 10 ** rng.uniform(-decades, decades, shape)

    def entrywise(point):
        if not is_symmetric(point):
            return draw(point.shape)
        diagonal = np.sqrt(draw(point.shape[-1]))
        return np.outer(diagonal, diagonal)

    yield [(entrywise(point), 0.0) for point in points]
    yield [(draw(), 0.0) for _ in points]
    yield [(draw(), 0.0)] * len(points)
    if not any(map(is_symmetric, points)):
        yield [(1.0, np.log(draw(point.shape))) for point in points]
        yield [(1.0, np.log(draw()))] * len(points)
