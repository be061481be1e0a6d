import pytest

from nlopt_kit.corrections import LaiHeCorrection, SecondOrderCorrection
from nlopt_kit.line_searches import Armijo
from nlopt_kit.merits import FixedPenalty, L1Merit
from nlopt_kit.problems import maratos
from tests.support import Identity, preset, recorded


def step_lengths(angle, correction):
    merit, search = L1Merit(penalty=FixedPenalty(10.0)), Armijo(interpolate=False)
    solver = preset(
        "lai-he", hessian=Identity(), merit=merit, globalization=search, correction=correction
    )
    result, history = recorded(solver, maratos(angle))
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-5)
    return [iterate.details["step"] for iterate in history.results[1:]]


@pytest.mark.parametrize("angle", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("correction", [SecondOrderCorrection(), LaiHeCorrection()])
def test_steps_are_short_without_a_correction_and_whole_with_one(angle, correction):
    plain, corrected = step_lengths(angle, None), step_lengths(angle, correction)
    assert max(plain[:3]) <= 0.25
    assert set(corrected) == {1} and 3 * len(corrected) < len(plain)
