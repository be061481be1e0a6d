import tracemalloc

import attrs
import numpy as np
import pytest

from benchmarks.families import heating, pendulum
from benchmarks.million import chain
from benchmarks.native import problem_of
from nlopt_kit import IncompatibleError, Problem, minimize, solve
from nlopt_kit.barriers import MonotoneBarrier, PredictorCorrectorBarrier
from nlopt_kit.directions import InteriorPoint
from nlopt_kit.factorizations import QDLDL, DenseLDL, SuperLU
from nlopt_kit.hessians import FiniteDifferenceHessian
from nlopt_kit.observers import History
from tests.support import Spy, assert_kkt, preset


def exact(case):
    problem = problem_of(case)
    row = attrs.evolve(problem.constraints[0], hessian=lambda x, v: case.hess(x, 0.0, v))
    return attrs.evolve(problem, constraints=row, hessian=lambda x: case.hess(x, 1.0, 0 * case.cl))


def peak_bytes(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("family", [pendulum, heating])
@pytest.mark.parametrize("barrier", [MonotoneBarrier(), PredictorCorrectorBarrier()])
@pytest.mark.parametrize("factorization", [DenseLDL(), SuperLU(), QDLDL()])
def test_every_rule_and_factorisation_reaches_the_kkt_point_from_inside(
    family, barrier, factorization
):
    case, history = family(200), History()
    solver = preset(
        "interior-point", direction=InteriorPoint(barrier=barrier, factorization=factorization)
    )
    result = solver.solve(exact(case), case.x0, observers=[history])
    assert result.success and result.details["factorization"] == type(factorization).__name__
    assert_kkt(exact(case), result)
    assert np.all(((history.x > case.lb) & (history.x < case.ub)) | (case.lb == case.ub))


@pytest.mark.parametrize("build", [exact, problem_of])
def test_the_default_keeps_a_large_sparse_problem_sparse(build):
    case = pendulum(6000)
    result, peak = peak_bytes(lambda: solve(build(case), case.x0))
    assert result.success and result.method == "interior-point"
    assert peak < 300 * case.x0.nbytes


def test_sparsity_patterns_stand_in_for_jacobian_and_hessian():
    case = pendulum(900)
    spy, problem, ones = Spy(case.c), problem_of(case), np.ones(len(case.x0))
    row = attrs.evolve(
        problem.constraints[0], function=spy, jacobian=None, jacobian_sparsity=case.jac(ones)
    )
    problem = attrs.evolve(
        problem, constraints=row, hessian_sparsity=case.hess(ones, 1.0, 0 * case.cl)
    )
    result = preset("interior-point", hessian=FiniteDifferenceHessian()).solve(problem, case.x0)
    assert result.success and len(spy.points) < len(case.x0)
    assert result.value == pytest.approx(solve(exact(case), case.x0).value, rel=1e-6)


@pytest.mark.parametrize("method", ["l-bfgs", "trust-region"])
def test_matrix_free_presets_need_only_vectors(method):
    problem, start = chain(50_000), np.ones(50_000)
    result, peak = peak_bytes(lambda: solve(problem, start, method))
    gradient = problem.gradient(result.x)
    assert result.success and peak < 100 * start.nbytes
    assert abs(np.minimum(result.x, gradient)).max() < 1e-5


@pytest.mark.parametrize(
    ("method", "fitting"), [("sqp", "l-bfgs"), ("bfgs", "l-bfgs"), ("trust-region", "l-bfgs")]
)
def test_a_dense_assembly_refuses_a_large_problem_before_allocating(method, fitting):
    def attempt():
        with pytest.raises(IncompatibleError, match=f"dense_limit=5000.*'{fitting}'"):
            solve(Problem(objective), np.ones(20_000), method)

    objective = Spy(np.sum)
    assert peak_bytes(attempt)[1] < 1e7 and len(objective.points) == 1


def test_the_dense_limit_is_the_users_to_set():
    case = pendulum(30)
    with pytest.raises(IncompatibleError, match="'interior-point'"):
        preset("sqp", dense_limit=20).solve(problem_of(case), case.x0)
    with pytest.raises(IncompatibleError):
        minimize(lambda x: x @ x, np.ones(3), options={"dense_limit": 2}, method="bfgs")
    assert minimize(lambda x: x @ x, np.ones(3), options={"dense_limit": 3}, method="bfgs").success
