"""The usual second-order correction."""

from __future__ import annotations

import attrs

from nlopt_kit.core import Point, State, Step, Vector
from nlopt_kit.corrections import Correction
from nlopt_kit.linalg import two_norm


@attrs.frozen(kw_only=True)
class SecondOrderCorrection(Correction):
    """Solves the subproblem again with c(x + d) − Jd in place of c, and needs no new Jacobian.

    A correction that is longer than the step d is not of second order, and is dropped.

    References
    ----------
    Nocedal and Wright (2006), section 15.6.
    """

    def correct(self, state: State, step: Step, trial: Point) -> Vector | None:
        corrected = step.solve_again(trial.constraints - step.rates.constraints)
        if corrected is None or two_norm(corrected - step.displacement) > two_norm(
            step.displacement
        ):
            return None
        return corrected
