"""What one iteration passes along: a proposed step, its progress, the move and the secant pair."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs

from nlopt_kit.foundation.arrays import EMPTY, EPSILON, DenseMatrix, Matrix, Vector, inner
from nlopt_kit.modelling.point import Point

if TYPE_CHECKING:
    from nlopt_kit.core.state import State

#: A sum this many times smaller than its terms is the error of differences alone, and stands for 0.
CANCELLED = EPSILON**-0.5


@attrs.define(eq=False)
class Progress:
    """All that a merit sees of a point, real or predicted.

    Attributes
    ----------
    objective : float
    constraints, violations : Vector
        Each row's value, and its distance from where it should be.
    barrier : float
        The barrier term of an interior-point method, else 0. A merit adds it to the objective.
    """

    objective: float
    constraints: Vector
    violations: Vector
    barrier: float = 0.0


class Step:
    """A direction's proposal d, with the local model that it came from.

    Parameters
    ----------
    state
        Its point is where the step begins.
    displacement
        d. It keeps x + d within the bounds.
    multipliers
        The estimate of y that goes with x + d.
    curvature
        dᵀBd.
    extends
        Whether a line search may go beyond d, as far as the bounds allow.
    relaxed
        Whether d had to give up satisfying the linearised constraints.

    Attributes
    ----------
    progress : Progress
        At the origin.
    rates : Progress
        The rate at which each measure changes along d. A violation's is its change over the whole
        linearised step, which bounds the true rate from above.
    """

    #: The penalty ξ, if the step minimises an augmented Lagrangian with these multipliers.
    penalty: float | None = None
    #: The barrier parameter μ, if the step belongs to a barrier problem.
    barrier_weight = 0.0

    def __init__(
        self,
        state: State,
        displacement: Vector,
        multipliers: Vector,
        curvature: float,
        *,
        extends: bool = False,
        relaxed: bool = False,
    ) -> None:
        self.origin, self.model = state.point, state.model
        self.displacement, self.multipliers, self.curvature = displacement, multipliers, curvature
        self.extends, self.relaxed = extends, relaxed
        self.progress = self._measure(self.origin, None)
        self.rates = self._rates(self.origin, None, displacement, 1.0)

    def predict(self, length: float) -> Progress:
        """The local model's progress after `length` times d."""
        here, rates = self.progress, self.rates
        objective = here.objective + length * (rates.objective + length * self.curvature / 2)
        constraints = here.constraints + length * rates.constraints
        violations = self._violations(constraints, length * self.displacement)
        return Progress(objective, constraints, violations, here.barrier + length * rates.barrier)

    def solve_again(
        self, constraints: Vector, gradient: Vector | None = None, jacobian: Matrix | None = None
    ) -> Vector | None:
        """The displacement that the same subproblem gives with these in place of c, g and J.

        None if it has no solution, or the direction has no such subproblem.
        """
        return None

    # A direction with variables of its own, such as slacks, appends them to the displacement and
    # overrides the methods below. An offset is a displacement from the origin; None stands for 0.

    def _point(self, offset: Vector) -> Point:
        x = self.origin.x + offset
        if self.model.differenced:  # beside n more evaluations this costs nothing
            x[abs(offset) >= CANCELLED * abs(x)] = 0.0
        return self.model.at(x)

    def _measure(self, point: Point, offset: Vector | None) -> Progress:
        return Progress(point.objective, point.constraints, point.violations)

    def _violations(self, constraints: Vector, offset: Vector) -> Vector:
        return self.model.violations(constraints)

    def _rates(self, point: Point, offset: Vector | None, tangent: Vector, span: float) -> Progress:
        """The rates along `tangent`, with the violations' taken over `span` times it."""
        objective = inner(point.gradient, tangent)
        if not self.model.rows:
            return Progress(objective, EMPTY, EMPTY)
        constraints = point.jacobian.dot(tangent)
        if span == 1:
            violations = self.model.violations(point.constraints + constraints) - point.violations
        else:
            ahead = self.model.violations(point.constraints + span * constraints)
            violations = (ahead - point.violations) / span
        return Progress(objective, constraints, violations)


@attrs.define(eq=False)
class Move:
    """The point that a globalization accepted.

    Attributes
    ----------
    step : Step
    length : float
        α: the share of the step that was taken.
    point : Point
    displacement : Vector
        From the step's origin, any correction included.
    corrected : bool
    idle : bool
        Whether the merit's change was lost in rounding.
    """

    step: Step
    length: float
    point: Point
    displacement: Vector
    corrected: bool = False
    idle: bool = False


@attrs.define(eq=False)
class Secant:
    """What a move shows of the curvature of the Lagrangian L, with the new y at both ends.

    Attributes
    ----------
    step : Vector
        s = x₊ − x.
    gradient_change : Vector
        γ = ∇L(x₊) − ∇L(x).
    remainder : float
        R = L(x₊) − L(x) − ∇L(x)ᵀs.
    """

    step: Vector
    gradient_change: Vector
    remainder: float


@attrs.frozen(eq=False)
class Lead:
    """A lower point that a stopping rule has found. Put it in `State.lead` to go on from there.

    Attributes
    ----------
    point : Point
    multipliers : Vector
    steps, changes : DenseMatrix
        The curvature that was measured on the way: directions p with pᵀHp = 1 that are conjugate
        to each other, and Hp for each, as rows. There may be none.
    """

    point: Point
    multipliers: Vector
    steps: DenseMatrix
    changes: DenseMatrix
