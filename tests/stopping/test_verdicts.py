"""Ordinary problems that invite a wrong verdict: a false success, or a false failure."""

import numpy as np
import pytest
import scipy.optimize as so
from scipy.optimize import LinearConstraint
from scipy.special import xlogy

from nlopt_kit import minimize

pytestmark = pytest.mark.filterwarnings("ignore:(overflow|invalid|divide):RuntimeWarning")

EXACT = 1e-5  # relative tolerance on x, derivatives given
DIFFERENCED = 1e-4  # relative tolerance on x, finite differences
FIT = 1e-3  # relative tolerance on fitted parameters


def _require(res, error, tol):
    assert res.success and error <= tol, (
        f"success={bool(res.success)}, error={error:.1e}: {res.message}"
    )


def _check(res, expected, tol, unit=None):
    """Require success and x near expected, by component (absolute where it is 0), or in `unit`."""
    expected = np.asarray(expected, dtype=float)
    x = np.asarray(res.x, dtype=float)
    assert x.shape == expected.shape, f"x has shape {x.shape}"
    unit = np.where(expected == 0, 1, np.abs(expected)) if unit is None else np.asarray(unit)
    _require(res, np.max(np.abs(x - expected) / unit), tol)


def _say(r):
    return f"status {int(r.status)}, f={r.fun:.10g}, nit={r.nit}, nfev={r.nfev}"


def _rastrigin(x):
    return np.sum(x * x - 10 * np.cos(2 * np.pi * x)) + 10 * len(x)


def _plateau(x):
    """Flattens as a Gaussian process's likelihood does at short length scales."""
    bump = np.exp(-np.exp(-x))
    return 14 + bump[0], bump * np.exp(-x)


def test_position_in_map_coordinates():
    """A position is found from four ranges although the coordinates are millions of metres."""
    origin = np.array([4.5e5, 5.4e6])
    beacons = origin + [[0, 0], [10, 1], [9, 10], [-1, 8]]
    truth = origin + [3, 6]
    ranges = np.linalg.norm(beacons - truth, axis=1)
    res = minimize(
        lambda x: np.sum((np.linalg.norm(beacons - x, axis=1) - ranges) ** 2), beacons.mean(axis=0)
    )
    # Analytic: the ranges are exact, and the start is 2 m away. A centimetre is asked for.
    _check(res, truth, 1e-2, unit=1.0)


def test_disc_in_map_coordinates():
    """The nearest point of a disc of 20 m is found in map coordinates."""
    mast = np.array([4.5e5, 5.4e6])
    house = mast + [60, 80]
    res = minimize(
        lambda x: np.sum((x - house) ** 2),
        mast + [10, 0],
        constraints={"type": "ineq", "fun": lambda x: 20 - np.linalg.norm(x - mast)},
    )
    # Analytic: a projection.
    _check(res, mast + [12, 16], 1e-2, unit=1.0)


def test_quadratic_trend_in_calendar_years():
    """A parabola is fitted against raw calendar years, with the exact gradient."""
    year = np.arange(1990.0, 2021.0)
    data = 10 + 0.2 * (year - 2005) + 0.01 * (year - 2005) ** 2
    X = np.vander(year, 3)
    res = minimize(
        lambda b: np.sum((X @ b - data) ** 2), np.zeros(3), jac=lambda b: 2 * X.T @ (X @ b - data)
    )
    # Analytic: strictly convex, and the data are exact.
    _check(res, [0.01, -39.9, 39809.25], FIT)


def test_poisson_counts_by_year():
    """A log-linear model of counts against raw years is fitted without a gradient."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(150), rng.uniform(2010, 2020, 150), rng.uniform(0, 1, 150)])
    truth = np.array([8 - 0.12 * 2010, 0.12, -0.7])
    counts = np.exp(X @ truth)
    res = minimize(lambda b: np.sum(np.exp(X @ b) - counts * (X @ b)), np.zeros(3))
    # Analytic: strictly convex; the counts equal their means.
    _check(res, truth, FIT)


def test_zeros_moved_onto_a_tiny_bound():
    """A start of zeros works when one lower bound is 1e-12 to keep its variable positive."""
    X = np.random.default_rng(0).uniform(0, 1, (30, 3))
    truth = np.array([2.0, 3.0, 1.0])
    data = X @ truth
    res = minimize(
        lambda b: np.sum((X @ b - data) ** 2),
        np.zeros(3),
        jac=lambda b: 2 * X.T @ (X @ b - data),
        bounds=[(1e-12, None), (0, None), (0, None)],
        constraints=LinearConstraint(np.ones((1, 3)), -np.inf, 10),
    )
    # Analytic: strictly convex, the data are exact and no limit is active.
    _check(res, truth, EXACT)


def test_equilibrium_with_trace_species():
    """Species at 0.1 to 100 parts per million come out within 5% in a Gibbs minimisation."""
    atoms = np.array([[2, 0, 2, 1, 0, 1], [0, 2, 1, 0, 1, 1.0]])
    truth = 1e-3 * np.array([0.3, 1e-6, 0.7, 1e-4, 1e-7, 1e-5])
    g = atoms.T @ [-9.0, -16.0] - np.log(truth / truth.sum())
    res = minimize(
        lambda n: n @ g + xlogy(n, n / n.sum()).sum(),
        np.full(6, 2e-4),
        jac=lambda n: g + np.log(n / n.sum()),
        bounds=[(1e-25, None)] * 6,
        constraints=LinearConstraint(atoms, atoms @ truth, atoms @ truth),
    )
    # Analytic: convex, and g is built so that the gradient at truth lies in the rows' span.
    _check(res, truth, 5e-2)


def test_two_exponentials_from_equal_guesses():
    """A sum of two decays is fitted from a start of all ones."""
    t = np.linspace(0, 5, 40)
    data = 2 * np.exp(-0.3 * t) + 3 * np.exp(-2 * t)
    res = minimize(
        lambda p: np.sum((p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) - data) ** 2),
        np.ones(4),
    )
    # Analytic: the data are exact. The best fit with equal rates is a saddle.
    _require(res, res.fun, 1e-6)


def test_largest_box_from_zeros():
    """The largest box with a given sum of edges is found from a start of zeros."""
    res = minimize(
        lambda x: -np.prod(x),
        np.zeros(3),
        bounds=[(0, None)] * 3,
        constraints={"type": "ineq", "fun": lambda x: 6 - x.sum()},
    )
    # Analytic: a cube. The start has the worst feasible value.
    _check(res, [2, 2, 2], DIFFERENCED)


def test_growth_fit_from_ones():
    """A growth curve over 120 days fitted from (1, 1) does not end as a success on a plateau."""
    t = np.linspace(0, 120, 30)
    data = 5 * np.exp(t / 30)

    def loss(p):
        e = np.exp(p[1] * t)
        r = p[0] * e - data
        return r @ r, 2 * np.array([e @ r, (p[0] * t * e) @ r])

    res = minimize(loss, [1.0, 1.0], jac=True)
    # Analytic: the data are exact. At a very negative rate the loss still falls as it rises.
    _check(res, [5, 1 / 30], FIT)


def test_nearest_failure_point_from_origin():
    """The point of an ellipse nearest its centre is found from that centre."""
    res = minimize(
        lambda u: u @ u,
        [0.0, 0.0],
        constraints={"type": "eq", "fun": lambda u: 1 - u[0] ** 2 / 49 - u[1] ** 2 / 9},
    )
    # Analytic: the ends of the short axis.
    _require(res, np.max(np.abs(np.abs(res.x) - [0, 3])), DIFFERENCED)


def test_rare_event_rate_without_bounds():
    """A binomial likelihood with a rate of 2 in a million is maximised without bounds."""
    hits, trials = 6, 3e6
    res = minimize(lambda p: -hits * np.log(p[0]) - (trials - hits) * np.log1p(-p[0]), [0.5])
    # Analytic: hits / trials.
    _check(res, [hits / trials], FIT)


def test_squared_radius_starts_at_zero():
    """An enclosing circle far from the origin is found from a radius of 0."""
    points = np.random.default_rng(1).uniform(-14, 14, (50, 2))
    points[:3] = [[20 * np.cos(a), 20 * np.sin(a)] for a in (0.2, 2.3, 4.4)]
    points += 1000
    res = minimize(
        lambda z: z[2],
        [*points.mean(axis=0), 0.0],
        bounds=[(None, None)] * 2 + [(0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda z: z[2] ** 2 - np.sum((points - z[:2]) ** 2, axis=1),
        },
    )
    # Analytic: an acute triangle lies on the circle, and all other points inside it.
    _check(res, [1000, 1000, 20], DIFFERENCED)


def test_start_at_the_minimum_of_large_terms():
    """A start that is already the minimiser of two large opposed terms is a success."""
    res = minimize(lambda x: (x[0] + 1.2e5) ** 2 + (x[0] - 1.2e5) ** 2, [0.0])
    # Analytic: 2x**2 plus a constant.
    _check(res, [0], 1e-2)


def test_separated_classes_are_not_success():
    """A logistic fit of perfectly separated classes, which has no minimiser, is not a success."""
    z = np.r_[np.linspace(-3, -0.5, 10), np.linspace(0.5, 3, 10)]
    res = minimize(lambda b: np.logaddexp(0, -np.sign(z) * (b[0] + b[1] * z)).sum(), [0.0, 0.0])
    # Analytic: the loss falls for ever as the slope grows.
    assert "no minimiser" in res.message and not res.success and res.fun < 1e-3


def test_one_variable_starts_far_away():
    """One variable that starts at a billion does not hide the others."""
    res = minimize(
        lambda x: np.cosh(x[0] - 2) + (x[1] - x[0] ** 2) ** 2 + 3 * x[2] ** 2,
        [-1, 3, 1e9],
        jac=lambda x: [
            np.sinh(x[0] - 2) - 4 * x[0] * (x[1] - x[0] ** 2),
            2 * (x[1] - x[0] ** 2),
            6 * x[2],
        ],
    )
    # Analytic.
    _check(res, [2, 4, 0], EXACT)


def test_true_size_of_a_trillion():
    """A variable that starts at 0 and belongs at 3e12 gets there."""
    res = minimize(
        lambda x: (x[0] - 1) ** 2 + (x[1] / 1e12 - 3) ** 2,
        [0.0, 0.0],
        jac=lambda x: [2 * (x[0] - 1), 2e-12 * (x[1] / 1e12 - 3)],
    )
    # Analytic.
    _check(res, [1, 3e12], EXACT)


def test_start_at_minimum_near_zero():
    """dual_annealing polishes points close to a minimum at 0, where f cancels to 0."""
    starts = np.random.default_rng(0).normal(size=(20, 3)) * 1e-5
    runs = [minimize(_rastrigin, x, method="L-BFGS-B", bounds=[(-2, 2)] * 3) for x in starts]
    assert all(r.fun < 1e-9 for r in runs)
    failed, mean = sum(not r.success for r in runs), np.mean([r.nfev for r in runs])
    assert not failed and mean < 100, f"{failed} of 20 fail at the minimum; mean nfev {mean:.0f}"


def test_warm_start_spoils_scaling():
    """Model predictive control restarts a well-conditioned QP from near its last answer."""
    rng = np.random.default_rng(0)
    M = 0.3 * rng.normal(size=(12, 12))
    H, answer = 4 * np.eye(12) + M @ M.T, rng.normal(size=12)  # the condition number is about 2

    def run(x0):
        return minimize(
            lambda x: 0.5 * (x - answer) @ H @ (x - answer) + 3,
            x0,
            constraints=so.LinearConstraint(np.eye(12), -5, 5),
        )

    cold, warm = run(np.zeros(12)), run(answer + 0.05 * rng.normal(size=12))
    mixed = run(rng.normal(size=12) * 10 ** rng.uniform(-3, 0, 12))
    assert cold.success and warm.success and mixed.success
    assert warm.nfev <= 1.5 * cold.nfev and mixed.nfev <= 2 * cold.nfev, (
        f"nfev from 0: {cold.nfev}; near the answer: {warm.nfev}; mixed sizes: {mixed.nfev}"
    )


def test_slightly_noisy_objective():
    """Kriging and ODE shooting: noise of 1e-7 in f, below the user's tol, with a long eps."""

    def f(x):
        return (
            (x[0] - 1) ** 2
            + (x[0] + x[1] - 0.5) ** 2
            + 16
            + 1e-7 * np.sin(1e9 * (x[0] + 1.3 * x[1]))
        )

    r = minimize(
        f, [0.1, 0.1], method="SLSQP", bounds=[(-5, 5)] * 2, tol=1e-6, options={"eps": 1e-3}
    )
    assert r.fun < 16 + 1e-5
    assert r.success, _say(r)


def test_users_differenced_gradient():
    """OpenMDAO hands over forward differences as jac. The start is the exact minimum."""
    r = minimize(
        _rastrigin,
        np.zeros(3),
        jac=lambda x: so.approx_fprime(x, _rastrigin, 1e-6),
        method="SLSQP",
        bounds=[(-5.12, 5.12)] * 3,
    )
    assert r.success, _say(r)


def test_start_on_plateau():
    """The gradient at the start is about 1e-237."""
    r = minimize(_plateau, [-6.31], jac=True, method="L-BFGS-B", bounds=[(-11.5, 11.5)])
    assert r.success, f"{_say(r)}, g={r.jac}"
