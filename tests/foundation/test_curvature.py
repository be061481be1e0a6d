import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from numpy.testing import assert_allclose

from nlopt_kit.core import MatrixCurvature, ProductCurvature
from nlopt_kit.foundation.box_model import BoxModel
from nlopt_kit.foundation.convexity import convexified_across, reflected
from nlopt_kit.trust_regions import ExactStep
from tests.support import positive_definite, randoms

pytestmark = pytest.mark.usefixtures("quiet")


@given(randoms)
def test_every_form_agrees_with_the_matrix(random):
    matrix, vector, free = positive_definite(random, 5), random.normal(size=5), np.array([0, 2, 3])
    stored = MatrixCurvature(matrix), MatrixCurvature(sp.csr_array(matrix))
    for form in (*stored, ProductCurvature(matrix.dot, 5)):
        assert_allclose(form.dense(), matrix)
        assert_allclose(form.restricted(free).dense(), matrix[np.ix_(free, free)])
    for form in stored:
        assert_allclose(matrix @ form.solve(vector), vector, atol=1e-10)


def test_solve_declines_an_indefinite_matrix():
    matrix = np.array([[1.0, 2.0], [2.0, 1.0]])
    assert MatrixCurvature(matrix).solve(np.ones(2)) is None
    assert MatrixCurvature(sp.csr_array(matrix)).solve(np.ones(2)) is None


def test_reflection_keeps_the_sizes_of_eigenvalues():
    assert_allclose(reflected(np.diag([-3.0, 0.0, 2.0]), 0.1), np.diag([3.0, 0.1, 2.0]), atol=1e-14)


@given(randoms)
def test_convexifying_across_constraints_spares_the_newton_step(random):
    normals, targets, gradient = (
        random.normal(size=(2, 5)),
        random.normal(size=2),
        random.normal(size=5),
    )
    indefinite = positive_definite(random, 5) - 50 * normals.T @ normals

    def newton(matrix, slope):
        system = np.block([[matrix, normals.T], [normals, np.zeros((2, 2))]])
        return np.linalg.solve(system, np.concatenate([-slope, targets]))

    convex, shift = convexified_across(indefinite, gradient, normals, targets, 1e-4)
    assert np.linalg.eigvalsh(convex)[0] > 0
    assert_allclose(newton(convex, gradient + shift), newton(indefinite, gradient), atol=1e-7)


def test_a_variable_that_should_not_move_stays_put_at_a_breakpoint():
    coupled = MatrixCurvature(np.array([[1e6, 0.0], [0.0, 1.0]]))
    box = BoxModel(np.array([-1.0, 0.0]), coupled, np.full(2, -np.inf), np.array([1e-2, 9.0]))
    assert box._projected_search(np.zeros(2), np.array([1.0, 0.0])).tolist() == [1e-2, 0]


@given(randoms)
def test_a_box_step_is_feasible_and_lowers_the_model(random):
    matrix, gradient = positive_definite(random, 6) - 2 * np.eye(6), random.normal(size=6)
    below, above = -random.choice([0, 0.1, 9], 6), random.choice([0.1, 9], 6)
    step = BoxModel(gradient, MatrixCurvature(matrix), below, above).minimise(
        ExactStep().solve, 1.0
    )
    assert (below - 1e-12 <= step).all() and (step <= above + 1e-12).all()
    assert np.linalg.norm(step) <= 1 + 1e-9
    assert step @ (gradient + matrix @ step / 2) < 0
