"""A NumPy scalar or 0-d array, given as an option, does what the Python number does."""

import numpy as np
import pytest

import conicmodel as cm

RANDOM = np.random.default_rng(0)
x = cm.Variable(4, name="x", value=RANDOM.uniform(1, 2, 4))
X = cm.Variable((4, 4), name="X", value=np.cov(RANDOM.normal(size=(4, 9))))
(s,) = cm.polynomials.indeterminates("s", 1)


def spellings(number):
    kinds = {
        bool: [np.bool_],
        int: [np.int32, np.int64, *([np.uint8] if 0 <= number < 256 else [])],
        float: [np.float32, np.float64],
    }[type(number)]
    return [made for kind in kinds for made in (kind(number), np.array(number, kind))]


def described(result):
    if isinstance(result, cm.Minimize | cm.Maximize):
        return repr(result), result.value
    if isinstance(result, cm.Expression):
        value = None if result.value is None else np.asarray(result.value).tolist()
        return str(result), result._repr_latex_(), repr(result.shape), result.curvature, value
    return repr(result)


def model(cap=9):
    y = cm.Variable(2, name="y")
    return cm.Problem(cm.Minimize(cm.norm(y - [1, 2])), [y >= 3, cm.sum(y) <= cap])


def verified(tol):
    (problem := model()).solve()
    return problem.certificate.verify(tol)


def swept(**options):
    cap = cm.Parameter()
    return [found.value for found in cm.solve_many(model(cap), [{cap: 7}], **options)]


def squares(tol):
    claim = cm.polynomials.sos(s**2 + 1)
    cm.Problem(cm.Minimize(0), [claim]).solve()
    return claim.squares(tol)


ALONG_AN_AXIS = [
    *(cm.sum, cm.mean, cm.max, cm.min, cm.ptp, cm.std, cm.var, cm.sum_squares, cm.log_sum_exp),
    *(cm.norm, cm.pnorm, cm.norm1, cm.norm2, cm.norm_inf),
    *(cm.geo_mean, cm.harmonic_mean, cm.inv_prod),
]
WITH_A_NUMBER = [
    *(cm.sum_largest, cm.sum_smallest, cm.lambda_sum_largest, cm.lambda_sum_smallest),
    *(cm.ky_fan_norm, cm.schatten_norm, cm.mixed_norm, cm.huber),
]
TOL = 2.0**-20
OPTIONS = {
    **{f"{f.__name__} axis": (lambda n, f=f: f(abs(X), axis=n), 1) for f in ALONG_AN_AXIS},
    **{
        f"{f.__name__} keepdims": (lambda n, f=f: f(abs(X), axis=0, keepdims=n), True)
        for f in ALONG_AN_AXIS
    },
    **{
        f"{f.__name__} axis": (lambda n, f=f: f(X, axis=n), 1)
        for f in (cm.cumsum, cm.cummax, cm.diff)
    },
    **{f.__name__: (lambda n, f=f: f([X, X], axis=n), 1) for f in (cm.stack, cm.concatenate)},
    **{f"{f.__name__} {k}": (lambda n, f=f: f(X, n), k) for f in WITH_A_NUMBER for k in (2, 2.5)},
    **{
        f"{f.__name__} {p}": (lambda n, f=f: f(x, n), p)
        for f in (cm.norm, cm.pnorm, cm.power)
        for p in (1, 3, 1.5, 2.0)
    },
    **{f"{f.__name__} inf": (lambda n, f=f: f(X, n), np.inf) for f in (cm.norm, cm.schatten_norm)},
    **{f"{f.__name__} ddof": (lambda n, f=f: f(x, ddof=n), 1) for f in (cm.std, cm.var)},
    **{
        f"{f.__name__} {name}": (lambda n, f=f, g=g: f(X, *g(n)), k)
        for f in (cm.partial_trace, cm.partial_transpose)
        for name, g, k in (("dims", lambda n: ((n, n), 0), 2), ("axis", lambda n: ((2, 2), n), 1))
    },
    "exponent": (lambda n: x**n, 3),
    "weights": (lambda n: cm.geo_mean(x, [n, 1, 1, n]), 0.5),
    "cvar": (lambda n: cm.cvar(x, n), 0.75),
    "scalene": (lambda n: cm.scalene(x, n, n), 0.75),
    "quad_over_lin": (lambda n: cm.quad_over_lin(X, 2, axis=n), 1),
    "diff": (lambda n: cm.diff(x, n), 2),
    "diag": (lambda n: cm.diag(x, n), 1),
    "diagonal": (lambda n: cm.diag(X, n), -1),
    "index": (lambda n: X[n][n:], 1),
    "indices": (lambda n: X[n, n], 1),
    "reshape": (lambda n: cm.reshape(x, (n, n), order="C"), 2),
    "reshape flat": (lambda n: X.reshape(n, order="C"), -1),
    "broadcast_to": (lambda n: cm.broadcast_to(x, (n, 4)), 2),
    "squeeze": (lambda n: cm.squeeze(X[:, :1], n), 1),
    "swapaxes": (lambda n: cm.swapaxes(X, 0, n), 1),
    "transpose": (lambda n: cm.transpose(X, (n, 0)), 1),
    "strict": (lambda n: cm.vec_to_upper_tri(x[:3], n), True),
    "shape": (lambda n: cm.Variable(n, name="y"), 3),
    "sizes": (lambda n: cm.Parameter((n, n), name="p"), 3),
    "attribute": (lambda n: cm.Variable(name="y", nonneg=n).sign, True),
    "bounds": (lambda n: cm.Variable(name="y", bounds=[0, n]).domain, 2.5),
    "SOC": (lambda n: cm.SOC(x, X, n), 1),
    "PowCone3D": (lambda n: cm.PowCone3D(x, x, x, n), 0.25),
    "tolerance": ((x >= 0).value, TOL),
    "objective times": (lambda n: cm.Minimize(x[0]) * n, -2.5),
    "times objective": (lambda n: n * cm.Minimize(x[0]), 2.5),
    "objective over": (lambda n: cm.Minimize(x[0]) / n, 3.0),
    "problem times": (lambda n: (model() * n).solve(), 3),
    "problem over": (lambda n: (model() / n).solve(), 3.0),
    **{f.__name__: (f, 3) for f in (cm.NonnegativeCone, cm.LorentzCone, cm.PSDCone)},
    **{f.__name__: (f, 0.25) for f in (cm.PowerCone, cm.DualPowerCone)},
    "offset": (lambda n: cm.ConicProgram([1], [[1]], [0], [cm.LorentzCone(1)], offset=n).offset, 2),
    **{
        f"{call} {name}": (lambda n, call=call, name=name: getattr(model(), call)(**{name: n}), k)
        for call in ("solve", "verified_bounds")
        for name, k in (("tol", TOL), ("max_iter", 40), ("time_limit", 99.0), ("verbose", False))
    },
    "Settings": (lambda n: cm.Settings(max_iter=n, time_limit=n), 7),
    "conflict": (lambda n: str(model(5).conflict(tol=n)), TOL),
    "relax": (lambda n: model(5).relax(tol=n).total, TOL),
    "diagnose": (lambda n: model().diagnose(tol=n).primal_value, TOL),
    "program": (lambda n: model().standard_form().solve(tol=n).value, TOL),
    "quadratic": (lambda n: model().standard_form(n), True),
    "verify": (verified, TOL),
    "solve_many": (lambda n: swept(tol=n), TOL),
    "progress": (lambda n: swept(progress=n), False),
    "ball order": (lambda n: cm.sets.Ball(np.zeros(4), 2, n).support(x), 3.0),
    "ball inf": (lambda n: cm.sets.Ball(np.zeros(4), 2, n).support(x), np.inf),
    "ball radius": (lambda n: cm.sets.Ball(np.zeros(4), n).support(x), 1.5),
    "indeterminates": (lambda n: cm.polynomials.indeterminates("t", n), 2),
    "polynomial power": (lambda n: s**n, 2),
    "unknown": (lambda n: str(cm.polynomials.unknown([s], n, "c", lowest=n)), 2),
    "degree": (lambda n: cm.polynomials.lower_bound(s**2 - s, degree=n).value, 4),
    "lower_bound": (lambda n: cm.polynomials.lower_bound(s**2 - s, tol=n).value, TOL),
    "squares": (squares, TOL),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_takes_numpy_numbers(name):
    call, number = OPTIONS[name]
    expected = described(call(number))
    for spelling in spellings(number):
        assert described(call(spelling)) == expected, repr(spelling)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_get_python_numbers(solver):
    pytest.importorskip(solver)
    options = {"tol": np.float32(TOL), "max_iter": np.array(999), "verbose": np.False_}
    assert model().solve(solver, time_limit=np.int32(99), **options) == pytest.approx(5**0.5, 1e-5)


def test_the_bridges_to_cvxpy_take_numpy_numbers():
    cp = pytest.importorskip("cvxpy")
    assert cm.cross_check(model(), tol=np.array(1e-5))
    problem = cp.Problem(cp.Minimize(cp.abs(cp.Variable() - 1) + 2))
    value = problem.solve(solver=cm.cvxpy_solver(), tol=np.float32(TOL), max_iter=np.array(40))
    assert value == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"tol": np.array([1e-6])}, {"tol": np.float32("nan")}, {"max_iter": np.True_}]
)
def test_what_is_wrong_as_a_python_number_stays_wrong(options):
    with pytest.raises(cm.DataError, match=next(iter(options))):
        cm.Settings(**options)
