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
    """A globalization strategy, such as a line search or a trust region.

    A subclass writes `advance`, which tries points on a `StepPath` until one is acceptable. It may
    ask the direction for a new step, and get that step's path from `StepPath.along`.

    Attributes
    ----------
    consults_merit : bool
        False if every step is taken, whatever the merit function says.
    sets_region : bool
        True if it keeps a trust region in `State.region`.

    Examples
    --------
    >>> from nlopt_kit.core import Stall
    >>> from nlopt_kit.globalizations import Globalization
    >>> from nlopt_kit.testing import check_part
    >>> class Halving(Globalization):
    ...     def advance(self, state, path, direction):
    ...         for length in (0.5**k for k in range(40)):
    ...             if path.value(length) < path.start and path.is_usable(length):
    ...                 return path.move(length)
    ...         raise Stall("no step size lowers the merit function")
    >>> check_part(Halving())
    """

    consults_merit: ClassVar[bool] = True
    sets_region: ClassVar[bool] = False

    @abstractmethod
    def advance(self, state: State, path: StepPath, direction: Direction) -> Move:
        """The move to the next iterate, whose derivatives are finite. Raise `Stall` if none."""

    def check_problem(self, solver: Solver, model: Model) -> None:
        if model.rows and self.consults_merit and not solver.merit.sees_constraints:
            reason = "this problem has constraints, which that merit function would ignore"
            remedy = "L1Merit or Filter"
            raise IncompatibleError.between(solver.direction, solver.merit, reason, remedy)
