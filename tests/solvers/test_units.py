"""A model in other units, or about another origin, has the corresponding answer.

Every answer is planted: the data is made from a point and multipliers so that the KKT conditions
hold. Slopes of atoms come from their definitions in NumPy.
"""

import zlib
from operator import eq, le

import numpy as np
import pytest

import conicmodel as cm
from tests.support.atom_table import all_rows
from tests.support.cone_table import CONES
from tests.support.restatements import Restatement, homogeneity, is_symmetric, mirrored

ROWS = all_rows()
CHANGES = {
    "plain": (),
    "units": ("units",),
    "origin": ("origin",),
    "inside": ("inside",),
    "all": ("units", "origin", "inside"),
}


def inner(data, x):
    return cm.sum(cm.multiply(data, x))


def random_like(point, rng):
    array = rng.uniform(0.5, 1.5, np.shape(point))
    return mirrored(array) if is_symmetric(point) else array


def gradient(function, points, k, step):
    """Differentiate in argument `k` by central differences of order four."""
    result = np.zeros(points[k].shape)
    for index in np.ndindex(result.shape):
        move = np.zeros(result.shape)
        move[index] = step
        if is_symmetric(points[k]):
            move = (move + np.swapaxes(move, -1, -2)) / 2
        f = [function(*points[:k], points[k] + j * move, *points[k + 1 :]) for j in (-2, -1, 1, 2)]
        result[index] = (f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * step)
    return result


def smooth_point(row, weights, rng):
    """Return arguments clear of any kink, and the gradients of the weighted atom there."""

    def total(*points):
        return np.sum(weights * row.definition(*points))

    for _ in range(100):
        points = row.sample(rng)
        fine, coarse = (
            [gradient(total, points, k, step) for k in range(len(points))] for step in (1e-4, 2e-3)
        )
        if all(np.allclose(a, b, 1e-5, 1e-5) for a, b in zip(fine, coarse, strict=True)):
            return points, fine
    raise AssertionError("The atom has no smooth point.")


def restated_atom(model, row, args):
    """Return the atom of `args`, computed in other units inside where homogeneity allows."""
    factor, shift = 1.0, 0.0
    if "inside" in model.changes:
        changes, (factor, shift) = homogeneity(row, model.rng)
        args = [cm.multiply(k, x) + s for x, (k, s) in zip(args, changes, strict=True)]
    if not row.takes_constants:  # it takes only variables
        copies = row.variables()
        model.constraints += [copy == x for copy, x in zip(copies, args, strict=True)]
        args = copies
    return cm.multiply(1 / factor, row.function(*args) - shift)


@pytest.mark.parametrize(
    ("place", "change"),
    [("constraint", "plain"), ("constraint", "all"), ("objective", "inside"), ("objective", "all")],
)
@pytest.mark.parametrize("name", ROWS)
def test_an_atom(name, place, change):
    """Take a proximal step on the atom, or project onto its epigraph, within a half-space."""
    row, seed = ROWS[name], zlib.crc32(f"{name} {place}".encode())
    rng, model = np.random.default_rng(seed), Restatement(CHANGES[change], seed + 1)
    example = row.function(*row.variables())
    side = 1 if example.is_convex() else -1
    weights, price = rng.uniform(1, 2, example.shape), rng.uniform(1, 2)
    points, slopes = smooth_point(row, side * weights, rng)
    args = [model.variable(point) for point in points]
    atom, level = side * restated_atom(model, row, args), side * row.definition(*points)

    if place == "objective":
        cost, value = inner(weights, atom), np.sum(weights * level)
    else:
        bound = model.variable(np.ravel(level))
        model.relate(le, cm.reshape(atom, bound.shape, order="C"), bound, np.ravel(weights))
        cost, value = cm.sum_squares(bound - np.ravel(level - weights)) / 2, np.sum(weights**2) / 2

    excess = 0
    for x, point, slope in zip(args, points, slopes, strict=True):
        normal = random_like(point, rng)
        pull = slope + price * normal
        excess += inner(normal, x - point)
        cost += cm.sum_squares(x - (point + pull)) / 2
        value += np.sum(pull**2) / 2
    model.relate(le, excess, 0.0, price)
    model.assert_optimum(cost, value)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("plant", CONES)
class TestACone:
    @pytest.fixture(autouse=True)
    def _put_a_variable_in_the_cone(self, plant, change, seed):
        self.rng = np.random.default_rng(seed)
        self.cone = plant(self.rng)
        self.model = Restatement(CHANGES[change], [seed, CONES.index(plant)])
        self.x = self.model.variable(self.cone.point)
        self.cone.impose(self.model, self.x)

    def test_projection(self):
        point, normal, *_ = self.cone
        distance = cm.sum_squares(self.x - (point - normal)) / 2
        self.model.assert_optimum(distance, np.sum(normal**2) / 2)

    def test_linear_cost_on_a_slice(self):
        point, normal, centre, _ = self.cone
        price, level = self.rng.uniform(1, 2), np.sum(centre * point)
        self.model.relate(eq, inner(centre, self.x), level, price)
        self.model.assert_optimum(inner(normal - price * centre, self.x), -price * level)

    def test_infeasible(self):
        _, normal, centre, _ = self.cone
        self.model.relate(le, inner(normal + 0.1 * centre, self.x), -0.1)
        cost = inner(random_like(centre, self.rng), self.x)
        assert self.model.solve(cost).status == "infeasible"

    def test_unbounded(self):
        point, normal, centre, _ = self.cone
        ray = point + 0.1 * centre
        along = ray / np.sum(ray**2)
        across = random_like(ray, self.rng)
        across -= np.sum(across * ray) * along
        self.model.relate(eq, inner(across, self.x), np.sum(across * centre))
        cost = normal - (np.sum(normal * ray) + 0.5) * along
        assert self.model.solve(inner(cost, self.x)).status == "unbounded"
