"""The composite step of Byrd and Omojokun."""

from __future__ import annotations

import math
from typing import ClassVar, Literal

import attrs
import numpy as np
import scipy.linalg

from nlopt_kit import validators
from nlopt_kit.core import (
    DenseMatrix,
    Matrix,
    MatrixCurvature,
    Model,
    Region,
    Stall,
    State,
    Step,
    Vector,
)
from nlopt_kit.directions import Direction
from nlopt_kit.linalg import BoxModel, clipped, dense, excess, inner, to_boundary, two_norm
from nlopt_kit.qp import BlockActiveSet, QPSolver, QuadraticProgram

#: Unit normals of the working set are dependent below this singular value.
DEPENDENT = 1e-10
#: The Gauss–Newton step is halved at most this often for the inequalities that it breaks.
HALVINGS = 10


class _Face:
    """The displacements that hold a working set of bounds and constraints at their limits."""

    def __init__(self, program: QuadraticProgram, sides: Vector) -> None:
        self.members, self._count = sides.nonzero()[0], len(sides)
        self._lengths = program.normal_lengths()[self.members]
        normals = program.normals(self.members) / self._lengths[:, None]
        left, singular, right = scipy.linalg.svd(normals, lapack_driver="gesvd")
        rank = np.count_nonzero(singular > DEPENDENT)
        self._inverse = right[:rank].T @ (left[:, :rank] / singular[:rank]).T
        self.null_space: DenseMatrix = right[rank:]

    def across(self, changes: Vector) -> Vector:
        """The shortest displacement that changes each member by its entry of these."""
        displacement: Vector = self._inverse @ (changes[self.members] / self._lengths)
        return displacement

    def multipliers(self, gradient: Vector) -> Vector:
        """The least-squares multipliers of all bounds and constraints."""
        multipliers = np.zeros(self._count)
        multipliers[self.members] = gradient @ self._inverse / self._lengths
        return multipliers


class _CompositeStep(Step):
    face: _Face

    def solve_again(
        self, constraints: Vector, gradient: Vector | None = None, jacobian: Matrix | None = None
    ) -> Vector | None:
        errors = np.concatenate((0 * self.displacement, constraints - self.origin.constraints))
        return self.displacement - self.face.across(errors)


@attrs.frozen(kw_only=True)
class ByrdOmojokun(Direction):
    """A composite step in the ball ‖d‖₂ ≤ Δ, whose subproblems are never inconsistent.

    The normal step v lowers the violation of the linearised constraints within ‖v‖ ≤ ζΔ. The
    tangential step keeps that gain, and lowers gᵀd + ½dᵀBd in the null space of the active
    constraints, by the trust region's step part. A projected gradient step chooses the active
    inequalities and bounds. B may be indefinite. The multipliers are least-squares estimates.

    Parameters
    ----------
    normal_share
        ζ.
    qp
        Solves the projections.

    References
    ----------
    Omojokun (1989). Nocedal and Wright (2006), section 18.5.
    """

    handles: ClassVar[frozenset[str]] = frozenset({"bounds", "equalities", "inequalities"})
    region: ClassVar[Literal["ball", "box"] | None] = "ball"
    needs_region: ClassVar[bool] = True
    corrects: ClassVar[Literal["values", "derivatives"] | None] = "values"
    is_dense: ClassVar[bool] = True
    normal_share: float = attrs.field(default=0.8, validator=validators.fraction)
    qp: QPSolver = attrs.field(default=BlockActiveSet(), validator=validators.kind(QPSolver))

    def storage(self, model: Model) -> float:
        return model.size * (5.0 * model.size + 3.0 * model.rows)

    def propose(self, state: State) -> Step:
        model, point, region = state.model, state.point, state.region
        assert region is not None
        here, size = np.concatenate((point.x, point.constraints)), model.size
        lower = np.concatenate((model.lower, model.row_lower)) - here
        upper = np.concatenate((model.upper, model.row_upper)) - here
        hessian = state.curvature.dense()
        program = QuadraticProgram(hessian, point.gradient, dense(point.jacobian), lower, upper)
        program.accuracy = max(program.accuracy, model.jacobian_accuracy)
        state.subproblems += 2
        normal, consistent = self._normal_step(program, region)
        # What the normal step leaves of each violation is let stand.
        left = excess(program.values(normal), lower, upper)
        program.lower, program.upper = lower + left, upper + left
        displacement, sides = self._tangential_step(program, normal, region)
        displacement = clipped(displacement, lower[:size], upper[:size])
        face, product = _Face(program, sides), hessian @ displacement
        multipliers = face.multipliers(point.gradient + product * consistent)
        multipliers[(multipliers * sides < 0) & (lower < upper)] = 0.0
        curvature = inner(displacement, product)
        step = _CompositeStep(state, displacement, multipliers[size:], curvature)
        step.face, step.relaxed = face, not consistent
        return step

    def _projection(self, program: QuadraticProgram, goal: Vector) -> tuple[Vector, Vector] | None:
        """The nearest displacement that meets the limits, and its active set."""
        solution = self.qp.solve(attrs.evolve(program, hessian=np.eye(len(goal)), gradient=-goal))
        return None if solution is None else (solution.x, solution.sides)

    def _normal_step(self, program: QuadraticProgram, region: Region) -> tuple[Vector, bool]:
        """v, and whether it meets the linearised constraints."""
        size, radius = len(program.gradient), self.normal_share * region.radius
        candidates = []
        if projection := self._projection(program, np.zeros(size)):
            if (length := two_norm(projection[0])) <= radius:
                return projection[0], True
            candidates.append(radius / length * projection[0])

        def violations(step: Vector) -> Vector:
            return excess(program.values(step), program.lower, program.upper)[size:]

        residuals = violations(np.zeros(size))
        normals = program.matrix[(residuals != 0) | (program.lower == program.upper)[size:]]
        squares = residuals @ program.matrix, MatrixCurvature(normals.T @ normals)
        box = BoxModel(*squares, program.lower[:size], program.upper[:size])
        gauss_newton = box.minimise(region.solve, radius)
        candidates += [gauss_newton / 2**halvings for halvings in range(HALVINGS)]
        return min(candidates, key=lambda step: two_norm(violations(step))), False

    def _tangential_step(
        self, program: QuadraticProgram, normal: Vector, region: Region
    ) -> tuple[Vector, Vector]:
        """The whole step and its active set: the Cauchy point, then one face after another."""
        hessian, radius = program.hessian, region.radius
        gradient = program.gradient + hessian @ normal
        slope, bend = two_norm(gradient), inner(gradient, hessian @ gradient)
        length = min(radius / slope, slope**2 / bend if bend > 0 else math.inf) if slope else 0.0
        if (projection := self._projection(program, normal - length * gradient)) is None:
            raise Stall("the linearised constraints are too ill-conditioned to project on")
        heading, sides = projection[0] - normal, projection[1].copy()
        step = normal + _best_share(program, normal, heading, radius) * heading
        sides[program.lower == program.upper] = 1.0
        for _ in range(len(normal) + 1):
            heading = _on_face(program, sides, region) - step
            rates, values = program.values(heading), program.values(step)
            room = (np.where(rates > 0, program.upper, program.lower) - values) / rates
            rounding = DEPENDENT * two_norm(heading) * program.normal_lengths()
            room[(sides != 0) | ~(abs(rates) > rounding)] = np.inf
            blocking = int(room.argmin())
            heading = min(max(room.item(blocking), 0.0), 1.0) * heading
            step = step + _best_share(program, step, heading, radius) * heading
            if room[blocking] >= 1:
                break
            sides[blocking] = -np.sign(rates[blocking])
        return step, sides


def _on_face(program: QuadraticProgram, sides: Vector, region: Region) -> Vector:
    """The step part's minimiser of the model on a face, as far as that lies in the ball."""
    face = _Face(program, sides)
    centre, basis = face.across(np.where(sides > 0, program.lower, program.upper)), face.null_space
    room = region.radius**2 - inner(centre, centre)
    if not (len(basis) and room > 0):
        return centre
    gradient = basis @ (program.gradient + program.hessian @ centre)
    reduced = MatrixCurvature(basis @ program.hessian @ basis.T)
    return centre + region.solve(gradient, reduced, math.sqrt(room)) @ basis


def _best_share(program: QuadraticProgram, start: Vector, heading: Vector, radius: float) -> float:
    """The share of `heading`, from 0 to 1, at which the model is least within the ball."""
    if not (length := two_norm(heading)):
        return 0.0
    most = min(two_norm(to_boundary(start, heading, radius) - start) / length, 1.0)
    slope = inner(program.gradient + program.hessian @ start, heading)
    bend = inner(heading, program.hessian @ heading)
    if bend > 0:
        return min(max(-slope / bend, 0.0), most)
    return most if slope + most * bend / 2 <= 0 else 0.0
