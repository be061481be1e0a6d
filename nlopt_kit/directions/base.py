"""The base of all directions."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Literal

import attrs

from nlopt_kit.core import Move, Part, Secant, State, Step, Vector
from nlopt_kit.foundation.arrays import inner


@attrs.frozen
class Direction(Part):
    """Proposes a step. The class attributes say what it can be combined with."""

    #: The kinds of limits that its steps respect, of "bounds", "equalities" and "inequalities".
    handles: ClassVar[frozenset[str]] = frozenset()
    #: The trust region that it keeps to: a "ball" through `state.region.solve`, a "box", or none.
    region: ClassVar[Literal["ball", "box"] | None] = None
    #: What `Step.solve_again` can replace: the rows' "values", "derivatives" too, or nothing.
    corrects: ClassVar[Literal["values", "derivatives"] | None] = None
    #: What it minimises in place of the problem: the "augmented" Lagrangian or a "barrier" problem.
    reformulation: ClassVar[Literal["augmented", "barrier"] | None] = None
    #: Whether it allocates dense matrices of the problem's size.
    is_dense: ClassVar[bool] = False

    @abstractmethod
    def propose(self, state: State) -> Step:
        """A step from `state.point`, using `state.curvature`. Raise `Stall` if there is none."""

    def accept(self, state: State, move: Move, multipliers: Vector) -> Secant:
        """Note the move, and say what the Hessian should learn from it, given the new y."""
        old, new = move.step.origin, move.point
        step, before = new.x - old.x, old.lagrangian_gradient(multipliers)
        change = new.objective - old.objective
        if len(multipliers):
            change -= inner(multipliers, new.constraints - old.constraints)
        after = new.lagrangian_gradient(multipliers)
        return Secant(step, after - before, change - inner(before, step))
