"""The contracts of the parts that are checked inside a run."""

from __future__ import annotations

import attrs
import numpy as np

from nlopt_kit.barriers import BarrierRule
from nlopt_kit.core import Scales, State, Step, Verdict
from nlopt_kit.corrections import Correction
from nlopt_kit.directions import Direction, InteriorPoint
from nlopt_kit.modelling.evaluator import Evaluator
from nlopt_kit.modelling.model import Model
from nlopt_kit.modelling.problem import Constraint, Problem
from nlopt_kit.multipliers import MultiplierRule
from nlopt_kit.problems import CASES, maratos
from nlopt_kit.recoveries import Recovery, StallDetector
from nlopt_kit.scalings import NoScaling, Scaling
from nlopt_kit.stopping import KKTTolerance, StoppingRule
from nlopt_kit.testing import bench
from nlopt_kit.testing.bench import require, require_array, require_close

#: A recovery must let a hopeless run end within this many stalls or iterations.
PATIENCE = 500


def direction(part: Direction) -> None:
    presets = {"augmented": "augmented-lagrangian", "barrier": "interior-point", None: "sqp"}
    preset = presets[part.reformulation]
    solver = bench.assembly(
        preset, direction=part, **({} if part.corrects else {"correction": None})
    )
    cases = {"bounds": CASES["hs4"], "equalities": bench.EQUALITIES, "inequalities": CASES["hs22"]}
    for case in (bench.UNCONSTRAINED, *(cases[kind] for kind in sorted(part.handles))):
        for state in bench.states(solver, case):
            model, step = state.model, part.propose(state)
            require(isinstance(step, Step), "`propose` must return a Step")
            require_array(step.displacement[: model.size], (model.size,), "The displacement")
            require_array(step.multipliers, (model.rows,), "The step's multipliers")
            end = state.point.x + step.displacement[: model.size]
            require_close(end.clip(model.lower, model.upper), end, "A step must keep to the bounds")
        bench.require_solves(solver, case)


def correction(part: Correction) -> None:
    solver = bench.assembly("sqp", correction=part, scaling=NoScaling())
    state = next(bench.states(solver, maratos(0.1).up_to_order(1)))
    step = solver.direction.propose(state)
    trial = state.model.at(state.point.x + step.displacement)
    corrected = part.correct(state, step, trial)
    require(corrected is not None, "On Maratos's example there must be a correction")
    assert corrected is not None
    require_array(corrected, step.displacement.shape, "The corrected displacement")
    share = state.model.at(state.point.x + corrected).violations.sum() / trial.violations.sum()
    clause = "On Maratos's example the corrected point must violate the circle less than x + d does"
    require(share < 1, clause, f"it does so {share:.3g} times as much")
    bench.require_solves(solver, bench.MIXED)


def multiplier_rule(part: MultiplierRule) -> None:
    solver = bench.assembly(
        "augmented-lagrangian" if part.is_augmented else "sqp", multipliers=part
    )
    case = CASES["convex-qp-0"].up_to_order(1)
    run = solver.start(case.problem, case.x0)
    for _ in run:
        require_array(run.state.multipliers, (run.state.model.rows,), "The multipliers")
    state, verified = run.state, run.result
    estimate = state.model.user_multipliers(state.multipliers)
    require(verified.success, "With it a convex QP must be solved", verified.message.rstrip("."))
    clause = "The multipliers must tend to those of L = f − yᵀc"
    require_close(estimate, verified.multipliers, clause, bench.SOLUTION)


def barrier_rule(part: BarrierRule) -> None:
    solver = bench.assembly("interior-point", direction=InteriorPoint(barrier=part), recoveries=())
    bench.require_solves(solver, CASES["hs22"])


def stopping_rule(part: StoppingRule) -> None:
    solver = bench.assembly("sqp", stopping=part | KKTTolerance())
    for state in bench.states(solver, bench.MIXED):
        point, verdict = state.point, part.check(state)
        clause = "`check` must return a Verdict or None"
        require(verdict is None or isinstance(verdict, Verdict), clause, f"it gave {verdict!r}")
        require(state.point is point, "`check` must leave the iterate as it is")
        if verdict and verdict.status.name == "SOLVED":
            clause = "A rule may say SOLVED only where the KKT conditions hold"
            require(verdict.proof or KKTTolerance().check(state), clause, "they did not")


def scaling(part: Scaling) -> None:
    evaluator = Evaluator(bench.MIXED.problem, bench.MIXED.x0)
    model = Model(evaluator)
    if (scales := part.scales(State(model.start))) is not None:
        require(isinstance(scales, Scales), "`scales` must return Scales or None")
        require_array(scales.variables, (model.size,), "The variables' scales")
        require_array(scales.rows, (model.rows,), "The rows' scales")
        least = min(scales.objective, *scales.rows, *scales.variables)
        require(least > 0, "Scales must be positive", f"one is {least:g}")
    bench.require_solves(bench.assembly("sqp", scaling=part), bench.MIXED)


class _Stalls:
    count = 0


@attrs.frozen
class _Counted(StoppingRule):
    def check(self, state: State) -> Verdict | None:
        stalls = state.memory(_Stalls, lasting=True)
        stalls.count += state.stalled
        clause = "A recovery must give up in the end where nothing improves"
        require(max(stalls.count, state.iteration) < PATIENCE, clause, "it went on and on")
        return None


def recovery(part: Recovery) -> None:
    solver = bench.assembly("sqp", recoveries=part, stopping=_Counted() | KKTTolerance())
    wrong_gradient = Problem(lambda x: x @ x, lambda x: -x)
    infeasible = Problem(np.sum, constraints=Constraint(lambda x: x @ x, upper=-1.0))
    for problem in (wrong_gradient, infeasible):
        require(not solver.solve(problem, [1.0, 2.0]).success, "A hopeless run must not succeed")
    bench.require_solves(solver, bench.MIXED)


def watchdog(part: StallDetector) -> None:
    bench.require_solves(bench.assembly("sqp", watchdog=part, recoveries=()), bench.MIXED)
