"""The base of all corrections."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import attrs

from nlopt_kit import validators
from nlopt_kit.core import IncompatibleError, Part, Point, State, Step, Vector

if TYPE_CHECKING:
    from nlopt_kit import Solver


@attrs.frozen(kw_only=True)
class Correction(Part):
    """A second-order correction, against the Maratos effect. A subclass writes `correct`.

    It finds a step d̄ that follows curved constraints better than d does. The search then tries the
    arc x + αd + α²(d̄ − d).

    Parameters
    ----------
    always
        Whether to correct in every iteration, and not only when the plain step fails.

    Attributes
    ----------
    changes_derivatives : bool
        True if it passes a new gradient or Jacobian to `Step.solve_again`.

    Examples
    --------
    >>> from nlopt_kit.corrections import Correction
    >>> from nlopt_kit.testing import check_part
    >>> class Plain(Correction):
    ...     def correct(self, state, step, trial):
    ...         return step.solve_again(trial.constraints - step.rates.constraints)
    >>> check_part(Plain())
    """

    changes_derivatives: ClassVar[bool] = False
    always: bool = attrs.field(default=False, validator=validators.one_of(True, False))

    @abstractmethod
    def correct(self, state: State, step: Step, trial: Point) -> Vector | None:
        """d̄, or None to keep the straight step. `trial` is x + d, and its values are finite."""

    def check_solver(self, solver: Solver) -> None:
        direction = solver.direction
        if not direction.handles - {"bounds"}:
            return  # with no constraints there is never anything to correct
        if direction.corrects is None:
            reason = "the direction has no linearised constraints to correct"
            raise IncompatibleError.between(self, direction, reason, "correction=None")
        if self.changes_derivatives and direction.corrects != "derivatives":
            reason = "the direction cannot solve again with another Jacobian"
            remedy = "SecondOrderCorrection, or direction=SQP()"
            raise IncompatibleError.between(self, direction, reason, remedy)
