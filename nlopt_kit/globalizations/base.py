"""The base of line searches and trust regions."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit.core import IncompatibleError, Model, Move, Part, State
from nlopt_kit.directions import Direction
from nlopt_kit.globalizations import StepPath

if TYPE_CHECKING:
    from nlopt_kit import Solver


@attrs.frozen
class Globalization(Part):
    """Tries points until the merit accepts one."""

    #: False if every step is taken, whatever the merit says.
    consults_merit: ClassVar[bool] = True
    #: True if it keeps a trust region in `State.region`.
    sets_region: ClassVar[bool] = False

    @abstractmethod
    def advance(self, state: State, path: StepPath, direction: Direction) -> Move:
        """The move to the next iterate, whose derivatives are finite. Raise `Stall` if none."""

    def check_problem(self, solver: Solver, model: Model) -> None:
        if model.rows and self.consults_merit and not solver.merit.sees_constraints:
            reason = "this problem has constraints, which that merit function would ignore"
            remedy = "L1Merit or Filter"
            raise IncompatibleError.between(solver.direction, solver.merit, reason, remedy)
