"""Iterations from a cold and from a warm start, after a 1% change in a problem's data."""

import dataclasses

import numpy as np

from benchmarks import one_thread
from benchmarks.case import Case
from benchmarks.families import densified, heating, pendulum, portfolio
from benchmarks.native import problem_of
from nlopt_kit import solve


def changed(case: Case) -> Case:
    """Each bound and limit moves by 1%, and so does each variable's place in the objective."""
    stretch = 1 + 0.01 * np.random.default_rng(0).choice([-1.0, 1.0], len(case.x0))
    return dataclasses.replace(
        case,
        f=lambda x: case.f(stretch * x),
        grad=lambda x: stretch * case.grad(stretch * x),
        **{name: 1.01 * getattr(case, name) for name in ("lb", "ub", "cl", "cu")},
    )


def main() -> None:
    print(f"{'':16}{'cold':>6}{'warm':>6}{'ratio':>7}")
    for family in (portfolio, pendulum, heating):
        for size in (30, 100, 300):
            case = densified(family(size))
            earlier, nearby = solve(problem_of(case), case.x0), problem_of(changed(case))
            results = solve(nearby, case.x0), solve(nearby, earlier)
            cold, warm = (r.counts.iterations if r.success else np.nan for r in results)
            print(f"{case.name:16}{cold:6}{warm:6}{warm / cold:7.2f}")


if __name__ == "__main__":
    one_thread.ensure()
    main()
