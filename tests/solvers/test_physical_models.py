"""Small models in the units of their field, against closed forms.

The first case of a test is the same model with mild numbers.
"""

import numpy as np
import pytest
import scipy.linalg
from scipy.special import logsumexp

import conicmodel as cm

cases = pytest.mark.parametrize
UNIX_TIME = 1.8e9
MAP_ORIGIN = np.array([4.5e5, 5.4e6])  # metres east and north


def assert_value(objective, constraints, value, rel=1e-6):
    problem = cm.Problem(objective, constraints)
    problem.solve()
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(value, rel=rel, abs=0)


def assert_infeasible(objective, constraints):
    problem = cm.Problem(objective, constraints)
    problem.solve()
    assert problem.status == "infeasible"


def assert_value_if(feasible, objective, constraints, value, rel=1e-6):
    if feasible:
        assert_value(objective, constraints, value, rel)
    else:
        assert_infeasible(objective, constraints)


def least_power_sum(weights, p, total):
    """Return the stationary value of ``weights @ x**p`` where ``sum(x) == total``."""
    shares = weights ** (1 / (1 - p))
    return weights @ (total * shares / shares.sum()) ** p


def rotation(n):
    return np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]


class TestPowers:
    @cases(("emission", "watts"), [(1.0, 16.0), (2e-12, 60.0), (3.4e11, 3.8e26)])
    def test_hottest_radiator(self, emission, watts):
        T = cm.Variable()
        assert_value(cm.Maximize(T), [emission * T**4 <= watts], (watts / emission) ** 0.25)

    @cases(("capacitance", "hertz"), [(1.0, 3.0), (1e-27, 9e9)])
    def test_clock_rates_of_least_power(self, capacitance, hertz):
        f, weights = cm.Variable(3), capacitance * np.array([1.0, 2.0, 0.7])
        value = least_power_sum(weights, 3, hertz)
        assert_value(cm.Minimize(weights @ f**3), [cm.sum(f) >= hertz], value)

    @cases(("compliance", "sag"), [(2.0, 1.0), (4e9, 5.0), (1e-26, 1e-8)])
    def test_thinnest_beam(self, compliance, sag):
        h = cm.Variable()
        assert_value(cm.Minimize(h), [compliance * h**-3 <= sag], (compliance / sag) ** (1 / 3))

    @cases(("drag", "width"), [(1.0, 3.0), (2.5e-17, 3e-5), (1e14, 2e3)])
    def test_pressure_drop_along_capillaries(self, drag, width):
        r, weights = cm.Variable(3), drag * np.array([1.0, 3.0, 0.5])
        value = least_power_sum(weights, -4, width)
        assert_value(cm.Minimize(weights @ r**-4), [cm.sum(r) <= width], value)

    @cases(("level", "spread"), [(3.0, 1.0), (101325.0, 800.0), (5e-7, 2e-8)])
    def test_sixth_power_fit(self, level, spread):
        x, errors = cm.Variable(), spread * np.array([-2, -1, 1, 2])
        assert_value(cm.Minimize(cm.sum((x - (level + errors)) ** 6)), [], np.sum(errors**6))

    @cases("dollars", [5.0, 4e8, 2e12])
    def test_diminishing_returns(self, dollars):
        x, weights = cm.Variable(3), np.array([3.0, 5.0, 4.0])
        value = least_power_sum(weights, 0.35, dollars)
        assert_value(cm.Maximize(weights @ x**0.35), [cm.sum(x) <= dollars], value)

    @cases("speed", [2.0, 7800.0])
    def test_the_dual_of_least_drag(self, speed):
        v = cm.Variable()
        dual = cm.Problem(cm.Minimize(0.4 * v**3), [v >= speed]).dual()
        assert_value(dual.objective, dual.constraints, 0.4 * speed**3)

    @cases("speed", [2.0, 3e5])
    def test_a_bound_that_is_free_to_rise_is_in_no_conflict(self, speed):
        v, watts = cm.Variable(), cm.Variable()
        assert not cm.Problem(cm.Minimize(watts), [0.4 * v**3 <= watts, v >= speed]).conflict()


class TestExponentials:
    @cases(
        ("leak", "thermal", "amperes"), [(0.1, 1.0, 2.0), (1e-14, 0.026, 0.02), (1e-30, 0.026, 1)]
    )
    def test_voltage_across_a_diode(self, leak, thermal, amperes):
        V = cm.Variable()
        value = thermal * np.log(amperes / leak)
        assert_value(cm.Maximize(V), [leak * cm.exp(V / thermal) <= amperes], value)

    @cases(
        ("attempts", "barrier", "kelvin"), [(3.0, 2.0, 1.0), (1e13, 1.2e4, 300), (1e16, 3e4, 400)]
    )
    def test_slowest_reaction(self, attempts, barrier, kelvin):
        coldness = cm.Variable()
        rate = attempts * cm.exp(-barrier * coldness)
        value = attempts * np.exp(-barrier / kelvin)
        assert_value(cm.Minimize(rate), [coldness <= 1 / kelvin], value)

    @cases("molecules", [10.0, 6e23, 1e-12])
    def test_free_energy(self, molecules):
        n, energy = cm.Variable(4), np.array([0.0, 1.0, 2.5, 6.0])
        value = molecules * (np.log(molecules) - logsumexp(-energy))
        assert_value(cm.Minimize(energy @ n - cm.sum(cm.entr(n))), [cm.sum(n) == molecules], value)

    @cases(("hertz", "noise"), [(1.0, 1.0), (2e7, 4e-14)])
    def test_least_power_for_a_bit_rate(self, hertz, noise):
        watts, floors = cm.Variable(3, nonneg=True), noise * np.array([1.0, 2.0, 20.0])
        rate = hertz * cm.sum(cm.log(floors + watts) - np.log(floors))
        rules = [rate >= hertz * np.log(6 / 1 * 6 / 2)]  # the water level is 6
        assert_value(cm.Minimize(cm.sum(watts)), rules, 9 * noise)

    @cases("doublings", [2, 40, 70])
    def test_size_of_a_growing_culture(self, doublings):
        hours, cells = cm.Variable(), cm.Variable()
        rules = [cm.log(cells) >= np.log(2) * hours, hours >= doublings]
        assert_value(cm.Minimize(cells), rules, 2.0**doublings)


class TestLyapunovChains:
    """Tanks in series, each of which drains slowly into the next."""

    @staticmethod
    def tanks(n, rate):
        return np.eye(n, k=-1) - rate * np.eye(n)

    @cases(("n", "rate"), [(3, 1.0), (4, 0.02), (7, 0.05)])
    def test_least_lyapunov_matrix(self, n, rate):
        A, P = self.tanks(n, rate), cm.Variable((n, n), symmetric=True)
        value = np.trace(scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(n)))
        assert_value(cm.Minimize(cm.trace(P)), [A.T @ P + P @ A << -np.eye(n)], value)

    @cases(("n", "pole"), [(3, 0.3), (4, 0.95)])
    def test_least_lyapunov_matrix_in_discrete_time(self, n, pole):
        A, P = self.tanks(n, -pole), cm.Variable((n, n), symmetric=True)
        value = np.trace(scipy.linalg.solve_discrete_lyapunov(A.T, np.eye(n)))
        assert_value(cm.Minimize(cm.trace(P)), [A.T @ P @ A - P << -np.eye(n)], value)

    @cases(("rate", "stable"), [(1.0, True), (1.0, False), (0.05, False), (0.005, True)])
    def test_a_lyapunov_matrix_exists_if_the_chain_is_stable(self, rate, stable):
        A, P = self.tanks(5, rate), cm.Variable((5, 5), symmetric=True)
        A[2, 2] = -rate if stable else rate
        assert_value_if(stable, cm.Minimize(1), [A.T @ P + P @ A << -np.eye(5), P >> np.eye(5)], 1)


class TestGrowthWithoutARay:
    @cases("income", [1.0, 1e7, 1e12])
    @cases("growth", [cm.log1p, cm.sqrt, lambda x: x**0.1], ids=["log", "root", "tenth_root"])
    def test_endless_growth_has_no_optimum(self, growth, income):
        """No ray proves that these are unbounded, so an error is an honest outcome too."""
        x, y = cm.Variable(), cm.Variable()
        problem = cm.Problem(cm.Maximize(growth(x) + 3 * y), [y <= income, x >= 1])
        try:
            problem.solve()
        except cm.SolverError:
            return
        assert problem.status not in ("optimal", "infeasible")

    @cases("cap", [10.0, 1e15, 1e30])
    def test_growth_up_to_a_distant_cap(self, cap):
        x = cm.Variable()
        assert_value(cm.Maximize(cm.log(x)), [x <= cap], np.log(cap))

    @cases("price", [0.1, 1e-9])
    def test_growth_against_a_tiny_price(self, price):
        x = cm.Variable()
        assert_value(cm.Maximize(cm.sqrt(x) - price * x), [], 1 / (4 * price))


class TestFarFromTheOrigin:
    @cases("spare", [30.0, -30.0, -1.0])  # a value of 1 would have only six digits at that time
    @cases("now", [0.0, UNIX_TIME])
    def test_jobs_before_a_deadline(self, now, spare):
        seconds, start = np.array([600.0, 1500, 240, 900]), cm.Variable(5)
        deadline = now + seconds.sum() + spare
        rules = [start[0] >= now, cm.diff(start) >= seconds, start[-1] <= deadline]
        assert_value_if(spare > 0, cm.Maximize(start[0] - now), rules, spare)

    @cases("spare", [20.0, -20.0])
    @cases("now", [0.0, 1000 * UNIX_TIME], ids=["zero", "milliseconds"])
    def test_a_meeting_in_three_calendars(self, now, spare):
        start, length = cm.Variable(), cm.Variable()
        opens, closes = now + np.array([[0, 4e4, 1e4], [9e4, 2e5, 7e4]])
        rules = [start >= opens, start + length <= closes, length >= 3e4 - spare]
        assert_value_if(spare > 0, cm.Maximize(length), rules, 3e4)

    @cases("spare", [0.05, -0.05])
    @cases("origin", [np.zeros(2), MAP_ORIGIN], ids=["zero", "map"])
    def test_a_spot_in_range_of_two_beacons(self, origin, spare):
        x, reach = cm.Variable(2), 10 + spare
        beacons = origin + np.array([[-10, 0], [10, 0]])
        rules = [cm.norm(x - beacon) <= reach for beacon in beacons]
        value = np.sqrt(abs(reach**2 - 100))
        assert_value_if(spare > 0, cm.Maximize(x[1] - origin[1]), rules, value)

    @cases("origin", [np.zeros(2), MAP_ORIGIN], ids=["zero", "map"])
    def test_smallest_circle_about_a_right_triangle(self, origin):
        x, square = cm.Variable(2), cm.Variable()
        corners = origin + np.array([[0, 0], [6, 0], [0, 8], [2, 2]])
        assert_value(cm.Minimize(square), [cm.sum_squares(x - p) <= square for p in corners], 25)

    @cases("centre", [2.0, 3e4])
    def test_a_disc_with_its_squares_multiplied_out(self, centre):
        x, y = cm.Variable(), cm.Variable()
        disc = x * x + y * y - 2 * centre * x + centre**2 <= 25
        assert_value(cm.Maximize(3 * (x - centre) + 4 * y), [disc], 25)


class TestOperations:
    @cases("demand", [1.0, 1e7, 1e13])
    def test_order_quantities(self, demand):
        q, ordering, holding = cm.Variable(3), demand * np.array([80, 25, 300]), [0.2, 1.5, 0.04]
        cost = ordering @ cm.inv_pos(q) + holding @ q
        assert_value(cm.Minimize(cost), [], 2 * np.sqrt(ordering * holding).sum())

    @cases("room", [3.0, 5e6])
    def test_order_quantities_in_one_warehouse(self, room):
        q, ordering = cm.Variable(3), room**2 * np.array([8.0, 2.5, 30.0])
        value = least_power_sum(ordering, -1, room)
        assert_value(cm.Minimize(ordering @ cm.inv_pos(q)), [cm.sum(q) <= room], value)

    @cases("bits", [1.0, 1e6, 1e10])
    def test_link_capacities_of_least_delay(self, bits):
        capacity, flow = cm.Variable(4), bits * np.array([1.0, 4.0, 2.5, 0.3])
        delay = flow @ cm.inv_pos(capacity - flow)
        value = least_power_sum(flow, -1, 10 * bits - flow.sum())
        assert_value(cm.Minimize(delay), [cm.sum(capacity) <= 10 * bits], value)

    @cases(("arrivals", "seconds"), [(2.0, 1.0), (3e6, 1e-6), (2e-6, 6e5)])
    def test_service_rate_for_a_waiting_time(self, arrivals, seconds):
        rate = cm.Variable()
        rules = [cm.inv_pos(rate - arrivals) <= seconds]
        assert_value(cm.Minimize(rate), rules, arrivals + 1 / seconds)

    @cases("watts", [1.0, 1e6, 2e9])
    def test_generation_over_lossy_lines(self, watts):
        sent, loss = cm.Variable(3), np.array([0.02, 0.05, 0.08]) / watts
        joint = 1 / np.sum(1 / loss)
        rules = [cm.sum(sent) - loss @ cm.square(sent) >= watts]
        value = 2 * watts / (1 + np.sqrt(1 - 4 * joint * watts))
        assert_value(cm.Minimize(cm.sum(sent)), rules, value)

    @cases("share", [0.99, 1.01])
    @cases("limit", [1.0, 4e8])
    def test_a_load_near_the_limit_of_a_line(self, limit, share):
        sent = cm.Variable()
        rules = [sent - cm.square(sent) / (4 * limit) >= share * limit]
        assert_value_if(share < 1, cm.Minimize(sent), rules, 1.8 * limit)

    @cases("dollars", [1.0, 5e7, 3e10])
    def test_an_order_split_between_venues(self, dollars):
        x, impact = cm.Variable(4), 0.02 / np.sqrt(dollars * np.array([20, 90, 5, 300]))
        value = least_power_sum(impact, 1.5, dollars)
        assert_value(cm.Minimize(impact @ cm.abs(x) ** 1.5), [cm.sum(x) == dollars], value)

    @cases("dollars", [100.0, 1e8, 1e11])
    def test_trades_against_spread_and_impact(self, dollars):
        rng, x = np.random.default_rng(0), cm.Variable(40)
        alpha, impact = rng.normal(0, 2e-3, 40), 0.02 / np.sqrt(dollars * rng.lognormal(0, 1, 40))
        gain = alpha @ x - 5e-4 * cm.norm1(x) - impact @ cm.abs(x) ** 1.5
        edge = np.maximum(np.abs(alpha) - 5e-4, 0)
        assert_value(cm.Maximize(gain), [], np.sum(4 * edge**3 / (27 * impact**2)))


class TestTransport:
    @cases(("decay", "mass"), [(0.8, 1.0), (0.1, 1.0), (0.01, 1.0), (0.3, 1e-12)])
    def test_piles_with_geometric_tails(self, decay, mass):
        sites = np.arange(25)
        supply, demand = (decay ** np.abs(sites - peak) for peak in (4, 17))
        supply, demand = mass * supply / supply.sum(), mass * demand / demand.sum()
        plan = cm.Variable((25, 25), nonneg=True)
        cost = cm.sum(cm.multiply(np.abs(sites[:, None] - sites), plan))
        rules = [cm.sum(plan, axis=1) == supply, cm.sum(plan, axis=0) == demand]
        assert_value(cm.Minimize(cost), rules, np.abs(np.cumsum(supply - demand)).sum())

    @cases("least", [0.1, 1e-15])
    def test_entropic_plan(self, least):
        """A plan of the form u[i] * exp(-C[i, j]) * v[j] is the best one for its own margins."""
        sites, plan = np.arange(8), cm.Variable((8, 8))
        C, u = np.abs(sites[:, None] - sites) / 4, np.geomspace(1, least, 8)
        best = u[:, None] * np.exp(-C) * np.roll(u, 3)
        rules = [cm.sum(plan, axis=axis) == best.sum(axis=axis) for axis in (0, 1)]
        cost = cm.sum(cm.multiply(C, plan) - cm.entr(plan))
        assert_value(cm.Minimize(cost), rules, np.sum(best * (C + np.log(best))))


class TestPowerFlowAndControl:
    @cases(("buses", "volts", "ohms"), [(4, 1.0, 0.02), (25, 1.0, 1e-4), (10, 750.0, 0.03)])
    def test_relaxed_power_flow_on_a_direct_current_line(self, buses, volts, ohms):
        """The relaxation is exact on a radial network whose voltages have no upper bounds."""
        currents = volts * np.linspace(1, 0.2, buses - 1)
        v = volts - ohms * np.append(0, np.cumsum(currents))
        incidence = np.diff(np.eye(buses), axis=0)
        G, W = incidence.T @ incidence / ohms, cm.Variable((buses, buses), PSD=True)
        injected, wanted = cm.sum(cm.multiply(G, W), axis=1), v * (G @ v)
        rules = [W[0, 0] == volts**2, injected[1:] == wanted[1:]]
        assert_value(cm.Minimize(injected[0]), rules, wanted[0])

    @cases(("volts", "amperes"), [(1.0, 1.0), (11e3, 200.0), (4e5, 1500.0)])
    def test_branch_flow_on_a_feeder(self, volts, amperes):
        n, z = 6, (0.006 + 0.01j) * volts / amperes
        current = amperes * (0.9 - 0.3j) * np.linspace(1, 0.3, n)
        V = volts - z * np.append(0, np.cumsum(current))
        load = V[1:] * np.conj(current - np.append(current[1:], 0))
        P, Q, square, v = cm.Variable(n), cm.Variable(n), cm.Variable(n), cm.Variable(n + 1)
        onward = np.eye(n, k=1)
        rules = [
            v[0] == volts**2,
            P - z.real * square - onward @ P == load.real,
            Q - z.imag * square - onward @ Q == load.imag,
            cm.diff(v) == abs(z) ** 2 * square - 2 * (z.real * P + z.imag * Q),
            cm.quad_over_lin(cm.vstack([P, Q]), v[:-1], axis=0) <= square,
        ]
        assert_value(cm.Minimize(cm.sum(square)), rules, np.sum(np.abs(current) ** 2))

    @cases(
        ("kg", "stiffness", "damping"),
        [(1, 1, 0.3), (1, 1, 1e-3), (400, 3e4, 0.05), (1e-9, 10, 0.01)],
    )
    def test_resonance_peak_by_the_bounded_real_lemma(self, kg, stiffness, damping):
        frequency = np.sqrt(stiffness / kg)
        A = np.array([[0, 1], [-(frequency**2), -2 * damping * frequency]])
        B, C = np.array([[0], [1 / kg]]), np.array([[1.0, 0]])
        P, square = cm.Variable((2, 2), symmetric=True), cm.Variable((1, 1))
        lemma = cm.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -square]]) << 0
        value = 1 / (4 * stiffness**2 * damping**2 * (1 - damping**2))
        assert_value(cm.Minimize(square[0, 0]), [lemma], value)

    @cases(("inertia", "effort"), [(1.0, 1.0), (4e4, 1e-2), (1e-6, 1e3)])
    def test_riccati_inequality_for_attitude_control(self, inertia, effort):
        A, B = np.eye(2, k=1), np.array([[0], [1 / inertia]])
        P, R = cm.Variable((2, 2), symmetric=True), np.array([[effort]])
        riccati = cm.bmat([[A.T @ P + P @ A + np.eye(2), P @ B], [B.T @ P, R]]) >> 0
        cross = inertia * np.sqrt(effort)
        value = (1 + cross) * np.sqrt(1 + 2 * cross)
        assert_value(cm.Maximize(cm.trace(P)), [riccati], value)


class TestTrendFilters:
    @staticmethod
    def detrended_walk(n, order):
        """Return a walk less its polynomial fit, and the `z` for which that is ``D.T @ z``."""
        walk = np.cumsum(np.random.default_rng(n).normal(0, 2, n))
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, n), order))[0]
        residual = z = walk - basis @ (basis.T @ walk)
        for _ in range(order):
            z = -np.cumsum(z)[:-1]
        return residual, z

    @cases(("n", "order"), [(30, 2), (3000, 1), (3000, 2), (600, 3)])
    def test_a_heavy_weight_leaves_a_polynomial(self, n, order):
        (residual, z), x = self.detrended_walk(n, order), cm.Variable(n)
        weight = 2 * np.abs(z).max()
        cost = cm.sum_squares(x - (400 + residual)) / 2 + weight * cm.norm1(cm.diff(x, order))
        assert_value(cm.Minimize(cost), [], residual @ residual / 2)

    @cases("n", [30, 1500, 4000])
    def test_a_trend_with_one_kink(self, n):
        (residual, z), x = self.detrended_walk(n, 2), cm.Variable(n)
        kink, bend = np.argmax(np.abs(z)), 50 / n
        trend = 400 + np.sign(z[kink]) * bend * np.maximum(np.arange(n) - kink - 1, 0)
        cost = cm.sum_squares(x - (trend + residual)) / 2 + abs(z[kink]) * cm.norm1(cm.diff(x, 2))
        assert_value(cm.Minimize(cost), [], residual @ residual / 2 + abs(z[kink]) * bend)


class TestEllipsoidsAndDesigns:
    @cases("thickness", [0.3, 1e-3, 1e-5])
    def test_smallest_ellipsoid_about_a_tilted_plate(self, thickness):
        half = np.array([2.0, 0.5, thickness])
        tips = np.vstack([np.diag(half), -np.diag(half)]) @ rotation(3) + [1, 2, 3]
        A, b = cm.Variable((3, 3), PSD=True), cm.Variable(3)
        rules = [cm.norm(A @ tip + b) <= 1 for tip in tips]
        assert_value(cm.Maximize(cm.log_det(A)), rules, -np.log(half).sum())

    @cases("height", [0.5, 1e-4, 1e-7])
    def test_largest_ellipse_in_a_sliver(self, height):
        """Steiner's ellipse covers pi / sqrt(27) of a triangle."""
        normals = np.array([[0, -1], [-height, 1], [height, 2]])  # to (0, 0), (3, 0), (1, height)
        B, d = cm.Variable((2, 2), PSD=True), cm.Variable(2)
        rules = [cm.norm(normals @ B, axis=1) + normals @ d <= [0, 0, 3 * height]]
        assert_value(cm.Maximize(cm.log_det(B)), rules, np.log(1.5 * height / np.sqrt(27)))

    @cases("deviations", [(1, 2, 0.7), (3e4, 2, 1e-6)])
    def test_precision_matrix_of_mixed_measurements(self, deviations):
        correlation = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
        S, X = correlation * np.outer(deviations, deviations), cm.Variable((3, 3), PSD=True)
        value = -np.linalg.slogdet(S)[1] - 3
        assert_value(cm.Maximize(cm.log_det(X) - cm.trace(S @ X)), [], value)

    @cases(("low", "high"), [(-1, 1), (0, 5000), (300, 900), (0, 1e-4)])
    def test_d_optimal_design_for_a_cubic(self, low, high):
        """It has equal weights at the ends and at the turning points of Legendre's cubic."""
        support = np.array([-1, -np.sqrt(0.2), np.sqrt(0.2), 1])
        settings = low + (high - low) * (np.append(support, np.linspace(-0.9, 0.9, 20)) + 1) / 2
        V, w = np.vander(settings, 4), cm.Variable(24, nonneg=True)
        gaps = np.subtract.outer(settings[:4], settings[:4])[np.tril_indices(4, -1)]
        value = 2 * np.log(gaps).sum() - 4 * np.log(4)
        assert_value(cm.Maximize(cm.log_det(V.T @ cm.diag(w) @ V)), [cm.sum(w) == 1], value)

    @cases("span", [2.0, 1e5, 1e-5])
    def test_design_for_the_curvature_of_a_parabola(self, span):
        """The weights 1/4, 1/2 and 1/4 at the ends and the middle are best."""
        V, w = np.vander(np.linspace(0, span, 11), 3), cm.Variable(11, nonneg=True)
        variance = cm.matrix_frac(np.eye(3)[0], V.T @ cm.diag(w) @ V)
        assert_value(cm.Minimize(variance), [cm.sum(w) == 1], 64 / span**4)


class TestNarrowMargins:
    @cases("gap", [0.5, 1e-3, 1e-5])
    def test_clearance_between_two_balls(self, gap):
        x, y, centre = cm.Variable(3), cm.Variable(3), (3 + gap) * rotation(3)[0]
        rules = [cm.norm(x) <= 1, cm.norm(y - centre) <= 2]
        assert_value(cm.Minimize(cm.norm(x - y)), rules, gap)

    @cases("gap", [0.5, 1e-3, 1e-5])
    def test_squared_clearance_between_a_cube_and_a_wall(self, gap):
        x, y, normal = cm.Variable(3), cm.Variable(3), rotation(3)[0]
        rules = [cm.abs(x) <= 1, normal @ y >= np.abs(normal).sum() + gap]
        assert_value(cm.Minimize(cm.sum_squares(x - y)), rules, gap**2)

    @cases("margin", [0.1, -0.1, 1e-5, -1e-5])
    def test_docking_on_an_energy_budget(self, margin):
        thrust = cm.Variable(20)
        reach, target = np.vstack([np.arange(20, 0, -1) - 0.5, np.ones(20)]), np.array([500.0, 0])
        least = np.linalg.lstsq(reach, target, rcond=None)[0]
        room = margin * (least @ least)
        rules = [reach @ thrust == target, cm.sum_squares(thrust) <= least @ least + room]
        freedom = np.linalg.norm(scipy.linalg.null_space(reach)[0])
        value = least[0] + freedom * np.sqrt(abs(room))
        assert_value_if(margin > 0, cm.Maximize(thrust[0]), rules, value)

    @cases("margin", [0.1, -0.1, 1e-5, -1e-5])
    def test_an_entropy_near_the_greatest(self, margin):
        p = cm.Variable(6)
        rules = [cm.sum(p) == 1, cm.sum(cm.entr(p)) >= np.log(6) - margin]
        assert_value_if(margin > 0, cm.Minimize(1), rules, 1)

    @cases("margin", [0.1, -0.1, 1e-5, -1e-5])
    def test_correlations_near_the_most_negative(self, margin):
        X, apart = cm.Variable((4, 4), PSD=True), np.triu_indices(4, 1)
        rules = [cm.diag(X) == 1, X[apart] <= -1 / 3 + margin]
        assert_value_if(margin > 0, cm.Maximize(cm.sum(X[apart])), rules, 6 * margin - 2)
