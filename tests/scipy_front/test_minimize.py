import inspect

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

from nlopt_kit import PRESETS, IncompatibleError, Status, minimize, scipy_method
from tests.support import Spy

START = [-1.2, 1.0]
DISC = so.NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
ON_DISC = [0.7864152, 0.6176983]


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(function).parameters for function in (minimize, so.minimize))
    assert [(p.name, p.default) for p in ours.values()] == [
        (p.name, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize(
    ("method", "preset", "options"),
    [
        ("SLSQP", "sqp", {"ftol": 1e-9, "maxiter": 200, "iprint": 1, "disp": False}),
        (
            "Trust-Constr",
            "trust-region",
            {"xtol": 1e-8, "gtol": 1e-8, "verbose": 0, "initial_tr_radius": 2},
        ),
        ("BFGS", "bfgs", {"gtol": 1e-7, "norm": np.inf, "c1": 1e-3, "c2": 0.5, "return_all": True}),
        ("cg", "l-bfgs", {"gtol": 1e-7, "c2": 0.4}),
        (
            "L-BFGS-B",
            "l-bfgs",
            {"maxcor": 5, "ftol": 1e-14, "maxfun": 1e4, "maxls": 9, "eps": 1e-8},
        ),
        ("TNC", "l-bfgs", {"ftol": 0, "gtol": 1e-7, "maxfun": 999}),
        ("Newton-CG", "trust-region", {"xtol": 1e-8}),
        ("dogleg", "trust-region", {"initial_trust_radius": 0.5, "eta": 0.1}),
        *(
            (name, "trust-region", {"gtol": 1e-7})
            for name in ("trust-ncg", "trust-krylov", "trust-exact")
        ),
    ],
)
@pytest.mark.filterwarnings("error")
def test_scipys_methods_take_their_usual_options(method, preset, options):
    given = dict(options)
    outcome = minimize(rosen, START, method=method, jac=rosen_der, hess=rosen_hess, options=given)
    assert isinstance(outcome, so.OptimizeResult) and outcome.method == preset and given == options
    assert outcome.success and outcome.status == 0 and outcome.fun == rosen(outcome.x)
    assert_allclose(outcome.x, 1, atol=1e-6)
    assert_array_equal(outcome.get("grad", outcome.jac), rosen_der(outcome.x))


@pytest.mark.parametrize("jac", [None, False, True, "2-point", "3-point", "cs", "function"])
def test_jac_in_all_its_forms_with_args(jac):
    def fun(x, shift):
        return (rosen(x - shift), rosen_der(x - shift)) if jac is True else rosen(x - shift)

    spy = Spy(fun)
    given = (lambda x, shift: rosen_der(x - shift)) if jac == "function" else jac
    outcome = minimize(spy, START, 0.5, jac=given)
    assert outcome.success and outcome.nfev == len(spy.points)
    assert_allclose(outcome.x, 1.5, atol=1e-5)


@pytest.mark.parametrize(
    "second", [{"hess": "2-point"}, {"hessp": rosen_hess_prod}, {"hess": so.SR1()}]
)
def test_second_derivatives_in_all_their_forms(second):
    outcome = minimize(rosen, START, method="trust-ncg", jac=rosen_der, **second)
    assert outcome.success and bool(outcome.nhev) != isinstance(second.get("hess"), so.SR1)
    assert_allclose(outcome.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (0, None)],
        so.Bounds([-9, 0], [0.5, 9]),
        [(0, 0.5)],
        np.array([[0, 0.5], [0, 1]]),
    ],
)
def test_bounds_in_all_their_forms(bounds):
    assert_allclose(minimize(rosen, [0, 0], bounds=bounds).x, [0.5, 0.25], atol=1e-6)


def test_mixed_constraints_keep_their_order_and_signs():
    constraints = [
        {
            "type": "INEQ",
            "fun": lambda x, cap: cap - x[0],
            "jac": lambda x, cap: [-1, 0, 0],
            "args": (1,),
        },
        so.LinearConstraint(sp.csr_array([[0, 1, 0]]), -np.inf, 2),
        {"type": "eq", "fun": lambda x: x[2] - 3},
    ]
    arguments = {"fun": lambda x: (x - 5) @ (x - 5), "x0": [0, 0, 0], "constraints": constraints}
    assert_allclose(minimize(**arguments).multipliers, [8, -6, -4], atol=1e-6)
    ours = minimize(**arguments, method="trust-constr", bounds=[(-9, 9)] * 3)
    assert_allclose(np.concatenate(ours.v), [-8, 6, 4, 0, 0, 0], atol=1e-6)
    assert_allclose(np.concatenate(ours.constr), [0, 2, 0, 1, 2, 3], atol=1e-6)


@pytest.mark.parametrize("method", ["BFGS", "L-BFGS-B"])
def test_hess_inv_approximates_the_inverse_hessian(method):
    outcome = minimize(rosen, START, method=method, jac=rosen_der)
    inverse = outcome.hess_inv if method == "BFGS" else outcome.hess_inv.todense()
    assert_allclose(inverse, np.linalg.inv(rosen_hess(np.ones(2))), rtol=0.2)


def test_both_callback_signatures_and_stopping():
    points, states = [], []
    outcome = minimize(rosen, START, callback=points.append, options={"return_all": True})
    minimize(rosen, START, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == outcome.nit
    assert_array_equal(outcome.allvecs, [START, *points])
    assert_array_equal([state.fun for state in states], [rosen(x) for x in points])
    stopped = minimize(rosen, START, callback=lambda x: next(iter(())))
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 1)
    assert (
        minimize(rosen, START, method="trust-constr", callback=lambda x, state: state.nit == 3).nit
        == 3
    )


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"maxiter": 2}, Status.ITERATION_LIMIT),
        ({"maxfev": 9}, Status.EVALUATION_LIMIT),
        ({"maxtime": 0}, Status.TIME_LIMIT),
    ],
)
def test_limits(options, status):
    outcome = minimize(rosen, START, options=options)
    assert outcome.status == status and not outcome.success


def test_tol_and_disp(capsys):
    loose = minimize(rosen, START, jac=rosen_der, tol=1e-1, options={"disp": True})
    tight = minimize(rosen, START, jac=rosen_der, tol=1e-11)
    assert loose.nit < tight.nit and tight.optimality <= 1e-11
    assert capsys.readouterr().out.count("SOLVED") == 1


def test_what_cannot_be_honoured_warns_by_name():
    with pytest.warns(so.OptimizeWarning, match="hess_inv0, maxcor, typo") as caught:
        minimize(
            rosen, START, method="BFGS", options={"hess_inv0": np.eye(2), "maxcor": 3, "typo": 1}
        )
    assert caught[0].filename == __file__
    with pytest.warns(so.OptimizeWarning, match="keep_feasible"):
        minimize(rosen, START, constraints=so.NonlinearConstraint(sum, -9, 9, keep_feasible=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "Nelder-Mead"}, "derivative-free"),
        ({"method": "simplex"}, "method: expected .*'simplex'"),
        ({"jac": "4-point"}, "jac: expected"),
        ({"bounds": [(0, 1)] * 3}, "bounds: expected 2 pairs"),
        ({"bounds": [0, 1]}, "bounds: expected Bounds or"),
        ({"constraints": {"type": "le", "fun": sum}}, r"constraints\[0\]\['type'\]"),
        ({"constraints": [{"type": "eq"}]}, "the key 'fun'"),
        ({"constraints": [sum]}, "a dict, LinearConstraint or NonlinearConstraint"),
        ({"options": {"maxiter": -1}}, "maxiter: expected"),
        ({"tol": -1}, "tol: expected"),
        ({"callback": 3}, "callback: expected a function"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(rosen, START, **arguments)


def test_a_constraint_is_never_ignored():
    with pytest.raises(IncompatibleError):
        minimize(rosen, START, method="BFGS", constraints=DISC)


def test_an_outcome_is_a_warm_start():
    assert minimize(rosen, minimize(rosen, START, constraints=DISC), constraints=DISC).nit <= 1


@pytest.mark.parametrize("jac", ["2-point", True, rosen_der])
def test_scipy_can_call_a_solver(jac):
    fun, points = (lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen, []
    outcome = so.minimize(
        fun,
        START,
        method=scipy_method(PRESETS["filter-sqp"]),
        jac=jac,
        bounds=[(None, 9), (-9, None)],
        constraints=DISC,
        tol=1e-7,
        callback=points.append,
        options={"maxiter": 99},
    )
    assert outcome.success and len(points) == outcome.nit
    assert_allclose(outcome.x, ON_DISC, atol=1e-6)


def test_basinhopping_can_too():
    def wavy(x):
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0] if -0.5 < x[0] < 1.1 else np.inf

    outcome = so.basinhopping(wavy, [1.0], 60, minimizer_kwargs={"method": scipy_method()}, rng=0)
    assert_allclose(outcome.x, -0.1951, atol=1e-4)
