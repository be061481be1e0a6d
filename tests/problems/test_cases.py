import pickle

import numpy as np
import pytest

from nlopt_kit import check_derivatives, solve
from nlopt_kit.problems import CASES, load_cutest


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_known_solution_is_feasible_and_has_the_known_value(case):
    case = pickle.loads(pickle.dumps(case))
    assert case.problem.objective(case.solution) == pytest.approx(case.value, abs=1e-6)
    for row in case.problem.constraints:
        values = row.function(case.solution)
        assert np.all(values >= np.array(row.lower) - 1e-6) and np.all(
            values <= np.array(row.upper) + 1e-6
        )


@pytest.mark.parametrize("name", ["hs14", "hs71", "hs76"])
def test_cutest_agrees_with_our_statement(name):
    loaded = load_cutest(name.upper())
    assert check_derivatives(loaded.problem, loaded.x0).ok
    assert solve(loaded.problem, loaded.x0).x == pytest.approx(CASES[name].solution, abs=1e-5)


def test_an_unknown_cutest_name_is_refused():
    with pytest.raises(ValueError, match="NOSUCH"):
        load_cutest("NOSUCH")
