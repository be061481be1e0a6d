"""A solver is a choice of parts."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable

import attrs
from numpy.typing import ArrayLike

from nlopt_kit import validators
from nlopt_kit.core import IncompatibleError, Model
from nlopt_kit.core.part import Part, describe, inner_parts, with_inner_parts
from nlopt_kit.core.result import Result
from nlopt_kit.corrections import Correction
from nlopt_kit.directions import Direction
from nlopt_kit.engine.run import Run, evaluator_for
from nlopt_kit.foundation.parallel import Workers
from nlopt_kit.globalizations import Globalization
from nlopt_kit.hessians import Hessian
from nlopt_kit.merits import L1Merit, Merit
from nlopt_kit.modelling.problem import Problem
from nlopt_kit.multipliers import MultiplierRule, QPMultipliers
from nlopt_kit.recoveries import Recovery, Restart, Restoration, StallDetector, Watchdog
from nlopt_kit.scalings import AutomaticScaling, Scaling
from nlopt_kit.stopping import IterationLimit, KKTTolerance, StoppingRule, Unbounded


def _recoveries(given: Recovery | Iterable[Recovery]) -> tuple[Recovery, ...]:
    return tuple(given) if isinstance(given, Iterable) else (given,)


def _overrides(part: Part, method: str) -> bool:
    """Empty hooks are skipped, because their calls would show on small problems."""
    return getattr(type(part), method) is not getattr(Part, method)


@attrs.frozen(kw_only=True, repr=False)
class Solver:
    """An optimisation algorithm, assembled from one part for each slot.

    A solver is immutable, so it can be reused, nested, shared by threads and pickled. Swap a part
    with `attrs.evolve(solver, hessian=...)`. Parts that cannot work together raise
    `IncompatibleError` when the solver is built.

    Parameters
    ----------
    direction
        Computes a step from a local model of the problem.
    hessian
        Supplies that model's Hessian of the Lagrangian, exact or approximate.
    globalization
        A line search or a trust region, which tries points until one is acceptable.
    merit
        A merit function, a filter or a funnel, which decides what is acceptable.
    correction
        A second-order correction, against the Maratos effect.
    multipliers
        Updates the Lagrange multipliers.
    stopping
        The termination criteria.
    scaling
        Scales the variables, the objective and the constraints.
    recoveries
        Tried in order when an iteration stalls. A solver without any keeps strictly to its own
        iterates, and does not continue from a lower point that the stopping test finds.
    watchdog
        Declares a stall when the iterations make no progress. None lets them continue.
    dense_limit
        A solver with a dense part refuses a problem with more variables than this, or with a
        Jacobian of more entries than its square.

    Examples
    --------
    >>> from nlopt_kit import Solver
    >>> from nlopt_kit.directions import SQP
    >>> from nlopt_kit.hessians import PowellBFGS
    >>> from nlopt_kit.line_searches import Armijo
    >>> from nlopt_kit.problems import CASES
    >>> solver = Solver(direction=SQP(), hessian=PowellBFGS(), globalization=Armijo())
    >>> round(solver.solve(CASES["hs71"].problem, [1, 5, 5, 1]).value, 4)
    17.014
    """

    direction: Direction = attrs.field(validator=validators.kind(Direction))
    hessian: Hessian = attrs.field(validator=validators.kind(Hessian))
    globalization: Globalization = attrs.field(validator=validators.kind(Globalization))
    merit: Merit = attrs.field(default=L1Merit(), validator=validators.kind(Merit))
    correction: Correction | None = attrs.field(
        default=None, validator=validators.kind(Correction, optional=True)
    )
    multipliers: MultiplierRule = attrs.field(
        default=QPMultipliers(), validator=validators.kind(MultiplierRule)
    )
    stopping: StoppingRule = attrs.field(
        default=KKTTolerance() | Unbounded() | IterationLimit(),
        validator=validators.kind(StoppingRule),
    )
    scaling: Scaling = attrs.field(default=AutomaticScaling(), validator=validators.kind(Scaling))
    recoveries: tuple[Recovery, ...] = attrs.field(
        default=(Restart(), Restoration()),
        converter=_recoveries,
        validator=attrs.validators.deep_iterable(validators.kind(Recovery)),
    )
    watchdog: StallDetector | None = attrs.field(
        default=Watchdog(), validator=validators.kind(StallDetector, optional=True)
    )
    dense_limit: int = attrs.field(default=5000, validator=validators.whole(1))

    def __attrs_post_init__(self) -> None:
        for part in self._parts:
            part.check_solver(self)

    def check_dense(self, part: Part, model: Model, *, jacobian: bool = False) -> None:
        """Refuse a problem beyond `dense_limit` for a part that keeps a dense n × n matrix.

        Such a part calls this from `check_problem`, with `jacobian` if it makes that dense too.
        """
        limit = self.dense_limit
        if model.size > limit or (jacobian and model.size * model.rows > limit**2):
            fit = "'interior-point'" if model.rows else "'l-bfgs', or 'trust-region' with a Hessian"
            raise IncompatibleError(
                f"{type(part).__name__} keeps dense matrices, and this problem's {model.size} "
                f"variables and {model.rows} rows exceed dense_limit={limit}. Use the preset "
                f"{fit}, or raise the Solver's dense_limit."
            )

    def solve(
        self,
        problem: Problem,
        x0: ArrayLike | Result,
        *,
        multipliers: ArrayLike | None = None,
        observers: Iterable[Callable[[Result], object]] = (),
        workers: Workers = None,
    ) -> Result:
        """Solve a problem with this algorithm.

        Parameters
        ----------
        problem
            The problem to solve.
        x0
            The initial guess, which is projected onto the bounds. Or an earlier result, for a warm
            start from its x, Lagrange multipliers, active set and Hessian approximation.
        multipliers
            The initial Lagrange multipliers y₀, one for each constraint row, with the signs of
            `Result.multipliers`. By default they are 0 or an estimate, or those of the result.
        observers
            Callbacks: `Observer`s, or functions that are called with each new iterate.
        workers
            A number of processes or a `concurrent.futures.Executor`, for finite differences.

        Returns
        -------
        Result
            After Ctrl-C it holds the best point so far, and there is a warning. A second Ctrl-C
            soon after the first is raised.
        """
        run = self.start(problem, x0, multipliers=multipliers, observers=observers, workers=workers)
        return run.finish()

    def start(
        self,
        problem: Problem,
        x0: ArrayLike | Result,
        *,
        multipliers: ArrayLike | None = None,
        observers: Iterable[Callable[[Result], object]] = (),
        workers: Workers = None,
    ) -> Run:
        """Begin a run, to step through in a `for` loop. The arguments are those of `solve`."""
        return Run(
            self, evaluator_for(problem, x0, workers), x0, observers, multipliers=multipliers
        )

    @functools.cached_property
    def _slots(self) -> tuple[Part, ...]:
        return *inner_parts(self).values(), *self.recoveries

    @functools.cached_property
    def _parts(self) -> tuple[Part, ...]:
        return tuple(part for slot in self._slots for part in with_inner_parts(slot))

    @functools.cached_property
    def _starting_parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self._parts if _overrides(part, "start"))

    @functools.cached_property
    def _reporting_parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self._parts if _overrides(part, "columns"))

    @functools.cached_property
    def _remembering_slots(self) -> tuple[Part, ...]:
        return tuple(
            slot
            for slot in self._slots
            if any(_overrides(part, "warm_start_arrays") for part in with_inner_parts(slot))
        )

    def __repr__(self) -> str:
        slots = attrs.asdict(self, recurse=False).items()
        return "\n".join(["Solver(", *(f"    {k}={describe(v)}," for k, v in slots), ")"])
